"""Roots in brackets, many at once: Newton's method, safeguarded by bisection.

Each evaluation moves one end of the bracket. Newton's step is taken if it lands inside, and else
the bracket is halved (Press, Teukolsky, Vetterling and Flannery, "Numerical Recipes", 9.4). With no
slope that is plain bisection, which also finds the jump of a step function.

A smooth function with no slope at hand goes to SciPy's ``find_root`` or ``brentq`` instead.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import brentq

from .arrays import EPS, Bools, Floats

#: The function at each point, or the function and its slope.
Equation = Callable[[Floats], Floats | tuple[Floats, Floats]]

#: Enough to halve a bracket to the last bit of a float, with some Newton steps in vain.
_MAX_STEPS = 100
#: A bracket is sought in steps of this factor, over nearly the range of floats.
_STEP, _SMALLEST, _LARGEST = 4.0, 1e-305, 1e305
#: Up to so many points cost a function little more than one, so several halvings go in one call.
_FEW, _HALVINGS_AT_ONCE = 64, 4


def bracketed_root(
    equation: Equation,
    below: Floats,
    above: Floats,
    *,
    xtol: Floats | float = 0.0,
    rtol: float = 0.0,
    start: Floats | None = None,
) -> Floats:
    """Where `equation` reaches zero, on the way from `below` to `above`.

    It is taken to be negative at `below` and not at `above`, either of which may be the greater;
    neither is evaluated. NaN counts as not negative. A root is settled once a step is within
    ``xtol + rtol * abs(x)``, and then stays, so it does not depend on the others.
    """
    x = (below + above) / 2 if start is None else start
    settled = np.zeros(x.shape, dtype=bool)
    for _ in range(_MAX_STEPS):
        found = equation(x)
        negative = (found[0] if isinstance(found, tuple) else found) < 0
        below, above = np.where(negative, x, below), np.where(negative, above, x)
        following = (below + above) / 2
        if isinstance(found, tuple):
            newton = x - found[0] / found[1]
            inside = np.sign(newton - below) * np.sign(newton - above) <= 0
            following = np.where(inside & np.isfinite(found[1]), newton, following)
        following = np.where(settled, x, following)
        settled = np.abs(following - x) <= xtol + rtol * np.abs(x)
        x = following
        if settled.all():
            break
    return x


def rising_root(gap: Callable[[float], float], start: float, ceiling: float) -> float | None:
    """Where a function rises through zero in ``(0, ceiling]``, sought from `start`; else None."""
    ceiling = min(ceiling, _LARGEST)
    low = high = min(start, ceiling)
    while not gap(high) >= 0:
        if high == ceiling:
            return None
        low, high = high, min(high * _STEP, ceiling)
    while not gap(low) <= 0:
        if low < _SMALLEST:
            return None
        low, high = low / _STEP, low
    # Panels refined on the way may have moved a root that lies on an end just past it.
    if low == high or gap(high) <= 0:
        return high
    return float(brentq(gap, low, high, xtol=EPS * low, rtol=4 * EPS, maxiter=500))


def first_float(holds: Callable[[Floats], Bools], below: Floats, above: Floats) -> Floats:
    """The least float past `below` at which a condition holds, given that it does at `above`.

    It halves the number of floats between the two, so it lands exactly on the jump of a cdf.
    """
    return _by_sections(lambda x: holds(x[0])[None], below, above, 1)


def first_reaching(
    function: Callable[[Floats], Floats], levels: Floats, falls: bool, below: Floats, above: Floats
) -> Floats:
    """As `first_float`, for where a monotone function has reached each of the `levels`."""

    def holds(x: Floats) -> Bools:
        values = function(x.ravel()).reshape(x.shape)
        return values <= levels if falls else values >= levels

    return _by_sections(holds, below, above, _HALVINGS_AT_ONCE if len(levels) <= _FEW else 1)


def _by_sections(
    holds: Callable[[Floats], Bools], below: Floats, above: Floats, halvings: int
) -> Floats:
    """`holds` takes a row for each cut."""

    def flipped(bits: Any) -> Any:
        """Between a float's bits and its rank among the floats."""
        return np.where(bits < 0, np.iinfo(np.int64).min - bits, bits)

    low, high = (flipped(np.array(end, np.float64).view(np.int64)) for end in (below, above))
    ends, each = np.empty((2**halvings + 1, len(low)), dtype=np.int64), np.arange(len(low))
    reached = np.ones((2**halvings, len(low)), dtype=bool)
    while (is_open := low + 1 < high).any():
        ends[0], ends[-1] = low, high
        for step in (1 << k for k in range(halvings, 0, -1)):
            left, right = ends[:-1:step], ends[step::step]
            ends[step // 2 :: step] = (left >> 1) + (right >> 1) + (left & right & 1)
        reached[:-1] = holds(flipped(ends[1:-1]).view(np.float64)) & (ends[1:-1] > low)
        first = reached.argmax(axis=0)
        low, high = np.where(is_open, [ends[first, each], ends[first + 1, each]], [low, high])
    return flipped(high).view(np.float64)
