"""Quantiles: the least point at which a table's tail has reached a level."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._numerics.arrays import EPS, Bools, Floats
from .._numerics.budget import Budget, BudgetExceededError
from .._numerics.decimals import TYPED
from .._numerics.logspace import log_difference
from .aiming import depth_for
from .engine import MAX_WORK, Engine
from .shell_sizes import first_size, size_of_one_jump
from .spans import Sizes
from .tables import Logs, Table
from .tilting import bound_on_quantile
from .units import TIED

#: The most times that the tables for one level are aimed anew.
_MAX_AIMS = 12
#: A new aim lies past a table by no more than so many times its distance from 0.
_STRIDES = 4
#: The work that goes into the search for one level, besides its tables.
_AIMING = 4e5
#: A tail that is within its error of the level has reached it, if that error is under this share.
_ROUNDING = 1e-11
#: In logs: an error that is not so far under its value is only a guess, and counts as so much more.
_DIGITS, _DOUBT = 3.0, 1.0
#: Off a lattice, these shares of the tolerance are tried as the error.
_SHARES = np.array([1e-3, 0.03, 0.3, 0.99, 30, 1e3, 3e4])
#: Then these errors are, as a rough quantile with a warning is better than none.
_ROUGH = np.array([1e-3, 0.03])
#: The search goes on to this share of it.
_FINEST = 1e-4
#: A table whose reading takes more searches than this is read at as few points as can be. The
#: bracket must then halve within so many steps.
_DEAR, _PATIENCE = 100, 3
#: So many points and searches take about as long as a call to read them.
_AT_ONCE = 512
#: For a sum of both signs, a quantile under this share of a window counts as that large.
_NEAR_ZERO = 1e-2
#: A window counts as at least so many times as wide as the body of a term.
_SPREADS = 10


class Search:
    """For tails on one `way` of the median. A level that is 1 less another is off by `slack`."""

    def __init__(
        self,
        engine: Engine,
        levels: Floats,
        slack: Floats,
        way: int,
        rtol: Callable[[Table], float],
    ) -> None:
        self.engine, self.way, self.rtol = engine, way, rtol
        self._logs = np.log(levels + way * (slack + TYPED * levels))
        #: The quantiles in the engine's units, and their relative errors.
        self.y, self.error = np.full(len(levels), np.nan), np.full(len(levels), np.inf)
        #: What each error is relative to.
        self.size = np.ones(len(levels))
        self.is_good = np.zeros(len(levels), dtype=bool)
        for table in engine.kept(False):
            self._solve(table)
        work = Budget(MAX_WORK)
        self.is_capped = False
        try:
            for target in np.argsort(-levels).tolist():
                if not self.is_good[target]:
                    work.spend(_AIMING)
                    self._pursue(target, work)
        except BudgetExceededError:
            self.is_capped = True

    def _guess(self, log_level: float) -> float:
        """Chernoff's bound, for terms that are cut where one of them is as rare as the level.

        It is too loose for a sum that has shells, whose tail is about that of its largest term.
        """
        cutter, way = self.engine.cutter, self.way
        depth = depth_for(log_level)
        ends = cutter.bulks(max(1 - log_level, 3))[int(way > 0)]
        far = way * float((way * ends).max())
        if way > 0 and self.engine.ends[0] >= 0:
            cut = cutter.cut(0, far, depth)
        else:
            # The other side may be heavy, and is then cut far past the bulk.
            centre, size = cutter.typical
            reach = 4 * (abs(centre) + size * cutter.occurrences.sum())
            if first_size(cutter, centre + far, way, 0):
                return centre + way * size_of_one_jump(cutter, log_level, way)
            size = max(way * far, size)
            sizes = Sizes(way, size, size)
            cut = cutter.cut(min(-reach, far), max(reach, far), depth, sizes=sizes)
        assert cut.root is not None
        guess = bound_on_quantile(cut.root, log_level, way, self.engine.aimer.tilts(cut, far))
        return min(max(guess if math.isfinite(guess) else far, cut.root.low), cut.root.high)

    def _pursue(self, target: int, work: Budget) -> None:
        y, depth = self._guess(float(self._logs[target])), depth_for(self._logs[target])
        least, most = self.engine.ends
        for _ in range(_MAX_AIMS):
            aim = float(np.floor(y)) - (self.way > 0) if self.engine.units.is_lattice else y
            for table in self.engine.tables("tail", aim, self.way, work, depth):
                found = self._solve(table)[target]
                if self.is_good[target]:
                    return
                # More effort is in vain until the table is aimed near the quantile.
                onward = self._next_aim(table, y, found, float(self._logs[target]))
                if onward != y and least <= y <= most:
                    least, most = (y, most) if onward > y else (least, y)
                    if not least < onward < most and math.isfinite(most - least):
                        onward = (least + most) / 2
                    if abs(onward - y) > self.engine.units.is_lattice / 2:
                        y = onward
                        break
            else:
                return

    def _next_aim(self, table: Table, y: float, found: float, log_level: float) -> float:
        low, high = max(table.low, table.cut.low), min(table.high, table.cut.high)
        if math.isinf(found):
            edge, is_cut = (
                (high, high == table.cut.high) if found > 0 else (low, low == table.cut.low)
            )
            stride = abs(edge) + self.engine.cutter.typical[1]
            further = self._extrapolated(table, y, edge, log_level) * math.copysign(1, found)
            further = min(further, _STRIDES * stride) if further > 0 else stride * is_cut
            onward = edge + math.copysign(further, found)
            return min(max(onward, self.engine.ends[0]), self.engine.ends[1])
        is_near = not abs(found - y) > 0.02 * min(high - low, abs(y))
        return y if is_near else found

    def _extrapolated(self, table: Table, y: float, edge: float, log_level: float) -> float:
        """How far past the edge the log odds reach the level's, or NaN if they are not known."""
        value, error = self._tail(table, np.array([y, (y + edge) / 2]))
        logs = np.append(np.where(error < value - _DIGITS, value, np.nan), log_level)
        near, far, level = logs - log_difference(np.zeros(3), logs)
        return float(((level - far) / (far - near) - 1) * (edge - y) / 2)

    def _tail(self, table: Table, y: Floats) -> Logs:
        """The one that is searched. Outside the support it is exact."""
        value, error = table.read("tail", y)
        if table.way != self.way:
            value = log_difference(np.zeros(len(y)), value)
        is_below, is_above = y < self.engine.ends[0], y >= self.engine.ends[1]
        outside = np.where(is_below == (self.way > 0), 0, -np.inf)
        return Logs(
            np.where(is_below | is_above, outside, value),
            np.where(is_below | is_above, -np.inf, error),
        )

    def _range(self, found: Logs) -> tuple[Floats, Floats]:
        value, error = found
        error = error + _DOUBT * (error > value - _DIGITS)
        return log_difference(value, error), np.logaddexp(value, error)

    def _is_tied(self, found: Logs, logs: Floats) -> Bools:
        least, most = self._range(found)
        return (found.error < logs + math.log(_ROUNDING)) & (least <= logs) & (logs <= most)

    def _reached(self, found: Logs, logs: Floats) -> tuple[Bools, Bools, Bools]:
        """Whether each level is reached: by the value, surely, and surely not."""
        value, (least, most), is_tied = found.value, self._range(found), self._is_tied(found, logs)
        if self.way > 0:
            return (value <= logs) | is_tied, (most <= logs) | is_tied, least > logs
        return (value >= logs) | is_tied, (least >= logs) | is_tied, most < logs

    def _solve(self, table: Table) -> Floats:
        """Keep what the table gives. Return its places, which are infinite for those beyond it."""
        places, index = np.full(len(self.y), np.nan), np.flatnonzero(~self.is_good)
        first, last = max(table.low, table.cut.low), min(table.high, table.cut.high)
        units, logs = self.engine.units, self._logs[index]
        if units.is_lattice:
            first, last = np.ceil(first) - 1, np.floor(last)
        if not len(index) or first >= last:
            return places
        rtol = self.rtol(table)
        low, high = self._bisected(table, first, last, logs, rtol)
        y = high if units.is_lattice else table.snapped(low, high)
        size = self._size(table, y)
        error = self._error(table, low, high, logs, rtol, size)
        if not units.is_lattice:
            error += np.where(y != high, TIED, (high - low) / size)
        better = error < self.error[index]
        self.y[index[better]], self.error[index[better]] = y[better], error[better]
        self.size[index[better]] = size[better]
        self.is_good[index] = error <= rtol
        is_beyond = ~self._reached(self._tail(table, high), logs)[0] & (high == last)
        places[index] = np.where(is_beyond, np.inf, np.where(low == first, -np.inf, y))
        return places

    def _size(self, table: Table, y: Floats) -> Floats:
        """What a quantile's error is relative to. Next to 0 it has no such error to speak of."""
        units, (lower, upper) = self.engine.units, self.engine.ends
        origin = units.offset / units.step
        if units.is_lattice or not lower < -origin < upper:
            return np.abs(y + origin)
        width = max(table.high - table.low, _SPREADS * self.engine.cutter.spread)
        return np.maximum(np.abs(y + origin), _NEAR_ZERO * width)

    def _is_past(self, table: Table, found: Logs, logs: Floats) -> tuple[Bools, Bools]:
        """Whether each point counts as past its quantile, and whether its value says nothing."""
        by_value, surely, surely_not = self._reached(found, logs)
        # Toward its near end, a table's values drown in their errors.
        is_drowned = ~surely & ~surely_not & (found.error > np.maximum(found.value - 1, logs))
        return np.where(is_drowned, table.way < 0, by_value), is_drowned

    def _halved(
        self, table: Table, low: Floats, high: Floats, logs: Floats, times: int
    ) -> tuple[Floats, Floats]:
        """The brackets after so many halvings."""
        y = np.linspace(low, high, 2**times + 1, axis=1)
        y = np.floor(y) if self.engine.units.is_lattice else y
        is_past = self._is_past(table, self._tail(table, y.ravel()), logs.repeat(y.shape[1]))[0]
        is_past = (is_past.reshape(y.shape) & (y > low[:, None])) | (y >= high[:, None])
        rows, start = np.arange(len(y)), np.zeros(len(y), dtype=np.intp)
        for power in range(times - 1, -1, -1):
            start += 2**power * ~is_past[rows, start + 2**power]
        return y[rows, start], y[rows, start + 1]

    def _bisected(
        self, table: Table, first: float, last: float, logs: Floats, rtol: float
    ) -> tuple[Floats, Floats]:
        """Two points next to each other, between which the table's values reach each level."""
        units = self.engine.units
        low, high = np.full(len(logs), first), np.full(len(logs), last)
        # A call costs as much as many cheap points do, so one reads those of several halvings.
        halvings = int(math.log2(max(_AT_ONCE / len(logs) / max(table.work, 1), 1)))
        # The log tail less the level's at the two ends, where it is known, and earlier widths.
        gaps = np.full((2, len(logs)), np.nan)
        widths = [np.full(len(logs), np.inf)] * _PATIENCE
        was_reached = np.zeros(len(logs), dtype=bool)
        while True:
            middle = (low + high) / 2
            finest = _FINEST * rtol * self._size(table, middle) + EPS * (last - first)
            # Neighbouring floats have nothing between them.
            finest = np.maximum(finest, 2 * EPS * np.abs(middle))
            if units.is_lattice:
                middle, finest = np.floor(middle), 1 + EPS * np.abs(middle)
            if not len(going := np.flatnonzero(high - low > finest)):
                return low, high
            if halvings > 1:
                low[going], high[going] = self._halved(
                    table, low[going], high[going], logs[going], halvings
                )
                continue
            widths.append(high - low)
            if table.work > _DEAR:
                # False position, as long as it does as well as halving.
                share = gaps[0] / (gaps[0] - gaps[1])
                is_fast = (share >= 0) & (share <= 1) & (widths[-1] > 4 * finest)
                is_fast &= widths[-1] < widths[-1 - _PATIENCE] / 2
                secant = np.clip(low + share * widths[-1], low + finest / 2, high - finest / 2)
                middle = np.where(is_fast, secant, middle)
                if units.is_lattice:
                    middle = middle.round().clip(low + 1, high - 1)
            found = self._tail(table, middle[going])
            reached, is_drowned = self._is_past(table, found, logs[going])
            # An end that stays twice counts for half, as in the Illinois method.
            gaps[1 - reached, going] /= 1 + (reached == was_reached[going])
            gap = found.value - logs[going]
            gaps[0 + reached, going] = np.where(is_drowned | np.isinf(gap), np.nan, gap)
            was_reached[going] = reached
            high[going[reached]], low[going[~reached]] = (
                middle[going[reached]],
                middle[going[~reached]],
            )

    def _error(
        self, table: Table, low: Floats, high: Floats, logs: Floats, rtol: float, size: Floats
    ) -> Floats:
        """The least relative distance at which the level is surely not reached, and surely is."""
        error, is_open = np.full(len(low), np.inf), np.ones(len(low), dtype=bool)
        is_lattice = self.engine.units.is_lattice
        for share in (0.0, *(_SHARES * rtol).tolist(), *_ROUGH[_SHARES[-1] * rtol * 2 < _ROUGH]):
            if not len(index := np.flatnonzero(np.isinf(error) | (is_open & (share <= rtol)))):
                break
            step = np.floor(share * size[index]) if is_lattice else share * size[index]
            found = self._tail(table, np.append(low[index] - step, high[index] + step))
            _, is_after, is_before = self._reached(found, np.tile(logs[index], 2))
            is_held = is_before[: len(index)] & is_after[len(index) :]
            # A tie marks a flat stretch only if the tail does not leave the level close by.
            is_tied = self._is_tied(found, np.tile(logs[index], 2))[len(index) :] & (not is_lattice)
            error[index[is_held & (np.isinf(error[index]) | ~is_tied)]] = share
            is_open[index] = ~is_held | is_tied
        return error
