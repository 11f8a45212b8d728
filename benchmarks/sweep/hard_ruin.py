"""Ruin, queues and the Lundberg root at hard parameters.

The default method is held to closed forms and to ``method="mpmath"``, and the estimators to the
default method. A formula that does not warn is held to a factor `FORMULA_FACTOR`.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import mpmath
import numpy as np
from scipy import stats

from scipy_rare import MG1, CramerLundberg, capped, capped_pareto, capped_weibull, lundberg_root

from .checks import NO_TRUTH, Case, Check, Truth, check_tail, listen

LOADS = (1e-9, 0.5, 1 - 1e-9)
ESTIMATORS = ("siegmund", "asmussen-kroese", "crude")
FORMULAS = ("cramer-lundberg", "asymptotic", "asymptotic-uncapped", "jelenkovic")
FORMULA_FACTOR = 2.5

mp = mpmath.mp.clone()
mp.dps = 60


def _number(label: str, call: Callable[[], Any], truth: Any, promised: float) -> Check:
    """Hold a positive number that comes with no error to the accuracy that the manual promises."""
    value, warning, seconds = listen(call)
    # The ratio keeps digits that the difference of two large logs would lose.
    return Check(label, float(mp.log(value / mp.mpf(truth))), promised, Truth(0), warning, seconds)


def _precise(model: Any, u: float) -> Truth:
    with warnings.catch_warnings(action="ignore"):
        found = model.estimate(u, "mpmath", dps=11)
    return Truth(float(found.log_value), 1e-11) if found.converged else NO_TRUTH


def _formula(book: CramerLundberg, u: float, truth: Truth, method: str) -> Check:
    check = check_tail(book, u, truth, method=method)
    # Past the range of floats only the log is of use.
    allowed = math.log(FORMULA_FACTOR) if truth.log_value > -700 else -0.01 * truth.log_value
    return replace(check, allowed=allowed)


def _other_methods(book: CramerLundberg, u: float, truth: Truth) -> Iterator[Check]:
    for method in book.methods:
        if method in FORMULAS:
            yield _formula(book, u, truth, method)
        elif method in ESTIMATORS:
            try:
                yield check_tail(book, u, truth, method=method, n_samples=2000, rng=1)
            except ValueError as refusal:
                if "past the limit" not in str(refusal):
                    raise
                yield Check(f"sf({u:.6g}) by {method}", math.nan, math.nan, truth, str(refusal))


def _erlang(phases: int, scale: float, rho: float) -> Iterator[Check]:
    """With one or two phases the probability is a sum of as many exponentials."""
    claims, load = stats.gamma(phases, scale=scale), mp.mpf(rho)
    book, queue = CramerLundberg(claims, rho=rho), MG1(claims, rho=rho)
    if phases == 1:
        roots, constants = [1 - load], [load]
    else:
        half = mp.sqrt(load**2 / 16 + load / 2)
        roots = [1 - load / 4 - half, 1 - load / 4 + half]
        first = load * (roots[1] - (1 - load) / 2) / (roots[1] - roots[0])
        constants = [first, load - first]

    def ruin(u: Any) -> Any:
        return sum(c * mp.exp(-r * u / scale) for c, r in zip(constants, roots, strict=True))

    yield _number("root", book.adjustment_coefficient, roots[0] / scale, 1e-11)
    yield _number("constant", book.lundberg_constant, constants[0], 1e-9)
    for depth in (1e-9, 1, 30, 1e4):
        u = float(depth * scale / roots[0])
        truth, small = Truth(float(mp.log(ruin(u)))), Truth(float(mp.log(1 - ruin(u))))
        yield check_tail(book, u, truth)
        yield check_tail(queue.waiting_time, u, small, side="lower")
        yield from _other_methods(book, u, truth)
        if phases == 1:
            yield check_tail(queue.sojourn_time, u, Truth(float(-roots[0] * u / scale)))
        if depth in (1, 30):
            yield _number("capital", partial(book.capital, float(ruin(u))), u, 1e-8)


def _claims(claims: Any, rho: float, capitals: list[float]) -> Iterator[Check]:
    book = CramerLundberg(claims, rho=rho)
    if "cramer-lundberg" in book.methods:
        root = book.adjustment_coefficient("mpmath", dps=14)
        yield _number("root", book.adjustment_coefficient, root, 1e-11)
    for u in capitals:
        truth = _precise(book, u)
        yield check_tail(book, u, truth)
        yield from _other_methods(book, u, truth)
    if -700 < truth.log_value < math.log(rho) - 0.1:
        capital, warning, seconds = listen(partial(book.capital, math.exp(truth.log_value)))
        # Where the tail is flat a capital is ill-conditioned, so its probability is compared.
        check = check_tail(book, float(capital), truth)
        yield replace(check, label="capital", allowed=1e-7, warning=warning, seconds=seconds)


def _beside_caps(claims: Any, rho: float) -> Iterator[Check]:
    book, cap = CramerLundberg(claims, rho=rho), float(claims.support()[1])
    for u in (math.nextafter(cap, 0), cap, cap * (1 + 1e-9), 2 * cap):
        truth = _precise(book, u)
        yield check_tail(book, u, truth)
        yield from _other_methods(book, u, truth)


def _formulas(claims: Any, rho: float) -> Iterator[Check]:
    """Each formula along a fine grid of capitals."""
    book, cap = CramerLundberg(claims, rho=rho), float(claims.support()[1])
    u = np.geomspace(0.1, 1e6, 22)
    if cap < math.inf:
        u = cap * np.append(np.geomspace(1e-3, 0.9, 8), np.arange(0.97, 4.2, 0.23))
    with warnings.catch_warnings(action="ignore"):
        exact = book.estimate(u, rtol=1e-4)
    for x, log, error in zip(u, exact.log_value, exact.relative_error, strict=True):
        for method in (name for name in FORMULAS if name in book.methods):
            yield _formula(book, x, Truth(log, error), method)


def _levy(decay: float, cap: float, root: float, sigma: float, down: float) -> Iterator[Check]:
    """Exponential jumps each way, and the drift that puts the root at a chosen place."""

    def balance(s: Any) -> Any:
        return mp.expm1((s - decay) * cap) / (s - decay) + sigma**2 * s / 2 - down / (s + 1)

    drift = -float(balance(mp.mpf(root)))
    truth = mp.findroot(lambda s: balance(s) + drift, (root, root * (1 + 1e-6)), verify=False)
    options = {"down_tail": lambda x: down * np.exp(-x)} if down else {}
    call = partial(
        lundberg_root, lambda x: np.exp(-decay * x), cap, drift=drift, sigma=sigma, **options
    )
    yield _number(f"root {root:g}", call, truth, 1e-10)


def _levy_roots(decay: float, cap: float) -> Iterator[Check]:
    for share in (1e-9, 1e-3, 0.9, 30):
        for sigma, down in ((0, 0), (1e-6, 1e6), (1e6, 1e-6)):
            root = share * max(decay, 1 / cap) if share < 1 else decay + share / cap
            if (decay - root) * cap > 50 or decay * cap < 700:
                yield from _levy(decay, cap, root, sigma, down)


def cases() -> list[Case]:
    """Closed forms, hard claims, caps, formulas and Levy processes."""
    found = [
        Case(
            f"Erlang {phases}, scale {scale:g}, rho {rho:.10g}",
            partial(_erlang, phases, scale, rho),
        )
        for phases, scale in ((1, 1e12), (2, 1e-12))
        for rho in LOADS
    ]
    for name, claims, capitals in [
        ("Pareto 1.01", stats.lomax(1.01), [1, 1e12]),
        ("Pareto 50", stats.lomax(50), [0.01, 0.5]),
        ("lognormal 0.1", stats.lognorm(0.1), [0.9]),
        ("lognormal 10", stats.lognorm(10), [1e30, 1e60]),
        ("Weibull 0.1", stats.weibull_min(0.1), [1e6, 1e15]),
        ("Weibull 3", stats.weibull_min(3), [1.5]),
        ("Pareto 0.1, cap 1e12", capped_pareto(0.1, 1e12), [1, 1.5e12]),
        ("Pareto 1.5, cap 1e-9", capped_pareto(1.5, 1e-9), [1.5e-9]),
        ("Pareto 2.5, cap 1e12", capped_pareto(2.5, 1e12), [1e3, 5e11]),
        ("Weibull 0.1, cap 1e-9", capped_weibull(0.1, 1e-9), [1.5e-9]),
    ]:
        for rho in LOADS:
            found.append(Case(f"{name}, rho {rho:.10g}", partial(_claims, claims, rho, capitals)))
    for name, claims in {
        "Pareto 1.5, cap 1e6": capped_pareto(1.5, 1e6),
        "exponential, cap 0.1": capped(stats.expon(), 0.1),
    }.items():
        for rho in (1e-9, 0.9):
            found.append(
                Case(f"beside caps, {name}, rho {rho}", partial(_beside_caps, claims, rho))
            )
    for name, claims in {
        "Pareto 1.5, cap 100": capped_pareto(1.5, 100),
        "Pareto 2.5, cap 1000": capped_pareto(2.5, 1000),
        "Weibull 0.5, cap 100": capped_weibull(0.5, 100),
        "Weibull 0.5, cap 1000": capped_weibull(0.5, 1000),
        "lognormal 1, cap 300": capped(stats.lognorm(1), 300),
        "Pareto 2.5": stats.lomax(2.5),
        "Weibull 0.5": stats.weibull_min(0.5),
        "gamma 0.1": stats.gamma(0.1),
    }.items():
        for rho in (0.01, 0.4, 0.9):
            found.append(Case(f"formulas, {name}, rho {rho}", partial(_formulas, claims, rho)))
    for decay, cap in ((1, 1e-9), (1, 100), (1, 1e12), (1e-12, 1e9), (1e9, 1)):
        name = f"Levy jumps of rate {decay:g}, cap {cap:g}"
        found.append(Case(name, partial(_levy_roots, decay, cap)))
    return found
