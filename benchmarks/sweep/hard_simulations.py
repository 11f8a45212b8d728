"""Simulation and dependent sums at hard parameters.

`auto` runs as a user would call it, except where that would only spend the cap on work. Named
estimators run a fixed number of samples, and may warn but not miss.
"""

import math
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import special, stats

from scipy_rare import SumTail, capped, multivariate_logelliptical, multivariate_lognormal

from . import dependent_truths as truths
from .checks import Case, Check, Truth, check_tail

FORMULAS = {"asymptotic", "heaviest-tail", "shifted-tail", "jelenkovic"}
DETERMINISTIC = {"convolution", "quadrature", "mpmath"}
LEVELS = [("upper", 0.4), ("upper", 1e-4), ("upper", 1e-12), ("upper", 1e-30)]
LEVELS += [("lower", 1e-3), ("lower", 1e-12)]

Point = tuple[float, str, Truth]


def _by_each_estimator(model: SumTail, points: list[Point], samples: int) -> Iterator[Check]:
    for method in model.methods:
        if method not in FORMULAS | DETERMINISTIC:
            for seed, (u, side, truth) in enumerate(points):
                yield check_tail(
                    model, u, truth, method=method, side=side, n_samples=samples, rng=seed
                )


def _covariance(sigma: Any, rho: float) -> Any:
    correlation = np.where(np.eye(len(sigma)), 1, rho)
    return np.outer(sigma, sigma) * correlation


def _dependent(law: Any, log_tail: truths.LogTail, error: float, low: float) -> Iterator[Check]:
    model, points = SumTail(law), []
    for side, level in LEVELS:
        log_u = truths.log_threshold(log_tail, level, side == "upper", low, 700)
        u = math.exp(log_u)
        if math.isfinite(log := log_tail(math.log(u), side == "upper")):
            # The truth is no surer than its change over a few roundings of the threshold.
            moved = log_tail(math.log(u) + 2 * math.ulp(max(abs(log_u), 1)), side == "upper")
            points.append((u, side, Truth(log, error + abs(moved - log))))
    exact = bool(DETERMINISTIC & set(model.methods))
    for u, side, truth in points:
        yield check_tail(model, u, truth, side=side, rng=0, **({} if exact else {"rtol": 0.01}))
    yield from _by_each_estimator(model, points, 4096)


def _two_lognormals(log_mean: Any, sigma: Any, rho: float) -> Iterator[Check]:
    law = multivariate_lognormal(log_mean, _covariance(sigma, rho))
    # Next to 1 the correlation that the rounded matrix stands for is a little different.
    error = 1e-11 + 1e-14 / (1 - abs(rho))
    return _dependent(law, truths.two_lognormals(log_mean, sigma, rho), error, -700)


def _rank_one(log_mean: Any, loadings: Any) -> Iterator[Check]:
    law = multivariate_lognormal(log_mean, np.outer(loadings, loadings))
    return _dependent(law, truths.rank_one(log_mean, loadings), 1e-11, -700)


def _one_factor(log_mean: Any, sigma: float, rho: float) -> Iterator[Check]:
    law = multivariate_lognormal(log_mean, _covariance(np.full(len(log_mean), sigma), rho))
    return _dependent(law, truths.one_factor(log_mean, sigma, rho), 1e-7, -300)


def _two_elliptical(log_mean: Any, sigma: Any, rho: float, radial: Any) -> Iterator[Check]:
    law = multivariate_logelliptical(log_mean, _covariance(sigma, rho), radial)
    log_tail = truths.two_elliptical(log_mean, sigma, rho, radial)
    return _dependent(law, log_tail, 1e-8, np.logaddexp(*log_mean) + 1e-9)


def _dependent_cases() -> Iterator[Case]:
    far = math.log(1e12)
    pairs = [((0, 0), (s, s)) for s in (0.01, 1, 10)]
    pairs += [((0, 0), (0.01, 10)), ((0, -far), (0.1, 5)), ((far, 0), (1, 1))]
    for log_mean, sigma in pairs:
        for rho in (-1 + 1e-9, -0.99, 0.3, 1 - 1e-9):
            name = f"two lognormals, sigma {sigma}, log means {np.round(log_mean)}, rho {rho:.10g}"
            yield Case(name, partial(_two_lognormals, log_mean, sigma, rho))
    for log_mean, loadings in [
        ((0, 0), (1, 1)),
        ((0, 0), (1, -1)),
        ((0, 0), (0.01, -10)),
        ((far, 0), (0.01, 10)),
        (np.zeros(100), np.geomspace(0.01, 10, 100)),
        (np.linspace(0, far, 10), np.resize([1, -2], 10)),
    ]:
        name = f"rank one, {len(loadings)} terms, loadings {loadings[0]} to {loadings[-1]}"
        yield Case(name, partial(_rank_one, log_mean, loadings))
    models = [(np.zeros(5), s, rho) for s in (0.01, 1, 10) for rho in (0, 0.01, 0.999999)]
    models += [(np.array([0, 0, 0, far]), s, 0.5) for s in (0.1, 10)]
    models += [(np.zeros(100), s, rho) for s, rho in ((0.01, 0.01), (1, 0.999), (10, 0.5))]
    for log_mean, s, rho in models:
        name = f"one factor, {len(log_mean)} terms, sigma {s}, rho {rho}"
        yield Case(name, partial(_one_factor, log_mean, s, rho))
    radials = {
        "Weibull 0.5": stats.weibull_min(0.5),
        "Pareto 3": stats.lomax(3),
        "Weibull 10": stats.weibull_min(10),
    }
    for name, radial in radials.items():
        for log_mean, sigma, rho in [
            ((0, 0), (0.01, 0.01), -0.999),
            ((0, 0), (1, 10), 0.999),
            ((0, -far), (0.1, 5), 0),
        ]:
            label = f"two terms, {name} radius, sigma {sigma}, rho {rho}"
            yield Case(label, partial(_two_elliptical, log_mean, sigma, rho, radial))


def _engine_points(model: SumTail, levels: Any) -> Iterator[Point]:
    for side, level in levels:
        with warnings.catch_warnings(action="ignore"):
            u = float(model.isf(level) if side == "upper" else model.ppf(level))
            if 0 < u < math.inf and (found := model.estimate(u, side=side)).relative_error < 1e-4:
                yield u, side, Truth(found.log_value, found.relative_error)


def _against_engine(dist: Any, n: Any, samples: int = 20_000) -> Iterator[Check]:
    model = SumTail(dist, n)
    points = list(_engine_points(model, LEVELS))
    yield from _by_each_estimator(model, points, samples)
    with np.errstate(all="ignore"):
        controlled = not isinstance(dist, list) and np.isfinite(dist.moment(4))
    if controlled:
        for options in ({"order": 2}, {"optimal_control": True}):
            for u, side, truth in points:
                yield check_tail(
                    model, u, truth, method="asmussen-kroese", side=side, n_samples=samples,
                    rng=1, **options,
                )  # fmt: skip


def _against_law(dist: Any, n: Any, law: Any, thresholds: Any) -> Iterator[Check]:
    """A sum whose own law is known."""
    model, points = SumTail(dist, n), []
    for u in map(float, thresholds):
        with np.errstate(divide="ignore"):
            logs = {"upper": float(law.logsf(u)), "lower": float(law.logcdf(u))}
        side = min(logs, key=logs.get)
        points.append((u, side, Truth(logs[side], 1e-12)))
    rtol, samples = (0.1, 2000) if isinstance(dist, list) and len(dist) > 100 else (0.01, 20_000)
    for u, side, truth in points:
        if truth.log_value > -5:
            yield check_tail(model, u, truth, side=side, rng=0, rtol=rtol)
    yield from _by_each_estimator(model, points, samples)


class _Mixed:
    """The law of a sum of a random number of terms, from that of each fixed number."""

    def __init__(self, count: Any, given: Any) -> None:
        self.n = np.arange(1, 200)
        self.count, self.given = count, given(self.n)

    def _mixed(self, logs: Any, empty: bool) -> float:
        none = self.count.logpmf(0) if empty else -np.inf
        return np.logaddexp(none, special.logsumexp(self.count.logpmf(self.n) + logs))

    def logsf(self, u: float) -> float:
        return self._mixed(self.given.logsf(u), u < 0)

    def logcdf(self, u: float) -> float:
        return self._mixed(self.given.logcdf(u), u >= 0)


def _beside(*points: float) -> list[float]:
    return [x for p in points for x in (np.nextafter(p, -np.inf), p, np.nextafter(p, np.inf))]


def _at_atoms(dist: Any, n: Any, thresholds: Any) -> Iterator[Check]:
    model, points = SumTail(dist, n), []
    for u in map(float, thresholds):
        for side in ("upper", "lower"):
            with warnings.catch_warnings(action="ignore"):
                found = model.estimate(u, side=side)
            points.append((u, side, Truth(found.log_value, found.relative_error)))
    return _by_each_estimator(model, points, 10_000)


def _too_many_terms(dist: Any, mean: float) -> Iterator[Check]:
    """Past the limit on one replicate, simulation refuses at once."""
    try:
        yield check_tail(SumTail(dist, stats.poisson(mean)), 0.0, Truth(math.log(0.5), 1e-6), rng=0)
    except ValueError as refusal:
        yield Check("sf(0)", math.nan, math.nan, Truth(math.log(0.5)), str(refusal))


def _default_call(dist: Any, n: Any, u: float, log_truth: float) -> Iterator[Check]:
    yield check_tail(SumTail(dist, n), u, Truth(log_truth, 1e-12), rng=0)


def _independent_cases() -> Iterator[Case]:
    laws = {f"lognormal {s}": stats.lognorm(s) for s in (0.01, 0.3, 10)}
    laws |= {f"Pareto {b}": stats.pareto(b) for b in (0.1, 1, 50)}
    laws |= {f"Weibull {c}": stats.weibull_min(c) for c in (0.1, 0.9, 10)}
    for name, law in laws.items():
        for n in (2, 30):
            yield Case(f"{name}, {n} terms", partial(_against_engine, law, n))
    for name in ("lognormal 0.3", "lognormal 10", "Weibull 0.1"):
        for mean in (1e-9, 1e-3, 3, 1000):
            run = partial(
                _against_engine, laws[name], stats.poisson(mean), 1000 + 9000 * (mean < 9)
            )
            yield Case(f"{name}, Poisson {mean:g}", run)
    for name, parts in {
        "a huge narrow and a small wide term": [stats.lognorm(0.01, scale=1e12), stats.lognorm(10)],
        "a huge light and a small heavy term": [stats.expon(scale=1e12), stats.lomax(1)],
        "three scales": [stats.lomax(2, scale=scale) for scale in (1e-6, 1, 1e6)],
    }.items():
        yield Case(name, partial(_against_engine, parts, 1))

    scales = np.geomspace(1e-6, 1e6, 1000)
    some = scales[::20]
    few = np.array([0.1, 1, 1e3, 1e12, 1e100])
    known: dict[str, tuple[Any, ...]] = {
        "1,000 different normal terms": (
            [stats.norm(scale=s) for s in scales], 1, stats.norm(scale=math.hypot(*scales)),
            math.hypot(*scales) * np.array([1, -7]),
        ),
        "50 different Cauchy terms": (
            [stats.cauchy(scale=s) for s in some], 1, stats.cauchy(scale=some.sum()),
            some.sum() * np.array([1, -1e12]),
        ),
        "Cauchy, 10 terms": (stats.cauchy(), 10, stats.cauchy(scale=10), [0, *few, *-few]),
        "Cauchy terms far from zero": (
            stats.cauchy(1e12), 3, stats.cauchy(3e12, 3), 3e12 + np.array([-1e6, 0, 1, 1e3]),
        ),
        "normal terms at 1e15": (stats.norm(1e15), 3, stats.norm(3e15, 3**0.5), [3e15 + 2]),
        "a pole away from zero": (
            stats.gamma(0.01, loc=1), 3, stats.gamma(0.03, loc=3), 3 + np.array([1e-9, 1e-3, 9]),
        ),
        "draws that underflow": (stats.gamma(1e-3), 3, stats.gamma(3e-3), [1e-300, 1e-9, 9]),
        "normal, scales 1e12 apart": (
            [stats.norm(), stats.norm(scale=1e12)], 1, stats.norm(scale=1e12),
            1e12 * np.array([-30, -1, 0, 7]),
        ),
        "normal, 10 terms": (stats.norm(), 10, stats.norm(scale=10**0.5), [-20, -5, 0, 10, 40]),
        "Bernoulli 0.5, 10 terms": (
            stats.bernoulli(0.5), 10, stats.binom(10, 0.5), _beside(0, 5, 9, 10),
        ),
        "Bernoulli 1e-9, 10 terms": (
            stats.bernoulli(1e-9), 10, stats.binom(10, 1e-9), [*_beside(0, 1), 2, 9],
        ),
        "Bernoulli 1 - 1e-9, 10 terms": (
            stats.bernoulli(1 - 2**-30), 10, stats.binom(10, 1 - 2**-30), [*_beside(9, 10), 8, 0],
        ),
        "Poisson terms of mean 1e9": (
            stats.poisson(1e9), 4, stats.poisson(4e9), 4e9 + np.array([-2e5, 0, 1e5]),
        ),
        "geometric terms of mean 1e9": (
            stats.geom(1e-9), 3, stats.nbinom(3, 1e-9, loc=3), [3, 1e8, 3e9, 2e10],
        ),
        "Skellam, 5 terms": (stats.skellam(1, 2), 5, stats.skellam(5, 10), _beside(-15, -5, 0, 5)),
    }  # fmt: skip
    for mean in (1e-9, 1e-3, 3):
        count = stats.poisson(mean)
        for name, dist, given, thresholds in [
            ("Cauchy", stats.cauchy(), lambda n: stats.cauchy(scale=n), [-1e12, 1, 1e12]),
            ("normal", stats.norm(), lambda n: stats.norm(scale=n**0.5), [-3, 1, 6, 10]),
            ("Bernoulli", stats.bernoulli(0.3), lambda n: stats.binom(n, 0.3), [1, 2]),
        ]:
            law = _Mixed(count, given)
            known[f"{name}, Poisson {mean:g}"] = dist, count, law, [*_beside(0), *thresholds]
    for name, arguments in known.items():
        yield Case(name, partial(_against_law, *arguments))

    for name, dist, n, thresholds in [
        ("capped terms", capped(stats.lomax(1), 4), 3, _beside(4, 8, 12)),
        ("terms with a far cap", capped(stats.lomax(2), 2.0**20), 3, _beside(2.0**20, 2.0**21)),
        ("capped terms, Poisson", capped(stats.expon(), 1), stats.poisson(2), _beside(0, 1, 2)),
        ("terms with a cap of 0.1", capped(stats.expon(), 0.1), stats.poisson(6), [0.2, 0.6, 0.65]),
        ("tiny capped terms", capped(stats.weibull_min(0.1), 1), 3, [1, 2]),
        ("uniform terms", stats.uniform(), 3, [1e-9, 1, 3 - 1e-9, *_beside(3)]),
    ]:
        yield Case(f"atoms and ends of {name}", partial(_at_atoms, dist, n, thresholds))

    yield Case("default, normal, Poisson 1e9", partial(_too_many_terms, stats.norm(), 1e9))
    far = float(stats.norm.logsf(40 / 10**0.5))
    yield Case("default, normal, far out", partial(_default_call, stats.norm(), 10, 40, far))


def cases() -> list[Case]:
    """Dependent sums, then independent ones."""
    return [*_dependent_cases(), *_independent_cases()]
