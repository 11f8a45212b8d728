"""True tails of independent sums, from closed forms and from mpmath.

Each function of a threshold and a side (`upper`) returns a `Truth`.
"""

import itertools
import math
import signal
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import mpmath
import numpy as np
from scipy import optimize

from .checks import NO_TRUTH, Truth, listen

mp = mpmath.MPContext()
mp.dps = 30

Oracle = Callable[[float, bool], Truth]
#: The mpmath method gets this many seconds of processor time for one value.
_PATIENCE = 8


def _truth(value: Any, error: Any = 0) -> Truth:
    return Truth(float(mp.log(value)), float(error / value) if value else 0.0)


def by_transform(model: Any) -> Oracle:
    """The library's mpmath method, which shares no arithmetic with the engine."""

    def give_up(*_: object) -> None:
        raise TimeoutError

    too_slow: set[bool] = set()

    def oracle(u: float, upper: bool) -> Truth:
        if upper in too_slow:
            return NO_TRUTH
        signal.signal(signal.SIGVTALRM, give_up)
        signal.setitimer(signal.ITIMER_VIRTUAL, _PATIENCE)
        try:
            function = model.sf if upper else model.cdf
            value, warning, _ = listen(lambda: function(u, method="mpmath", dps=16))
        except TimeoutError:
            too_slow.add(upper)
            return NO_TRUTH
        finally:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        return NO_TRUTH if warning else _truth(mp.mpf(value), mp.mpf(value) * 1e-15)

    return oracle


class Exact(NamedTuple):
    """A law with ``X = lower + exp(t)``: the density of t, and both tails as functions of t."""

    lower: float
    density: Callable[[Any], Any]
    sf: Callable[[Any], Any]
    cdf: Callable[[Any], Any]
    #: Where the mass of t lies, and how widely.
    centre: float
    width: float


def lognormal(sigma: float, scale: float = 1) -> Exact:
    mu = mp.log(scale)
    return Exact(
        0,
        lambda t: mp.npdf(t, mu, sigma),
        lambda t: mp.ncdf((mu - t) / sigma),
        lambda t: mp.ncdf((t - mu) / sigma),
        float(mu),
        sigma,
    )


def pareto(index: float, lower: float = 1, scale: float = 1) -> Exact:
    """SciPy's ``pareto``, or with `lower` 0 its ``lomax``."""

    def hazard(t: Any) -> Any:
        return index * mp.log1p(mp.exp(t) / scale)

    return Exact(
        lower * scale,
        lambda t: index * mp.exp(-hazard(t)) / (1 + scale * mp.exp(-t)),
        lambda t: mp.exp(-hazard(t)),
        lambda t: -mp.expm1(-hazard(t)),
        math.log(scale / index),
        1,
    )


def weibull(shape: float, scale: float = 1) -> Exact:
    def hazard(t: Any) -> Any:
        return mp.exp(shape * (t - mp.log(scale)))

    return Exact(
        0,
        lambda t: shape * hazard(t) * mp.exp(-hazard(t)),
        lambda t: mp.exp(-hazard(t)),
        lambda t: -mp.expm1(-hazard(t)),
        math.log(scale),
        1 / shape,
    )


def two_terms(first: Exact, second: Exact) -> Oracle:
    """One integral over each term where it is the smaller, cut finely around its largest value."""

    def half(small: Exact, large: Exact, x: Any, upper: bool) -> tuple[Any, Any]:
        end = mp.log(x / 2)

        def integrand(t: Any) -> Any:
            rest = mp.log(x - mp.exp(t))
            if upper:
                return small.density(t) * large.sf(rest)
            return small.density(t) * (large.cdf(rest) - large.cdf(end))

        width = min(small.width, large.width, 1)
        steps = [0, *(2.0**k for k in range(-4, 13))]
        cuts = [end - width * step for step in steps]
        cuts += [small.centre + sign * small.width * step for step in steps[4:] for sign in (-1, 1)]
        cuts = sorted({cut for cut in cuts if cut <= end})
        for _ in range(3):
            best = max(range(len(cuts)), key=lambda k: integrand(cuts[k]))
            low, high = cuts[max(best - 1, 0)], cuts[min(best + 1, len(cuts) - 1)]
            cuts = sorted({*cuts, *mp.linspace(low, high, 7)})
        heights = [integrand(cut) for cut in cuts]
        # mpmath's tolerance is absolute.
        top = max(heights) or 1
        spans = [
            span
            for span, ends in zip(
                itertools.pairwise(cuts), itertools.pairwise(heights), strict=True
            )
            if max(ends) > 1e-30 * top
        ]
        with mp.workdps(22):
            parts = [mp.quad(lambda t: integrand(t) / top, span, error=True) for span in spans]
        return top * mp.fsum(v for v, _ in parts), top * mp.fsum(e for _, e in parts)

    def oracle(u: float, upper: bool) -> Truth:
        x = mp.mpf(u) - first.lower - second.lower
        if x <= 0:
            return _truth(int(upper))
        end = mp.log(x / 2)
        both = first.sf(end) * second.sf(end) if upper else first.cdf(end) * second.cdf(end)
        halves = [half(first, second, x, upper), half(second, first, x, upper)]
        value = both + mp.fsum(value for value, _ in halves)
        return _truth(value, mp.fsum(error for _, error in halves) + 1e-17 * value)

    return oracle


def moved(oracle: Oracle, shift: Any) -> Oracle:
    return lambda u, upper: oracle(mp.fsub(u, shift, exact=True), upper)


def levy(scale: float) -> Oracle:
    """A sum of Levy laws is one, whose scale is the square of the sum of the roots of theirs."""
    return lambda u, upper: _truth((mp.erf if upper else mp.erfc)(mp.sqrt(mp.mpf(scale) / 2 / u)))


def gammas(shapes: np.ndarray, scales: np.ndarray) -> Oracle:
    """For many terms: the trapezoidal rule in extended precision, near the saddle point."""

    def oracle(u: float, upper: bool) -> Truth:
        pole = 1 / scales.max()
        saddle = optimize.brentq(
            lambda t: shapes @ (1 / (1 / scales - t)) - u, -1e3, pole * 0.99999
        )
        width = 1 / math.sqrt(shapes @ (1 / scales - saddle) ** -2.0)
        rate = max(saddle, width) if upper else min(saddle, -width)
        z = np.longdouble(rate) + 1j * width / 20 * np.arange(600, dtype=np.longdouble)
        waves = np.exp(-np.log(1 - np.outer(z, scales)) @ shapes - z * u) / z
        value = abs(2 * waves.real.sum() - waves[0].real) * width / 20 / (2 * math.pi)
        return Truth(float(np.log(value)), 1e-14 + float(abs(waves[-1] / waves[0])))

    return oracle


def uniforms(widths: Sequence[float]) -> Oracle:
    """Inclusion and exclusion over the corners of the box."""

    def oracle(u: float, upper: bool) -> Truth:
        with mp.workdps(100 + 20 * len(widths)):
            x = mp.fsum(widths) - u if upper else mp.mpf(u)
            corners = {mp.mpf(0): 1}
            for width in widths:
                for corner, sign in list(corners.items()):
                    corners[corner + width] = corners.get(corner + width, 0) - sign
            volume = mp.fsum(k * (x - c) ** len(widths) for c, k in corners.items() if c < x)
            return _truth(volume / mp.factorial(len(widths)) / mp.fprod(widths))

    return oracle


def capped_exponentials(cap: float, pmf: dict[int, Any]) -> Oracle:
    """The transform of n such terms is a signed mixture of shifted gamma laws."""

    def oracle(u: float, upper: bool) -> Truth:
        digits = 1000 if 0 < u < 1e-100 else 300
        with mp.workdps(digits):
            last, total = max(pmf), mp.mpf(0)
            for j in range(last + 1):
                x = u - j * mp.mpf(cap)
                if x < 0:
                    break
                # The gamma cdf of each whole shape, from Poisson masses.
                below, term = [mp.mpf(1)], mp.exp(-x)
                for k in range(1, last + 1):
                    below.append(below[-1] - term)
                    term *= x / k
                total += mp.exp(-j * mp.mpf(cap)) * mp.fsum(
                    mass * math.comb(n, j) * math.comb(j, i) * (-1) ** (j - i) * below[n - i]
                    for n, mass in pmf.items()
                    for i in range(j + 1 if j <= n else 0)
                )
            rest = 1 - total / mp.fsum(pmf.values())
            rest, total = (v if v > mp.mpf(10) ** (50 - digits) else 0 for v in (rest, 1 - rest))
            return _truth(rest if upper else total if rest else 1)

    return oracle
