"""True tails of dependent sums, by routes that the library's methods for them do not take.

Each function returns the log of a tail, as a function of the log of the threshold and the side.
"""

import math
import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import optimize, special, stats

from scipy_rare import SumTail

Floats = NDArray[np.float64]
LogTail = Callable[[float, bool], float]

_NODES, _WEIGHTS = special.roots_legendre(24)
_REACH = 45.0


def _log_integral(log_integrand: Callable[[Floats], Floats], edges: Floats) -> float:
    half = np.diff(edges)[:, None] / 2
    logs = log_integrand((edges[:-1, None] + half * (1 + _NODES)).ravel())
    return float(special.logsumexp(logs, b=(half * _WEIGHTS).ravel()))


def _graded(low: float, high: float, panels: int, centres: ArrayLike) -> Floats:
    """Even panels, which shrink geometrically towards each centre."""
    steps = np.geomspace(1e-14, (high - low) / panels, 80)
    near = np.add.outer(centres, np.concatenate([-steps, steps])).ravel()
    return np.unique(np.append(np.linspace(low, high, panels + 1), near).clip(low, high))


def _least_and_roots(convex: Callable[[float], float], reach: float) -> tuple[float, list[float]]:
    bounds, options = (-reach, reach), {"xatol": 1e-13}
    least = optimize.minimize_scalar(convex, bounds=bounds, options=options).x
    ends = [end for end in bounds if convex(least) < 0 < convex(end)]
    return least, [optimize.brentq(convex, least, end, xtol=1e-300, maxiter=999) for end in ends]


def two_lognormals(log_mean: ArrayLike, sigma: ArrayLike, rho: float) -> LogTail:
    """Given the log of the ratio of the terms, the log of their sum is normal."""
    (m, n), (s, t) = np.asarray(log_mean), np.asarray(sigma)
    spread = math.sqrt((s - t) ** 2 + 2 * s * t * (1 - rho))
    slopes = s * (s - t + t * (1 - rho)) / spread, t * (s - t - s * (1 - rho)) / spread
    left_over = s * t * math.sqrt((1 - rho) * (1 + rho)) / spread

    def log_tail(log_u: float, upper: bool) -> float:
        def excess(z: Floats) -> Floats:
            return np.logaddexp(m + slopes[0] * z, n + slopes[1] * z) - log_u

        def log_integrand(z: Floats) -> Floats:
            given = special.log_ndtr(excess(z) / (left_over if upper else -left_over))
            return given + stats.norm.logpdf(z)

        least, roots = _least_and_roots(excess, _REACH)
        return _log_integral(log_integrand, _graded(-_REACH, _REACH, 900, [least, *roots]))

    return log_tail


def rank_one(log_mean: ArrayLike, loadings: ArrayLike, law: object = stats.norm) -> LogTail:
    """The terms are ``exp(log_mean + loadings * Z)`` for one symmetric Z."""

    def log_tail(log_u: float, upper: bool) -> float:
        def excess(z: float) -> float:
            return np.logaddexp.reduce(np.add(log_mean, np.multiply(loadings, z))) - log_u

        least, roots = _least_and_roots(excess, 1e4)
        if excess(least) >= 0:
            return 0.0 if upper else -math.inf
        low = min([root for root in roots if root < least], default=-math.inf)
        high = max([root for root in roots if root > least], default=math.inf)
        if upper:
            return float(np.logaddexp(law.logcdf(low), law.logsf(high)))
        near, far = law.logcdf([min(high, -low), min(low, -high)])
        return float(near + np.log(-np.expm1(far - near)))

    return log_tail


def one_factor(log_mean: ArrayLike, sigma: float, rho: float) -> LogTail:
    """Equal correlations: a lognormal factor times an independent sum, from the engine."""
    common, own = sigma * math.sqrt(rho), sigma * math.sqrt(1 - rho)
    means, copies = np.unique(log_mean, return_counts=True)
    laws = [stats.lognorm(own, scale=math.exp(mean)) for mean in means]
    rest = SumTail([SumTail(law, int(n)) for law, n in zip(laws, copies, strict=True)])

    def log_tail(log_u: float, upper: bool) -> float:
        with warnings.catch_warnings(action="ignore"):
            if rho == 0:
                return float((rest.logsf if upper else rest.logcdf)(math.exp(log_u)))
            centre = math.log(rest.isf(0.5))
            # Further out the density of the independent sum is below 1e-40.
            low, high = np.log([rest.ppf(1e-40), rest.isf(1e-40)])

            def log_integrand(y: Floats) -> Floats:
                given = special.log_ndtr((y - log_u) / (common if upper else -common))
                return rest.logpdf(np.exp(y)) + y + given

            return _log_integral(log_integrand, _graded(low, high, 100, [centre, log_u]))

    return log_tail


def two_elliptical(log_mean: ArrayLike, sigma: ArrayLike, rho: float, radial: object) -> LogTail:
    """The radial tail where each ray leaves the set, for thresholds whose set holds the centre."""
    (m, n), (s, t), turn = np.asarray(log_mean), np.asarray(sigma), math.acos(rho)

    def log_tail(log_u: float, upper: bool) -> float:
        def log_integrand(angle: Floats) -> Floats:
            a, b = s * np.cos(angle), t * np.cos(angle - turn)
            low, high = np.full(len(angle), -60.0), np.full(len(angle), 60.0)
            for _ in range(60):
                middle = (low + high) / 2
                past = np.logaddexp(m + a * np.exp(middle), n + b * np.exp(middle)) > log_u
                low, high = np.where(past, low, middle), np.where(past, middle, high)
            return radial.logsf(np.exp(high)) - math.log(2 * math.pi)

        if not upper or log_u <= np.logaddexp(m, n):
            return math.nan
        ends = -math.pi / 2, turn + math.pi / 2
        corners = [*ends, turn - math.pi / 2, math.pi / 2]
        with np.errstate(all="ignore"):
            return _log_integral(log_integrand, _graded(*ends, 100, corners))

    return log_tail


def log_threshold(log_tail: LogTail, level: float, upper: bool, low: float, high: float) -> float:
    """The log of a threshold whose tail is about `level`, or the nearer of the two bounds."""
    for _ in range(60):
        middle = (low + high) / 2
        gap = log_tail(middle, upper) - math.log(level)
        if abs(gap) < 0.3:
            break
        low, high = (middle, high) if (gap > 0) == upper else (low, middle)
    return middle
