"""Given a common factor the terms are independent, so ``P(S > u) = E P(S > u | Z)``.

The same holds for every other function. The conditional sums go to any back end. They are kept,
with their tables, for later thresholds.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np

from .._core.query import Answer, Query
from .._laws.discrete.listed import Listed
from .._laws.law import Law
from .._model.blocks import MANY, MAX_VALUES, sum_of_rows
from .._model.dependence.conditional import Link, conditional, listed_masses, listed_scores
from .._model.dependence.joint import Joint, apart
from .._model.dependence.marks import KeptMarks
from .._model.sums import Independent, unwrapped
from .._model.tree import Model, terms
from .._model.weights import with_terms
from .._numerics.arrays import Floats, Ints
from .._numerics.budget import Budget
from .._numerics.logspace import LOG_UNDERFLOW
from .cells import Cell, Grid, Integration, Place, Steps
from .outcomes import CountedSum, Outcomes
from .route import Function, Logs, Weight
from .scores_integral import scores_around

#: Thresholds that are integrated together.
_BLOCK = 4096
#: Terms, over all conditional sums, that are kept with their tables; each takes some 100 kB.
_KEPT_TERMS = 1500
#: A cap on the conditional sums that a block of thresholds reads, and the slowest way's price.
_MAX_READS, _SLOW = 6000, 500
#: A conditional sum that misses its tolerance is asked for one that is so many times as loose.
_LOOSER = 30.0
#: An unbounded function is taken to grow, past the last cell, by no more than this.
_GROWTH = 100.0
#: Cells are cut at a term's steps if those are narrower than this.
_SHARP = 0.03
_ROUGH = "a sum given the common factor could not be solved that well"


def _gap(u: Floats) -> Floats:
    """A distance at which a threshold is clear of an atom at u."""
    return np.maximum(1e-9 * np.abs(u), 1e-290)


def _rounded(z: Floats, step: float) -> Floats:
    return step * np.round(z / step) if step else z


class Sum(Protocol):
    """The default method for a sum of independent terms."""

    def logs(self, query: Query) -> Answer: ...

    def premiums(self, query: Query) -> Answer: ...

    def partial_means(self, entry: int, way: int, query: Query) -> Answer: ...


class CommonFactor:
    """For a model in which `vector` occurs once. It is `joint`, whose marginals can be listed."""

    def __init__(
        self, model: Model, vector: object, joint: Joint, solve: Callable[[Model], Sum]
    ) -> None:
        assert joint.common_factor is not None
        self._model, self._vector, self._joint, self._solve = model, vector, joint, solve
        self._factor, self._loadings = joint.common_factor
        self.cause, self._marks = _ROUGH, KeptMarks()
        self._entries = list(zip(joint.marginals, self._loadings.tolist(), strict=True))
        self._kinds = list(Counter(self._entries))
        self._has = (self._loadings > 0).any(), (self._loadings < 0).any()
        size = len(terms(model)) + (len(self._kinds) if self._rows is None else 8)
        self._sum_at = lru_cache(max(_KEPT_TERMS // size, 16))(self._conditional_sum)

    @cached_property
    def _grid(self) -> Grid:
        factor, loaded = self._factor, [(law, b) for law, b in self._kinds if b]
        # Two such steps, one up and one down, can make a bump that lies between a rule's nodes.
        sharp = [
            _rounded(scores_around(law, law.kinks).ravel() / b, 4 * factor.step_width(b))
            for law, b in loaded
            if factor.step_width(b) < _SHARP
        ]
        width = min((factor.step_width(b) for _, b in loaded), default=math.inf)
        # The start of a support is a kink that only a term with no randomness can feel.
        is_smooth = all(
            law.lower == law.upper
            or not (law.is_discrete or len(law.atoms[0]) or len(law.kinks) > (width > 0))
            for law in terms(apart(self._model))
        )
        jumps = np.unique(np.concatenate([np.empty(0), *sharp]))
        steps = Steps(math.inf if is_smooth else width, width / math.sqrt(self._joint.dim))
        return Grid(factor, steps, jumps[np.isfinite(jumps)])

    @cached_property
    def _rows(self) -> tuple[Floats, Floats] | None:
        """For many distinct short lists, matrices of their values and of the scores between."""
        laws = self._joint.marginals
        is_short = all(isinstance(law, Listed) and len(law.values) <= MAX_VALUES for law in laws)
        if (
            not is_short
            or len(self._kinds) < MANY
            or any(map(self._factor.is_fixed_by, self._loadings))
        ):
            return None
        width = max(len(law.atoms[0]) for law in laws)
        values, scores = np.zeros((len(laws), width)), np.full((len(laws), width + 1), np.inf)
        for row, law in enumerate(laws):
            assert isinstance(law, Listed)
            values[row, : len(law.values)] = law.values
            scores[row, : len(law.values) + 1] = listed_scores(law)
        return values, scores

    @cached_property
    def _outcomes(self) -> Outcomes | None:
        is_alone = unwrapped(self._model) is self._vector
        return Outcomes.of(self._joint.marginals) if is_alone else None

    def _conditional_sum(self, place: Place) -> Sum:
        if outcomes := self._outcomes:
            links = (Link(self._factor, place[b < 0], b, 0) for _, b in self._entries)
            return CountedSum(outcomes, list(map(listed_masses, outcomes.laws, links)))
        log_tail = (
            min(min(self._grid.log_tails(z)) for z in place) if max(map(abs, place)) > 20 else 0.0
        )
        vector: Model
        if self._rows is None:
            made = {
                (law, loading): conditional(
                    law, Link(self._factor, place[loading < 0], loading, log_tail), self._marks
                )
                for law, loading in self._kinds
            }
            vector = Independent(tuple(map(made.__getitem__, self._entries)))
        else:
            (values, scores), loadings = self._rows, self._loadings[:, None]
            z = np.where(loadings < 0, place[1], place[0])
            # A constant has the loading 0, and its one mass is 1 under any.
            loadings = np.where(np.isinf(scores[:, 1:2]), 0.5, loadings)
            link = Link(self._factor, z, loadings, log_tail)
            vector = sum_of_rows(values, np.exp(link.log_masses(scores[:, :-1], scores[:, 1:])))
        return self._with(vector)

    def _log_least(self, function: Function, u: Floats) -> Floats | None:
        """One term passes the threshold, while the others are at least their lower ends."""
        if function != "sf" or math.isinf(lower := self._model.lower):
            return None
        laws: list[Law] = [law for law, _ in self._kinds[:8] if not law.rests_on_a_sum]
        return np.max([u - np.inf, *(law.logsf(u - lower + law.lower) for law in laws)], axis=0)

    def logs(
        self,
        function: Function,
        u: Floats,
        rtol: float,
        log_slack: Floats,
        weight: Weight | None = None,
    ) -> Logs:
        blocks = (slice(start, start + _BLOCK) for start in range(0, len(u), _BLOCK))
        return Logs(
            *np.hstack([self._logs(function, u[k], rtol, log_slack[k], weight) for k in blocks])
        )

    def _logs(
        self, function: Function, u: Floats, rtol: float, log_slack: Floats, weight: Weight | None
    ) -> Logs:
        self.cause = _ROUGH
        if function in ("sf", "cdf") and weight is None:
            return self._tail(function, u, rtol, log_slack).result
        if function == "pmf" and weight is None:
            return self._masses(u, rtol, log_slack)
        cells = self._cells(function, u, rtol, np.minimum(log_slack, LOG_UNDERFLOW))
        index = self._joint.tail_index()
        growth = _GROWTH * (max(1 / (index - 1), 1) if index > 1 else 1)
        read = _Reader(self, function, u, weight)
        return self._noted(
            Integration(self._grid, read, rtol, log_slack, 0, cells=cells, growth=growth)
        ).result

    def _masses(self, u: Floats, rtol: float, log_slack: Floats) -> Logs:
        """The atoms are among those that the terms would have if they were independent."""
        found = Logs(*np.full((2, len(u)), -np.inf))
        loose = self._apart.logs(Query(u, "pmf", "both", {"rtol": 1e-3}))
        if (is_atom := (loose.result > -np.inf) | ~loose.converged).any():
            x, slack = u[is_atom], log_slack[is_atom]
            tails = _Reader(self, "sf", x - _gap(x), None), _Reader(self, "cdf", x + _gap(x), None)
            read = _Reader(self, "pmf", x, None)
            masses = self._noted(Integration(self._grid, read, rtol, slack, 0, tails=tails))
            found.value[is_atom], found.error[is_atom] = masses.result
        return found

    @cached_property
    def _apart(self) -> Sum:
        return self._with(self._joint.apart)

    def _with(self, vector: Model) -> Sum:
        """The model with this in the place of the joint law."""
        return self._solve(
            with_terms(self._model, lambda t: vector if t is self._vector else t, lambda node: node)
        )

    def _tail(self, function: Function, u: Floats, rtol: float, log_slack: Floats) -> Integration:
        way, least = 1 if function == "sf" else -1, self._log_least(function, u)
        read = _Reader(self, function, u, None)
        return self._noted(Integration(self._grid, read, rtol, log_slack, way, log_least=least))

    def _noted(self, integration: Integration) -> Integration:
        if integration.is_capped:
            self.cause = "the cap on work was reached"
        return integration

    def _cells(
        self, function: Function, u: Floats, rtol: float, slack: Floats
    ) -> list[Cell] | None:
        """Those of the smaller tail, which show where the sum crosses the threshold."""
        # The tail from just before an atom holds it.
        before = _gap(u) * (function == "pmf")
        upper = self._tail("sf", u - before, rtol, slack)
        is_lower = (upper.result.value > math.log(0.9)) & (function in ("pdf", "pmf"))
        if not is_lower.any():
            return upper.cells or None
        index = np.flatnonzero(is_lower)
        lower = self._tail("cdf", (u + before)[index], rtol, slack[index])
        for cell in lower.cells:
            cell.index = index[cell.index]
        kept = (cell.select(~is_lower[cell.index]) for cell in upper.cells)
        return [*(cell for cell in kept if len(cell.index)), *lower.cells]

    def sum_at(self, place: Place) -> Sum | None:
        """None if some term is at an end of its support there."""
        rising, falling = place
        place = (rising if self._has[0] else falling, falling if self._has[1] else rising)
        return self._sum_at(place) if math.isfinite(sum(place)) else None


class _Reader:
    """One function of the conditional sums, with a cap on work."""

    def __init__(
        self, route: CommonFactor, function: Function, u: Floats, weight: Weight | None
    ) -> None:
        self._route, self._function, self._u, self._weight = route, function, u, weight
        self._work = Budget(_MAX_READS)

    def _ask(self, total: Sum, u: Floats, rtol: float, slack: Floats, is_optional: bool) -> Answer:
        self._work.spend(1 if is_optional else _SLOW)
        kind = "sf" if self._function == "stop_loss" else self._function
        query = Query(u, kind, "both", {"rtol": rtol}, is_optional, slack)
        if self._weight is not None:
            return total.partial_means(*self._weight, query)
        return total.premiums(query) if self._function == "stop_loss" else total.logs(query)

    def __call__(self, place: Place, index: Ints, rtol: float, slack: Floats) -> Logs:
        u, value, error = self._u[index], np.full(len(index), -np.inf), np.full(len(index), np.inf)
        if (total := self._route.sum_at(place)) is None:
            return Logs(value, error)
        is_probability = self._function in ("sf", "cdf", "pmf") and self._weight is None
        error[is_probability & (slack + math.log(rtol) > 0)] = 0
        attempts = [(rtol, True)] + [(_LOOSER * rtol, True), (rtol, False)] * (rtol < 1e-4)
        for own, is_optional in attempts:
            if not len(left := np.flatnonzero(error == np.inf)):
                break
            found = self._ask(total, u[left], own, slack[left], is_optional)
            logs = found.result
            # A back end may give 0 for what is within its slack.
            of_zero = -np.inf if isinstance(total, CountedSum) else slack[left] + math.log(own)
            errors = np.where(logs == -np.inf, of_zero, logs + np.log(found.error))
            is_known = ~np.isnan(logs) & (errors < np.inf) & (found.converged | (logs > -np.inf))
            value[left[is_known]], error[left[is_known]] = logs[is_known], errors[is_known]
        return Logs(value, np.minimum(error, 0) if is_probability else error)
