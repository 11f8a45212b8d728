"""The quick way to read a solution: judge its nodes once, then only evaluate between them."""

from __future__ import annotations

import math

import numpy as np

from .._model.results import Form, Kind
from .._numerics.arrays import Floats
from .._numerics.logspace import log1mexp, log1mexp_of
from .build import Solution
from .verdict import judge_values

_KEPT_RANGES = 64


class Lookup:
    """The sf or cdf, or its log, where a solution meets the tolerance and x is at most `limit`."""

    def __init__(self, solution: Solution, limit: float) -> None:
        self.solution, self.limit = solution, min(limit, solution.request.reach)
        self._median = solution.measure.median
        self._ranges: dict[tuple[bool, Kind, Form, float], tuple[float, float]] = {}

    def one(self, x: float, kind: Kind, form: Form, rtol: float) -> float:
        """The log at one point; NaN if it is not known."""
        upper = x >= self._median
        low, high = self._range(upper, kind, form, rtol) if x <= self.limit else (1, 0)
        if not low <= x <= high:
            return math.nan
        log = min(self.solution.measure.tail(upper).log_at(x), 0.0)
        return log if upper == (kind == "sf") else log1mexp_of(log)

    def fill(self, logs: Floats, x: Floats, kind: Kind, form: Form, rtol: float) -> None:
        """Put the logs that are known in place of NaN."""
        wanted = np.isnan(logs) & (x <= self.limit)
        above = x >= self._median
        for upper, side in ((True, above & wanted), (False, ~above & wanted)):
            if not side.any():
                continue
            low, high = self._range(upper, kind, form, rtol)
            index = np.flatnonzero(side & (x >= low) & (x <= high))
            if not len(index):
                continue
            found = np.minimum(self.solution.measure.tail(upper).logs_within(x[index]), 0)
            logs[index] = found if upper == (kind == "sf") else log1mexp(found)

    def _range(self, upper: bool, kind: Kind, form: Form, rtol: float) -> tuple[float, float]:
        key = upper, kind, form, rtol
        if (found := self._ranges.get(key)) is None:
            if len(self._ranges) >= _KEPT_RANGES:
                self._ranges.clear()
            with np.errstate(all="ignore"):
                found = self._ranges[key] = self._trusted(*key)
        return found

    def _trusted(self, upper: bool, kind: Kind, form: Form, rtol: float) -> tuple[float, float]:
        """From the median out to the last node before one that fails.

        A point has the error of its nearest node, and a share of lost mass between those of its
        neighbours.
        """
        x = self.solution.measure.tail(upper).ordered_nodes[0]
        start = self._median if upper else min(math.nextafter(self._median, 0), self.limit)
        x = np.append(start, x[x > start] if upper else x[x < start][::-1])
        x = x[(x > 0) & (x <= self.limit)]
        verdict = judge_values(self.solution, x, None, kind, form, rtol / 2, None)
        good = np.logical_and.accumulate(verdict.converged & np.isfinite(verdict.depth))
        return x[good].min(initial=np.inf), x[good].max(initial=-np.inf)
