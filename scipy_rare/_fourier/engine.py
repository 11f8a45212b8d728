"""Answer each threshold by the cheapest plan that meets the tolerance, or decline it.

A threshold's path through the plans depends on that threshold and the model alone, and so does
every table on it. The cache only saves time.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._model.tree import Model
from .._numerics.arrays import EPS, Bools, Floats, Ints
from .delays import Delays
from .grid import Grid
from .inversion import Band
from .kernels import Function
from .kink_table import KinkTable
from .samples import TermSamples, sample_terms
from .scales import LOG_UNDER_THE_FLOOR, Scales, scales_of
from .single_terms import WithSingleTerms
from .table import Limit, Reading, Table
from .tree import Tree
from .windows import MAX_WAVES, Plan, first_grid, split_for, window_for, window_numbers

Kept = TypeVar("Kept")
#: Given logs, their errors and the thresholds' indices, says which are good enough.
Judge = Callable[[Floats, Floats, Any], Bools]
#: The most waves, over all terms, in one grid, unless each has only the first waves; and the most
#: in all that the cache holds.
_MAX_WAVES_IN_ALL, _MAX_KEPT = 1 << 21, 1 << 19
#: Each part of a split has its own spectrum; with more waves the piecewise engine is quicker.
_MAX_SPLIT_WAVES = 16384
#: So many waves take about as much memory as the kinks of a window.
_KINKS = 1 << 14
#: Thresholds that are read together; their work arrays stay in the processor's cache.
BLOCK = 16384
#: Under this a tail is too near the terms' own underflow for any plan.
_LEAST = 1e-290
#: An error under this is rounding noise.
_NOISE = 1e-12
#: So many keys are quicker to pick out one by one than to sort.
_FEW = 12
#: For thresholds before and past `Scales.deep`.
_FIRST_PLANS = Plan(), Plan(zoom=1)


class Found(NamedTuple):
    """The logs of a function, NaN where declined, and its relative errors."""

    log: Floats
    error: Floats
    #: Arrays of the kinks near thresholds that needed them taken apart.
    kinks: list[Floats]


class Engine:
    """The transform engine for one model. Thresholds are those of the sum less `tree.offset`.

    Sums that differ only in the mean of a Poisson count may take their terms from one `source`.
    """

    def __init__(self, model: Model, source: Engine | None = None) -> None:
        self.tree, self._source = Tree(model), source
        self.takes_the_model = math.isfinite(self.tree.relative_error)
        self._kept: dict[Hashable, Any] = {}
        self._kept_waves = 0

    def _remembered(self, key: Hashable, waves: int, make: Callable[[], Kept]) -> Kept:
        """Threads may race here: what they make is equal, and only fills itself in later."""
        kept = self._kept
        if key not in kept:
            # A long list needs room for the samples of one window, and has none for more.
            if self._kept_waves + waves > _MAX_KEPT + Plan().waves * len(self.tree.terms):
                kept = self._kept = {}
                self._kept_waves = 0
            self._kept_waves += waves
            kept[key] = self._kept[key] = make()
        return kept[key]

    @property
    def kept_waves(self) -> int:
        """A measure of the memory that the cache takes."""
        return self._kept_waves

    def _samples(self, grid: Grid) -> list[TermSamples]:
        if self._source:
            shared = self._source._samples(grid)
            for term in shared:
                term.is_shared = True
            return shared
        size = grid.waves * len(self.tree.terms)
        return self._remembered(grid, size, lambda: sample_terms(self.tree, grid))

    def _delays(self, term: int, positions: tuple[float, ...]) -> Delays:
        if self._source:
            return self._source._delays(term, positions)
        law = self.tree.terms[term]
        return self._remembered((term, positions), _KINKS // 8, lambda: Delays(law, positions))

    @cached_property
    def scales(self) -> Scales:
        is_shared = bool(self._source) or any(term.shares_samples for term in self.tree.terms)
        return scales_of(self.tree, lambda top: self._samples(first_grid(top)), is_shared)

    def _band(self, number: int, plan: Plan) -> Band | None:
        if (window := window_for(number, self.scales, plan)) is None:
            return None
        window, sizes = split_for(window, self.tree, plan)
        if window.grid.waves > max(_MAX_WAVES_IN_ALL / len(self.tree.terms), Plan().waves):
            return None
        if sizes and window.grid.waves > _MAX_SPLIT_WAVES and not self.tree.has_corners:
            return None
        band = Band(self.tree, self._samples(window.grid), window, plan.upper, sizes, plan.zoom)
        return band if band.is_usable else None

    def table(self, function: Function, number: int, plan: Plan) -> Table | None:
        """The table of one window. A tail is the one on the plan's side."""
        if function in ("sf", "cdf"):
            function = "sf" if plan.upper else "cdf"

        def make() -> Table | None:
            plain = plan._replace(kinks=False)
            band = self._remembered((number, plain), plan.waves, lambda: self._band(number, plan))
            if band is None:
                return None
            if not plan.kinks:
                return band.table(function)
            kinks = self._remembered((number, plan), _KINKS, lambda: band.kinks(self._delays))
            table = self.table(function, number, plain)
            return band.with_kinks(table, function, kinks) if table and kinks else table

        return self._remembered((function, number, plan), plan.waves + _KINKS * plan.kinks, make)

    def evaluate(
        self,
        function: Function,
        u: Floats,
        judge: Judge,
        log_negligible: Floats | None = None,
        most_waves: int = MAX_WAVES,
    ) -> Found:
        """The function at positive thresholds.

        A tail that is not good enough, but is surely under ``exp(log_negligible)``, is given as 0.
        """
        call = _Call(self, function, u, judge, log_negligible, most_waves)
        for start in range(0, len(u) if self.takes_the_model else 0, BLOCK):
            index = np.arange(start, min(start + BLOCK, len(u)))
            if function == "sf" and self.scales.floor:
                index = call.past_the_floor(index)
            if function == "deficit":
                call.attempt(Plan(upper=False, zoom=1), index)
                continue
            for is_deep, group in _groups(u[index] > self.scales.deep, index):
                call.attempt(_FIRST_PLANS[is_deep], group)
        return call.found


class _Call:
    """The thresholds of one call, on their way through the plans."""

    def __init__(
        self,
        engine: Engine,
        function: Function,
        u: Floats,
        judge: Judge,
        log_negligible: Floats | None,
        most_waves: int,
    ) -> None:
        self.log_negligible, self.most_waves = log_negligible, most_waves
        self.engine, self.function, self.u, self.judge = engine, function, u, judge
        self.found = Found(u * np.nan, u * np.inf, [])

    def past_the_floor(self, index: Ints) -> Ints:
        """Settle where the sf is 1 to rounding, and return the other indices."""
        error = np.full(len(index), math.exp(LOG_UNDER_THE_FLOOR))
        is_under = self.u[index] <= self.engine.scales.floor
        settled = is_under & self.judge(np.zeros(len(index)), error, index)
        self.found.log[index[settled]], self.found.error[index[settled]] = 0, error[0]
        return index[~settled]

    def attempt(self, plan: Plan, index: Ints) -> None:
        numbers = window_numbers(self.u[index], self.engine.scales, plan)
        for number, group in _groups(numbers, index):
            if (table := self.engine.table(self.function, number, plan)) is not None:
                self._read(table, plan, group)

    def _is_other_tail(self, plan: Plan) -> bool:
        return self.function == ("cdf" if plan.upper else "sf")

    def _read(self, table: Table, plan: Plan, index: Ints) -> None:
        value, error, panel = table.read(self.u[index])
        if table.log_scale:
            error += _LEAST
        is_other = self._is_other_tail(plan)
        if self.function in ("sf", "cdf") and plan.upper and not table.log_scale:
            _snap_to_one(value, error, is_other)
        if isinstance(table, KinkTable):
            self.found.kinks.append(table.kinks.position)
        elif isinstance(table, WithSingleTerms):
            self.found.kinks.extend(table.atoms_near(self.u[index]))
        log, per_error = _logs(value, table.log_scale, is_other)
        relative = (error + table.oscillation(panel, sharp=False)) * per_error
        if np.count_nonzero(good := self.judge(log, relative, index)) == len(index):
            self.found.log[index], self.found.error[index] = log, relative
            return
        # The sharp bound on oscillation takes a transform, so it is made only where it may help.
        if np.count_nonzero(hopeful := ~good & self.judge(log, error * per_error, index)):
            error[hopeful] += table.oscillation(panel[hopeful], sharp=True)
            relative[hopeful] = (error * per_error)[hopeful]
            good = self.judge(log, relative, index)
        done, left = good.nonzero()[0], (~good).nonzero()[0]
        self.found.log[index[done]], self.found.error[index[done]] = log[done], relative[done]
        if len(left):
            self._pass_on(table, plan, index[left], Reading(value[left], error[left], panel[left]))

    def _pass_on(self, table: Table, plan: Plan, index: Ints, reading: Reading) -> None:
        """Send each threshold that fell short to the plan that may lower its error."""
        (value, error, panel), is_other = reading, self._is_other_tail(plan)
        # At best, the table's function is as far from 0 and 1 as its error allows.
        best = np.fmax(value - error, 0) if is_other else np.fmax(value + error, _LEAST)
        log, per_error = _logs(best, table.log_scale, is_other)
        is_too_deep = ~self.judge(log, table.rounding(panel) * per_error, index)
        if self.function == "pdf":
            turns = self.u[index] < self.engine.scales.centre
        else:
            turns = (value - error > 0.5) & (self.function != "stop_loss" and not table.log_scale)
        limits = table.limits(panel, error, is_too_deep)
        if table.log_scale:
            # The window spans more than the range of floats.
            limits[error < _LEAST / EPS] = Limit.DEPTH
        cases = limits * 2 + (turns & plan.upper)
        # A density on a kink has an infinite error.
        is_lost = plan.kinks & np.isinf(error)
        if plan.upper and not table.log_scale:
            is_lost |= np.abs(value) + error < _LEAST
        if self.log_negligible is not None:
            most = (
                np.log(np.abs(value) + error + table.oscillation(panel, sharp=False))
                + table.log_scale
            )
            is_nothing = (most < self.log_negligible[index]) & (not is_other)
            self.found.log[index[is_nothing]], self.found.error[index[is_nothing]] = -np.inf, 0
            is_lost |= is_nothing
        for case, group in _groups(cases[~is_lost], index[~is_lost]):
            following = plan.following(Limit(case // 2), bool(case % 2))
            if following is not None and following.waves <= self.most_waves:
                self.attempt(following, group)


def _snap_to_one(sf: Floats, error: Floats, is_other: bool) -> None:
    """A probability that is 1 within its rounding is made 1, so that noise cannot make it rise."""
    rest = sf if is_other else 1 - sf
    if np.count_nonzero(is_one := rest < error):
        is_one &= rest < _NOISE
        error[is_one] += np.abs(rest[is_one])
        sf[is_one] = not is_other


def _logs(value: Floats, log_scale: float, is_other: bool) -> tuple[Floats, Floats]:
    """The log of a table's function or of 1 less it, and its relative error for a unit error."""
    if is_other:
        other = np.maximum(value, 0) * math.exp(log_scale)
        return np.log1p(-other), math.exp(log_scale) / np.maximum(1 - other, 0)
    return np.log(value) + log_scale if log_scale else np.log(value), 1 / np.maximum(value, 0)


def _groups(keys: Ints | Bools, index: Ints) -> list[tuple[int, Ints]]:
    """Each distinct key, with the entries of `index` that have it."""
    if len(keys) <= _FEW:
        distinct = set(keys.tolist())
    elif (greatest := int(keys.max())) - (least := int(keys.min())) < _FEW:
        distinct = set(range(least, greatest + 1))
    else:
        order = keys.argsort(kind="stable")
        starts = np.flatnonzero(np.diff(keys[order])) + 1
        return [(int(keys[part[0]]), index[part]) for part in np.split(order, starts)]
    if len(distinct) == 1:
        return [(distinct.pop(), index)]
    return [(key, group) for key in distinct if len(group := index[(keys == key).nonzero()])]
