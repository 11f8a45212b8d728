"""The default method on independent terms with hard parameters."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from scipy_rare import SumTail, capped

from . import sum_truths as exact
from .checks import Case, Check, check_tail, listen
from .sum_truths import Oracle, mp

#: For the upper tail and the lower. The deepest come first, so that one table may serve all.
Levels = dict[bool, list[float]]
LEVELS = {True: [1e-40, 1e-12, 1e-4, 0.5], False: [1e-20, 1e-3]}
FEW_LEVELS = {True: [1e-12, 0.5]}
FAMILIES = {
    "lognorm": (exact.lognormal, [0.01, 0.1, 3, 10]),
    "pareto": (exact.pareto, [0.1, 1, 5, 50]),
    "lomax": (partial(exact.pareto, lower=0), [0.1, 50]),
    "weibull_min": (exact.weibull, [0.1, 0.3, 3, 10]),
}


def _by_levels(terms: Any, n: Any, oracle: Oracle | None, sides: Levels) -> Iterator[Check]:
    """Find each quantile, and hold it and the tail there to the truth.

    The tail is asked of a new model, which need not build a table, and of one that must.
    """
    model, tabled = SumTail(terms, n), SumTail(terms, n)
    oracle = oracle or exact.by_transform(model)
    lowest, highest = model.support()
    for upper, levels in sides.items():
        for level in levels:
            inverse = model.isf if upper else model.ppf
            u, warning, seconds = listen(partial(inverse, level))
            if not lowest < u < min(highest, 1e307):
                continue
            truth = oracle(float(u), upper)
            check = check_tail(SumTail(terms, n), u, truth, side="upper" if upper else "lower")
            yield check
            yield check_tail(tabled, np.full(100, u), truth, side="upper" if upper else "lower")
            # A quantile has nine digits, which the slope of the log tail turns into its error.
            tail = tabled.logsf if upper else tabled.logcdf
            near, _, _ = listen(partial(tail, u * np.array([1 - 1e-9, 1 + 1e-9])))
            allowed = float(np.abs(near - check.log_value).max()) + check.allowed
            yield Check(
                f"{inverse.__name__}({level})", math.log(level), allowed, truth, warning, seconds
            )


def _by_points(terms: Any, n: Any, oracle: Oracle, points: Sequence[float]) -> Iterator[Check]:
    """Both tails on, next to and near each point."""
    model = SumTail(terms, n)
    for point in points:
        near = [point * (1 + step) for step in (-1e-6, -1e-12, 0, 1e-12, 1e-6)]
        neighbours = [math.nextafter(point, way) for way in (-math.inf, math.inf)]
        for u in dict.fromkeys([*near, *neighbours] if point else [0, 1e-280, 1e-12]):
            yield check_tail(model, u, oracle(u, True))
            yield check_tail(model, u, oracle(u, False), side="lower")


def _case(
    name: str, terms: Any, n: Any = 1, oracle: Oracle | None = None, levels: Levels = LEVELS
) -> Case:
    return Case(name, partial(_by_levels, terms, n, oracle, levels))


def _shapes() -> Iterator[Case]:
    for name, (make_exact, shapes) in FAMILIES.items():
        for shape in shapes:
            law, label = getattr(stats, name)(shape), f"{name}({shape})"
            yield _case(f"{label} x 2", law, 2, exact.two_terms(*[make_exact(shape)] * 2))
            for n in (10, 1000):
                yield _case(f"{label} x {n}", law, n)
            yield _case(f"{label} x poisson(3)", law, stats.poisson(3))


def _counts() -> Iterator[Case]:
    laws = {"lognorm(1)": stats.lognorm(1), "lomax(1.5)": stats.lomax(1.5), "expon": stats.expon()}
    counts: dict[str, Callable[[float], Any]] = {
        "poisson": stats.poisson,
        "geometric": lambda mean: stats.nbinom(1, 1 / (1 + mean)),
        "nbinom r=2.5": lambda mean: stats.nbinom(2.5, 2.5 / (2.5 + mean)),
        "binom": lambda mean: stats.binom(10**9, mean / 1.25e9),
    }
    for label, law in laws.items():
        for name, count in counts.items():
            for mean in (1e-9, 1e-3, 1e4, 0.999e9):
                yield _case(f"{label} x {name}, mean {mean:g}", law, count(mean))
        for n in (10**6, 10**9):
            yield _case(f"{label} x {n:.0e}", law, n)
    yield _case("levy x 1e9", stats.levy(), 10**9, exact.levy(1e18))


def _scales() -> Iterator[Case]:
    laws = {
        "lognorm(1)": (partial(stats.lognorm, 1), partial(exact.lognormal, 1)),
        "lognorm(0.01)": (partial(stats.lognorm, 0.01), partial(exact.lognormal, 0.01)),
        "pareto(1.5)": (partial(stats.pareto, 1.5), partial(exact.pareto, 1.5)),
        "weibull_min(3)": (partial(stats.weibull_min, 3), partial(exact.weibull, 3)),
    }
    for small, (small_law, small_exact) in laws.items():
        for large, (large_law, large_exact) in laws.items():
            terms = [small_law(scale=2.0**-20), large_law(scale=2.0**20)]
            oracle = exact.two_terms(small_exact(scale=2.0**-20), large_exact(scale=2.0**20))
            yield _case(f"{small} + 1e12 {large}", terms, 1, oracle)
    for scale in (1e-200, 1e200):
        yield _case(f"levy at scale {scale}", stats.levy(scale=scale), 8, exact.levy(64 * scale))
    widths = [2.0**-20, 1, 2.0**20]
    terms = [stats.uniform(0, width) for width in widths]
    yield _case("uniforms of widths 1e-6, 1, 1e6", terms, 1, exact.uniforms(widths))
    frequent = SumTail(stats.lognorm(1, scale=1e-6), stats.poisson(1e6))
    rare = SumTail(stats.lomax(2.5, scale=1e6), stats.poisson(1e-6))
    yield _case("many small losses and a rare large one", [frequent, rare])


def _lists() -> Iterator[Case]:
    rng = np.random.default_rng(0)
    scales = 10 ** rng.uniform(-6, 6, 1000)
    terms = [stats.levy(scale=scale) for scale in scales]
    yield _case(
        "1000 levy laws", terms, 1, exact.levy(mp.fsum(map(mp.sqrt, scales)) ** 2), FEW_LEVELS
    )
    shapes, scales = rng.uniform(0.2, 5, 1000), 10 ** rng.uniform(-1, 1, 1000)
    terms = [stats.gamma(shape, scale=scale) for shape, scale in zip(shapes, scales, strict=True)]
    yield _case("1000 gamma laws", terms, 1, exact.gammas(shapes, scales), FEW_LEVELS)
    widths = (rng.integers(1, 1 << 20, 8) / (1 << 20)).tolist()
    terms = [stats.uniform(0, width) for width in widths]
    yield _case("8 uniform laws", terms, 1, exact.uniforms(widths))


def _atoms_and_ends() -> Iterator[Case]:
    def case(name: str, terms: Any, n: Any, oracle: Oracle, points: Sequence[float]) -> Case:
        return Case(f"ends of {name}", partial(_by_points, terms, n, oracle, points))

    for n in (2, 10):
        yield case(f"uniform x {n}", stats.uniform(), n, exact.uniforms([1] * n), [0, 1, n - 1, n])
    for loc, width in ((-1, 2), (-0.3, 0.7), (0.1, 0.2)):
        law, box = stats.uniform(loc, width), exact.uniforms([width] * 3)
        points = [3 * loc + k * width for k in (1e-9, 3 - 1e-9)]
        yield case(
            f"uniform({loc}, {width}) x 3", law, 3, exact.moved(box, 3 * mp.mpf(loc)), points
        )
    both = exact.two_terms(*[exact.pareto(2)] * 2)
    yield case("pareto(2) x 2", stats.pareto(2), 2, both, [2])
    for cap in (2.0**-20, 0.5, 32):
        law = capped(stats.expon(), cap)
        points = [0, cap, 2 * cap, 3 * cap]
        oracle = exact.capped_exponentials(cap, {3: 1})
        yield case(f"expon capped at {cap:.2g} x 3", law, 3, oracle, points)
        pmf = {n: mp.mpf(2) ** n / mp.factorial(n) * mp.exp(-2) for n in range(90)}
        oracle = exact.capped_exponentials(cap, pmf)
        yield case(f"expon capped at {cap:.2g} x poisson(2)", law, stats.poisson(2), oracle, points)


def cases() -> list[Case]:
    return [*_atoms_and_ends(), *_scales(), *_lists(), *_shapes(), *_counts()]
