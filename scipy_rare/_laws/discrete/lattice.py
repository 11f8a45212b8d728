"""A law on the integers that is known by a formula for its pmf.

Its tails and moments are sums of that, since SciPy's own are often one less a sum of every value,
or a sum that stops at the first gap.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._numerics.arrays import EPS, Floats, Ints
from ..._numerics.logspace import LOG_NORMAL, log1mexp, log_sum
from ..density.profile import whole_if_close
from ..density.source import Size
from ..sampling import Choice
from .base import Discrete
from .cells import FARTHEST, Cells, knots_about, log_cell, summed

#: The relative accuracy of a tail that reaches past the values tabulated one by one.
_ACCURACY = 1e-6
#: The error of a tail index that is read off a pmf.
_INDEX_ERROR = 1e-5
#: A power is fitted here at the farthest, where a difference of log-gammas still has eight digits,
#: and only if the pmf has not underflowed before the second. Its slope may change by the third.
_FITTED_AT, _LEAST_FITTED, _STEADY = 2.0**24, 1e4, 1e-2
#: A support of no more values is taken whole. A longer one is probed at these distances.
_SHORT, _PROBES = 256, np.unique(np.geomspace(1, 2.0**45, 200).round())
#: A value that is this near to a point of the lattice is that point.
_SLACK = 1e-6


class Pmf(ABC):
    """A pmf as its author gave it."""

    support: tuple[float, float]
    #: The name in `scipy.stats`, and the shapes, if it is one of SciPy's.
    family: str | None = None
    shapes: tuple[float, ...] = ()
    #: The log of the mass under which the formula gives 0, or noise.
    log_floor = -math.inf

    @abstractmethod
    def logpmf(self, k: Floats) -> Floats: ...

    def moments(self) -> tuple[float, float]:
        """The mean and the variance by a formula, or NaN."""
        return math.nan, math.nan


class _Power(NamedTuple):
    """Past `far`, a log mass is ``height + (alpha + 1) log(s) + bend (s - 1)``, s = far / |k|."""

    far: float
    height: float
    alpha: float
    bend: float


class Lattice(Discrete):
    """`offset` plus an integer with this pmf."""

    def __init__(self, pmf: Pmf, offset: float = 0.0) -> None:
        self.pmf, self.offset = pmf, offset
        self.lower, self.upper = (end + offset for end in pmf.support)

    @property
    def is_integer_valued(self) -> bool:
        return not self.offset % 1

    @property
    def typical(self) -> float:
        return self.offset + float(self._cells.knots[self._cells.heights.argmax()])

    @property
    def amounts(self) -> Floats:
        first = self.lower if math.isfinite(self.lower) else self.offset
        return np.array([first] if self.lower == self.upper else [first, first + 1])

    def bulk(self, depth: float) -> tuple[float, float, float]:
        lower, upper = self.pmf.support
        if upper - lower <= _SHORT:
            return self.lower, self.upper, -math.inf
        if self.pmf.family and not self._powers:
            # SciPy's laws fall steadily from their centre, so a few probes save all the cells.
            k = (self._centre + _PROBES * np.array([[-1], [1]])).clip(lower, upper)
            logs = self._stated(k.ravel()).reshape(k.shape) + np.log(_PROBES)
            last = np.where(logs > -depth, np.arange(1, len(_PROBES) + 1), 0).max(axis=1)
            low, high = k[[0, 1], last.clip(max=len(_PROBES) - 1)].tolist()
            log_rest = -depth + 2 if (low, high) != (lower, upper) else -math.inf
            log_rest = max(log_rest, min(self.pmf.log_floor + 10, log_rest + depth))
            return low + self.offset, high + self.offset, log_rest
        low, high = float(self.ilogcdf(-depth)), float(self.ilogsf(-depth))
        outside = (
            self.logcdf(low - 0.5),
            self.logsf(high),
            *map(self.log_unaccounted, (False, True)),
        )
        return low, high, log_sum(np.array(outside))

    def _integers(self, low: float, high: float) -> tuple[float, float]:
        """The first and the last from `low` to `high`, which may have been rounded."""
        first, last = np.ceil(low - self.offset - _SLACK), np.floor(high - self.offset + _SLACK)
        return max(float(first), self.pmf.support[0]), min(float(last), self.pmf.support[1])

    def count_between(self, low: float, high: float) -> float:
        first, last = self._integers(low, high)
        return max(last - first + 1, 0)

    def points(self, low: float, high: float, grain: float = 0.0) -> tuple[Floats, Floats]:
        first, last = self._integers(low, high)
        if grain < 2 or last <= first:
            k = np.arange(first, last + 1)
            logs = self._log_mass(k)
        else:
            knots = self._cells.knots
            inner = knots[(knots > first) & (knots <= last)]
            edges = np.union1d(np.arange(first, last + 1, np.floor(grain)), [*inner, last + 1])
            heights, widths = self._log_mass(edges), np.diff(edges)
            logs = log_cell(self._log_mass, edges[:-1], widths, heights[:-1], heights[1:])[0]
            # A run's mean lies off its middle by its variance times the slope of the log.
            slopes = np.nan_to_num(np.diff(heights) / widths, posinf=0, neginf=0)
            k = edges[:-1] + (widths - 1) * (0.5 + np.clip(slopes * (widths + 1) / 12, -0.5, 0.5))
        has_mass = logs > -np.inf
        return k[has_mass] + self.offset, logs[has_mass] - math.log1p(self.defect)

    @property
    def modes(self) -> Floats:
        return np.array([[self.offset], [1.0]])

    @property
    def relative_error(self) -> float:
        return _ACCURACY

    def tail_index(self, direction: int = 1) -> float:
        power = self._powers.get(direction)
        return whole_if_close(power.alpha, _INDEX_ERROR) if power else math.inf

    def _stated(self, k: Floats) -> Floats:
        # No mass exceeds 1; far out, differences of log-gamma functions can say that one does.
        found = self.pmf.logpmf(k)
        return np.where(found <= 4 * EPS, found, -np.inf)

    def stated_logpmf(self, x: Floats) -> Floats:
        return self._stated(x - self.offset) - math.log1p(self.defect)

    @cached_property
    @np.errstate(all="ignore")
    def _powers(self) -> dict[int, _Power]:
        """For each direction in which the tail is a power, the formula that takes over far out."""
        found = {}
        for way in (-1, 1):
            if math.isfinite(self.pmf.support[way > 0]):
                continue
            ladder = np.floor(np.geomspace(_LEAST_FITTED, _FITTED_AT, 12) + 0.5)
            if not len(sound := ladder[self._stated(way * ladder) > LOG_NORMAL]):
                continue
            far = float(sound[-1])
            share = far / np.floor(far / np.array([256.0, 16.0, 1.0]))
            heights = self._stated(np.round(way * far / share))
            slopes = np.diff(heights) / np.diff(np.log(share))
            if abs(slopes[1] - slopes[0]) < _STEADY * (slopes[1] - 1):
                columns = np.column_stack([np.log(share[:2]), share[:2] - 1])
                slope, bend = np.linalg.solve(columns, heights[:2] - heights[2])
                found[way] = _Power(far, heights[2], slope - 1, bend)
        return found

    def _log_mass(self, k: Floats) -> Floats:
        found = np.full(len(k), np.nan)
        for way, (far, height, alpha, bend) in self._powers.items():
            beyond = way * k > far
            share = far / np.abs(k[beyond])
            found[beyond] = height + (alpha + 1) * np.log(share) + bend * (share - 1)
        near = np.isnan(found)
        found[near] = self._stated(k[near])
        return found

    @cached_property
    def _centre(self) -> float:
        """The mean if there is a formula for it, and else by zooming in on the largest mass."""
        lower, upper = self.pmf.support
        if math.isfinite(mean := self.pmf.moments()[0]) and not self._powers:
            return float(np.clip(round(mean), lower, upper))
        steps = np.append(0, np.geomspace(1, 2.0**40, 400).round())
        k = np.unique((np.clip(0, lower, upper) + np.append(-steps, steps)).clip(lower, upper))
        if not (heights := self._log_mass(k)).max() > -np.inf:
            return float(np.clip(0, lower, upper))
        # Each zoom is 32 times as fine, so seven of them reach single values.
        for _ in range(7):
            best = int(heights.argmax())
            between = np.linspace(k[max(best - 1, 0)], k[min(best + 1, len(k) - 1)], 65).round()
            heights = self._log_mass(k := np.union1d(between, k[best]))
        return float(k[heights.argmax()])

    def _summed(self, function: Callable[[Floats], Floats], order: int, *centres: float) -> Cells:
        """Of a function that is the pmf times about ``|k|**order``."""
        knots = knots_about(function, *self.pmf.support, (self._centre, *centres))
        cells = summed(function, knots)
        for way, power in self._powers.items():
            if cells.heights[end := -(way > 0)] > -np.inf:
                beyond = cells.heights[end] + np.log(FARTHEST) - np.log(power.alpha - order)
                cells.sums[end] = np.logaddexp(cells.sums[end], beyond)
        return cells

    @cached_property
    @np.errstate(all="ignore")
    def _cells(self) -> Cells:
        return self._summed(self._log_mass, 0)

    @cached_property
    def _log_total(self) -> float:
        if not math.isfinite(total := log_sum(self._cells.sums)):
            raise ValueError(f"The pmf of {self} is zero or NaN wherever it was looked at.")
        return total

    @cached_property
    @np.errstate(all="ignore")
    def defect(self) -> float:
        if self.pmf.family:
            return 0.0
        cells, defect = self._cells, math.expm1(self._log_total)
        error = (np.exp(cells.sums) * cells.errors).sum() + 64 * EPS
        return defect if abs(defect) > 10 * error else 0.0

    @np.errstate(all="ignore")
    def log_unaccounted(self, upper: bool) -> float:
        """What a formula that has a floor may hide past its last mass."""
        if self.pmf.log_floor == -math.inf or self._powers.get(1 if upper else -1):
            return -math.inf
        cells = self._cells
        edge = np.flatnonzero(cells.heights > -np.inf)[-upper]
        # A pmf that stops while it is still well above its floor has simply ended.
        has_sunk = cells.heights[edge] < self.pmf.log_floor + 10
        length = abs(cells.knots[edge] - self._centre) + 1
        return self.pmf.log_floor + math.log(length) if has_sunk else -math.inf

    @cached_property
    @np.errstate(all="ignore")
    def _log_tails(self) -> tuple[Floats, Floats]:
        """The mass of the cells before, and from, each knot."""
        sums = self._cells.sums - self._log_total
        before = np.append(-np.inf, np.logaddexp.accumulate(sums))
        onward = np.append(np.logaddexp.accumulate(sums[::-1])[::-1], -np.inf)
        return before.clip(max=0), onward.clip(max=0)

    def _locate(self, x: Floats) -> tuple[Floats, Ints]:
        """The last integer up to x, in spite of a rounded `offset`, and the knots up to it."""
        k = np.round(x - self.offset)
        k -= k + self.offset > x
        return k, self._cells.knots.searchsorted(k, "right")

    def logpmf(self, x: Floats) -> Floats:
        k, passed = self._locate(x)
        found = self._cells.heights[passed - 1]
        on_lattice, between = k + self.offset == x, self._cells.knots[passed - 1] != k
        found[between | ~on_lattice] = -np.inf
        if (rows := between & on_lattice & np.isfinite(x)).any():
            found[rows] = self._log_mass(k[rows])
        return found - self._log_total

    @cached_property
    @np.errstate(all="ignore")
    def log_mass_at_lower(self) -> float:
        if math.isinf(self.lower):
            return -math.inf
        log = float(self._stated(np.array(self.pmf.support[:1]))[0]) - math.log1p(self.defect)
        return log if log < -1e-3 else float(log1mexp(self.logsf(self.lower)))

    def _log_tail(self, x: Floats, upper: bool) -> Floats:
        cells, (k, passed) = self._cells, self._locate(x)
        found, cell = self._log_tails[upper][passed], np.maximum(passed - 1, 0)
        is_cut = (passed > 0) & (k + 1 < cells.knots[cell] + cells.widths[cell])
        if not len(rows := np.flatnonzero(is_cut & (cells.widths[cell] > 1))):
            return found
        cut, cell = k[rows] + 1, cell[rows]
        if upper:
            whole, start, stop = found[rows], cut, cells.knots[cell + 1]
            heights = self._log_mass(cut), cells.heights[cell + 1]
        else:
            whole, start, stop = self._log_tails[0][cell], cells.knots[cell], cut
            heights = cells.heights[cell], self._log_mass(cut)
        run = log_cell(self._log_mass, start, stop - start, *heights)[0]
        found[rows] = np.logaddexp(whole, run - self._log_total).clip(max=0)
        return found

    def _quantile(self, log_tail: Floats, upper: bool) -> Floats:
        """To the nearest knot."""
        knots, tails = self._cells.knots, self._log_tails[upper]
        if upper:
            cell = len(knots) - tails[::-1].searchsorted(log_tail, "right")
        else:
            cell = tails.searchsorted(log_tail) - 1
        return self.offset + knots.take(cell, mode="clip")

    @cached_property
    def _choice(self) -> Choice:
        cumulative = np.exp(self._log_tails[0][1:])
        return Choice(cumulative[: cumulative.searchsorted(cumulative[-1])])

    @np.errstate(all="ignore")
    def sample(self, size: Size, rng: np.random.Generator) -> Floats:
        """By inversion: SciPy's own draws are slow for many laws, and stop at 2**63."""
        cells, cell = self._cells, self._choice(size, rng)
        values, is_wide = cells.knots.take(cell), (cells.widths > 1).take(cell)
        wide = cell[is_wide]
        width, share = cells.widths[wide], rng.random(len(wide))
        fall = cells.heights[wide + 1] - cells.heights[wide]
        share = np.where(fall == 0, share, np.log1p(share * np.expm1(fall)) / fall)
        values[is_wide] += np.fmin(np.floor(share * width), width - 1)
        return values + self.offset

    def _reported_moments(self) -> tuple[float, float]:
        mean, var = self.pmf.moments()
        return mean + self.offset, var

    def log_expectation(
        self, log_function: Callable[[Floats], Floats], order: int, centre: float
    ) -> float:
        def function(k: Floats) -> Floats:
            return self._log_mass(k) + log_function(k + self.offset)

        cells = self._summed(function, order, float(np.floor(centre - self.offset)))
        return log_sum(cells.sums) - self._log_total
