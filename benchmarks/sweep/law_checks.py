"""The checks that every law gets: two terms, ten, and a Poisson count."""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from scipy_rare import SumTail

from .checks import Check, Truth, check_tail, listen
from .law_truths import Reference

COUNTS = {"2": 2, "10": 10, "poisson(3)": stats.poisson(3)}
LEVELS = 0.5, 1e-3, 1e-7, 1e-12, 1e-30, 1e-100
SAMPLES = 20_000

#: The truth for a count and a threshold, where there is a better one than the reference's.
Exact = Callable[[Any, float], Truth]


def check_law(
    law: Any,
    reference: Reference,
    *,
    quiet_to: float = 1e-12,
    rtol: float | None = None,
    exact: Exact | None = None,
    unit: float = 1.0,
    deepest: float = 0.0,
    counts: Collection[str] = COUNTS,
) -> Iterator[Check]:
    """Two terms that are bounded below must not warn down to the level `quiet_to`, at `rtol`.

    The law is the `reference` times `unit`. Other counts go no deeper than `deepest`.
    """
    for name in counts:
        count = COUNTS[name]
        model, untabled = SumTail(law, count), SumTail(law, count)
        simulated = "convolution" not in model.methods
        for level, u in _thresholds(law, reference, count, simulated, unit, deepest):
            with np.errstate(all="ignore"):
                enough = 1e-3 if simulated else 1e-8
                truth = exact(count, u) if exact else reference.best(count, u, enough)
            if level < 1e-12 and math.isnan(truth.log_value):
                continue
            if simulated:
                # One call a law is left to its defaults, to see that it ends.
                size = {} if (count, level) == (2, 0.5) else {"n_samples": SAMPLES}
                check = check_tail(model, u * unit, truth, rng=1, **size)
            else:
                easy = count == 2 and level >= quiet_to
                ask = partial(check_tail, truth=truth, must_converge=easy, rtol=rtol)
                # Many thresholds are read from a table, and one is not, unless kinks force it.
                check = ask(model, np.full(100, u * unit))
                if count == 2 or (math.isinf(reference.upper) and not len(reference.breaks)):
                    yield replace(
                        alone := ask(untabled, u * unit), label=f"n={name}, one {alone.label}"
                    )
            yield replace(check, label=f"n={name}, {check.label}")


def _thresholds(
    law: Any, reference: Reference, count: Any, simulated: bool, unit: float, deepest: float
) -> list[tuple[float, float]]:
    """Levels, and thresholds with about these tails."""
    n = count if isinstance(count, int) else round(count.mean())
    # A row of kinks or humps makes the deepest levels slow.
    intricate = count != 2 and (
        len(reference.breaks) > 0 or reference.width < reference.centre / 20
    )
    levels = LEVELS[:4] if simulated or intricate else LEVELS
    levels = tuple(q for q in levels if q >= deepest or count == 2)
    # All terms are large, or one is.
    guesses = [
        max(n * reference.rough_isf(q ** (1 / n)), reference.rough_isf(q / n) + (n - 1) * middle)
        for q in levels
        for middle in [reference.rough_isf(0.5)]
    ]
    guesses[0] = n * reference.rough_isf(0.45)
    if not simulated:
        found = listen(lambda: SumTail(law, count).isf(levels[:4], rtol=1e-4))[0] / unit
        guesses[:4] = np.where(np.isfinite(found), found, guesses[:4])
    top = n * reference.upper if isinstance(count, int) else math.inf
    pairs = [(q, float(u)) for q, u in zip(levels, guesses, strict=True)]
    inside = [(q, u) for q, u in pairs if not top - u < 1e-14 * abs(top) < math.inf]
    chosen = [(q, u) for q, u in inside if (q >= 1e-12 or u > guesses[3]) and u * unit < 1e306]
    # Two terms are built again and again as the threshold grows; for more, one build is enough.
    return chosen if count == 2 else chosen[:4][::-1] + chosen[4:]
