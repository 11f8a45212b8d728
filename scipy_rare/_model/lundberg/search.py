"""The root of a function that rises through zero on the positive axis."""

from __future__ import annotations

from collections.abc import Callable

from scipy.optimize import brentq

from ..._numerics.arrays import EPS

_STEP = 4.0
_SMALLEST, _LARGEST = 1e-305, 1e305


def rising_root(gap: Callable[[float], float], start: float, ceiling: float) -> float | None:
    """The root in ``(0, ceiling]``, sought outwards from `start`; None if there is none."""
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
