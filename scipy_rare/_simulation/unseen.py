"""How much of the Asmussen-Kroese mean lies in events too rare for a run to have met.

No statistic of a sample can show what is missing from it, but the model can. The estimator is
evaluated on a grid of scenarios: an unusual number of terms, one of them unusually large, and the
rest ordinary. A scenario counts as unseen while its rarity is below one over the sample size.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from .._model.counts import Count, Fixed
from .._model.term import Term
from .._numerics.arrays import Floats, Ints
from .controls import Draw
from .independent import IndependentKernel
from .kernel import NOTHING, Replicates
from .piles import UNTIED, Pile
from .side import Side

#: Scenarios are built for this many laws, those most likely to pass the mark alone.
_LEADING_LAWS = 3
#: Minus the log of the tail at the edges of the cells for the large term.
_DEPTHS = np.concatenate([np.arange(0, 36.0), np.geomspace(36, 3000, 40)])
#: The logs of the sample sizes at which the unseen part is tabulated.
_LOG_SIZES = np.arange(0, 30, 0.5)

Part = Callable[[int, int, Draw], Replicates]


class Unseen:
    """A table of the unseen part, by threshold and sample size."""

    def __init__(self, kernel: IndependentKernel, part: Part) -> None:
        self.table = np.full((len(kernel.marks), len(_LOG_SIZES)), -np.inf)
        sides, copies = kernel.sides, kernel.mean_copies
        alone = np.log(copies)[:, None] + [side.log_tail(kernel.marks) for side in sides]
        leading = np.argsort(-alone, axis=0, kind="stable")[:_LEADING_LAWS]
        # Ordinary terms of a long list are stood in for by their medians, which cost less.
        usual = [
            k
            * (
                _usual_mean(side, np.array([copies.sum()]))[0]
                if len(sides) <= 32
                else _median(side)
            )
            for side, k in zip(sides, copies, strict=True)
        ]
        for large in np.unique(leading).tolist():
            scenarios = _Scenarios(kernel, large, sum(usual) - usual[large])
            for row in np.flatnonzero((leading == large).any(axis=0)).tolist():
                found = scenarios.log_unseen(part, row, leading[:, row].tolist())
                self.table[row] = np.logaddexp(self.table[row], found)

    def log_mean(self, which: Ints, count: Ints) -> Floats:
        return self.table[which, _LOG_SIZES.searchsorted(np.log(count), "right") - 1]


class _Scenarios:
    """Rows are numbers of copies of one law; columns are sizes of its largest drawn copy."""

    def __init__(self, kernel: IndependentKernel, large: int, others: float) -> None:
        self.kernel, self.large = kernel, large
        side = kernel.sides[large]
        self.copies, log_mass = _copies(kernel, large)
        # With one law, one copy is left out; with several, the others' parts see them all.
        drawn = np.maximum(self.copies - (len(kernel.sides) == 1), 0)[:, None]
        # The chance that the largest of the drawn copies lies beyond each edge.
        log_beyond = np.where(
            _DEPTHS > 30,
            np.log(drawn) - _DEPTHS,
            np.log(-np.expm1(np.maximum(drawn, 1e-300) * np.log1p(-np.exp(-_DEPTHS)))),
        )
        log_cell = log_beyond[:, :-1] + np.log(-np.expm1(np.diff(log_beyond)))
        self.log_weight = np.nan_to_num(log_mass[:, None] + log_cell, nan=-np.inf, neginf=-np.inf)
        log_as_many = np.logaddexp.accumulate(log_mass[::-1])[::-1]
        log_rarity = log_as_many[:, None] + (log_beyond[:, :-1] + log_beyond[:, 1:]) / 2
        self.order = np.argsort(log_rarity, axis=None, kind="stable")
        self.reach = log_rarity.ravel()[self.order].searchsorted(-_LOG_SIZES)
        size = side.inverse(-(_DEPTHS[:-1] + _DEPTHS[1:]) / 2).clip(-1e300, 1e300)
        ordinary = np.maximum(drawn - 1, 0) * _usual_mean(side, drawn[:, 0])[:, None]
        self.total = (others + ordinary + size * (drawn > 0)).ravel()
        self.top = np.where(drawn > 0, size, -np.inf).ravel()

    def log_unseen(self, part: Part, row: int, laws: list[int]) -> Floats:
        kernel = self.kernel
        rest = Pile(self.total, self.top, np.ones(len(self.top)) if kernel.tied else UNTIED)
        total = NOTHING
        for index in laws:
            copies = np.full(len(self.top), kernel.mean_copies[index])
            if index == self.large:
                copies = self.copies.repeat(len(_DEPTHS) - 1)
                if len(kernel.sides) > 1 and self.copies.max() <= 1:
                    continue  # Its only copy is the one left out.
            total = total.plus(part(row, index, Draw(copies, rest)))
        values = np.broadcast_to(total.values, self.top.shape)
        log_weight = self.log_weight.ravel()
        excess = (values - values[log_weight.argmax()])[self.order]
        logs = total.log_scale + np.log(np.abs(excess)) + log_weight[self.order]
        logs[~(logs < np.inf)] = -np.inf
        return np.append(-np.inf, np.logaddexp.accumulate(logs))[self.reach]


def _median(side: Side) -> float:
    return float(side.inverse(np.array([-math.log(2)]))[0])


def _usual_mean(side: Side, copies: Floats) -> Floats:
    """The mean of a term, without the values too rare to occur among so many copies."""
    log_odds = np.linspace(-16, 16, 65)
    values = side.inverse(-np.logaddexp(0, log_odds))
    weights = (np.abs(log_odds) <= np.log1p(copies)[:, None]) / np.cosh(log_odds / 2) ** 2
    return np.where(weights > 0, weights * values, 0).sum(axis=1) / weights.sum(axis=1)


def _counts_above(kernel: IndependentKernel, term: Term) -> Iterator[Count]:
    for repeated in kernel.model.repetitions():
        if not isinstance(repeated.count, Fixed) and term in repeated.terms():
            yield repeated.count


def _copies(kernel: IndependentKernel, index: int) -> tuple[Floats, Floats]:
    """Numbers of copies of a law, with their log masses, as its most variable count varies."""
    mean = kernel.mean_copies[index]
    counts = list(_counts_above(kernel, kernel.terms[index]))
    if not counts:
        return np.array([mean]), np.zeros(1)
    count = max(counts, key=lambda one: one.var() / one.mean() ** 2)
    centre, spread = count.mean(), math.sqrt(min(count.var(), 100 * count.mean() ** 2))
    steps = np.sinh(np.linspace(-2, 7, 46))
    edges = np.append(centre + max(spread, 1) * steps, [count.lower, 1, 2, 3])
    edges = np.unique(edges.clip(count.lower, count.upper + 1).round())
    n = np.floor((edges[:-1] + edges[1:] - 1) / 2)
    return n * (mean / centre), count.logpmf(n) + np.log(np.diff(edges))
