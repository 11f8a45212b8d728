"""The adapter: all that the rest of the package knows of an input law."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, Never

import numpy as np

from .._numerics.arrays import Floats
from .._numerics.budget import Budget
from .._numerics.cumulative import log_moment
from .._numerics.fitting import Goal
from .._numerics.logspace import log_sum
from .mending import FarEnd, find_far_end
from .sources import Classic, NewStyle, Source, describe, is_frozen
from .tabulation import tabulate


class Term:
    """One continuous law, frozen or new-style, whose arguments have been checked.

    Tails are never taken from the law's own ``sf`` or ``isf``, which often fail far out. They
    are integrals of its log-density, and that is extended past the point where it underflows.
    """

    nesting = 0

    def __init__(self, law: Any) -> None:
        self.law = law
        self.source: Source = Classic(law) if is_frozen(law) else NewStyle(law)
        self.family, self.shapes = self.source.family, self.source.shapes
        self.loc, self.scale = self.source.loc, self.source.scale
        self.lower, self.upper = (self.loc + self.scale * z for z in self.source.support)

    def __repr__(self) -> str:
        return describe(self.law)

    def terms(self) -> Iterator[Term]:
        yield self

    def repetitions(self) -> Iterator[Never]:
        return iter(())

    def draws_per_sample(self) -> float:
        return 1.0

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        return self.loc + self.scale * self.source.sample(size, rng)

    @cached_property
    def log_mass_at_lower(self) -> float:
        position, log_mass = self.source.atoms()
        return log_sum(log_mass[position == self.source.support[0]])

    @cached_property
    def breakpoints(self) -> Floats:
        """The finite ends of the support and the known kinks and atoms, in standard units."""
        lower, upper = self.source.support
        known = np.concatenate([self.source.breakpoints(), self.source.atoms()[0], [lower, upper]])
        return np.unique(known[np.isfinite(known) & (known >= lower) & (known <= upper)])

    @cached_property
    def peaks(self) -> Floats:
        """The position and width of each hump, as two rows, in standard units."""
        found = np.array([(b, (c - a) / 1.35) for a, b, c in self.source.quartiles()]).reshape(
            -1, 2
        )
        found = found[np.isfinite(found).all(axis=1) & (found[:, 1] > 0)]
        return found.T if len(found) else self._scanned_peak()

    def _scanned_peak(self) -> Floats:
        lower, upper = self.source.support
        origin = lower if math.isfinite(lower) else 0.0
        t = np.linspace(-70, 0, 141) + min(math.log(upper - lower), 40) - 1e-3
        for _ in range(4):
            level = np.nan_to_num(self.source.logpdf(origin + np.exp(t)) + t, nan=-np.inf)
            best = int(level.argmax())
            near = t[level >= level[best] - 0.5]
            centre, step = t[best], t[1] - t[0]
            if len(near) > 2:
                break
            t = np.linspace(centre - step, min(centre + step, t[-1]), 65)
        width = max(float(np.ptp(near)) / 2, step)
        return np.array([[origin + math.exp(centre)], [math.exp(centre) * width]])

    @cached_property
    def far_ends(self) -> tuple[FarEnd | None, FarEnd | None]:
        """How the density goes on towards a lower end at zero, and towards infinity."""
        lower, upper = self.source.support
        low = high = None
        with np.errstate(all="ignore"):
            if lower == 0:
                first = min(self.peaks[0].min(), self.breakpoints[1:].min(initial=np.inf) / 2)
                low = find_far_end(self.source, 0, 1, math.log(max(first, 1e-280)), -1)
            if math.isinf(upper):
                high = self._infinite_end(1)
        return low, high

    def _infinite_end(self, direction: int) -> FarEnd:
        points = direction * self.breakpoints
        origin = float(points.max()) if len(points) else 0.0
        start = (np.maximum(direction * self.peaks[0] - origin, 0) + self.peaks[1]).max()
        return find_far_end(self.source, direction * origin, direction, math.log(start), 1)

    def tail_index(self, direction: int = 1) -> float:
        """The order from which moments of the right (1) or left (-1) tail are infinite."""
        if math.isfinite(self.source.support[direction > 0]):
            return math.inf
        with np.errstate(all="ignore"):
            end = self.far_ends[1] if direction > 0 else self._infinite_end(-1)
        assert end is not None
        if not math.isnan(end.slope):
            return -end.slope
        # A tail that is no power, yet has hardly fallen at 1e300, is heavier than all of them.
        return 0.0 if math.isinf(end.t) and -200 < end.level < 0 else math.inf

    @cached_property
    def _moments(self) -> tuple[float, float]:
        # An index is a fitted slope, so an index of exactly 1 may come out a little above it.
        left, right = (self.tail_index(direction) - 1e-9 for direction in (-1, 1))
        if min(left, right) <= 1:
            mean = (math.inf if right <= 1 else 0) - (math.inf if left <= 1 else 0)
            return mean, math.nan if math.isnan(mean) else math.inf
        mean, var = self.source.moments()
        lower, upper = self.source.support
        if min(left, right) <= 2:
            var = math.inf
        if not (lower <= mean <= upper and var >= 0):
            mean, integrated = self._integrated_moments()
            var = var if math.isinf(var) else integrated
        return mean, var

    def _integrated_moments(self) -> tuple[float, float]:
        if math.isinf(self.lower):
            return float(self.law.mean() - self.loc) / self.scale, self.law.var() / self.scale**2
        with np.errstate(all="ignore"):
            budget = Budget(math.inf)
            table = tabulate(self, self.lower, Goal(1e-13, 20, (100, 2000)), budget).table
            mean = float(np.exp(log_moment(table, 0.0, 1, budget)))
            var = float(np.exp(log_moment(table, mean, 2, budget)))
        return self.source.support[0] + mean / self.scale, var / self.scale**2

    def mean(self) -> float:
        return self.loc + self.scale * self._moments[0]

    def var(self) -> float:
        return self.scale * self.scale * self._moments[1]
