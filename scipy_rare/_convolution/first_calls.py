"""Answer a model's first few questions point by point, until a table would be cheaper."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator
from typing import TypeVar

import numpy as np

from .._model.results import Kind
from .._model.sums import Model
from .._numerics.arrays import EPS, Floats, Ints
from .fourier import Spot, Spots

#: A spot must meet the tolerance with this margin, to serve for a log as small as that of 1/2.
_MARGIN = 1.5

Key = TypeVar("Key", bound=Hashable)


class FirstCalls:
    """Spots are kept, so that a question has the same answer after the table has been built.

    `allowance` gives the number of points that cost about as much as the table.
    """

    def __init__(self, model: Model, allowance: Callable[[], int]) -> None:
        self._spots, self._allowance, self._spent = Spots(model), allowance, 0.0
        self._values: dict[float, Spot] = {}
        self._quantiles: dict[tuple[float, bool], Spot] = {}

    def close(self) -> None:
        """Compute no more spots."""
        self._spent = math.inf

    def find_values(self, x: Floats, rtol: float) -> None:
        """Compute the tails at these points, if they are few."""
        if len(x) <= self._allowance():
            self._find(self._values, x.tolist(), lambda at: self._spots.at(at, rtol / _MARGIN))

    def log_at(self, x: float, kind: Kind, rtol: float) -> tuple[float, float]:
        """The log of the sf or cdf and its error, or NaN if no spot is known there."""
        spot = self._values.get(x)
        if spot is None or spot.error * _MARGIN > rtol * min(spot.tail, 1 - spot.tail):
            return math.nan, math.nan
        own = spot.is_upper == (kind == "sf")
        log = math.log(spot.tail) if own else math.log1p(-spot.tail)
        return log, spot.error / (spot.tail if own else 1 - spot.tail) + 2 * EPS * abs(log)

    def matches(self, x: Floats, kind: Kind, rtol: float) -> Iterator[tuple[Ints, float, float]]:
        """For each spot: where it is among the points, and `log_at` there."""
        for point in list(self._values):
            yield np.flatnonzero(x == point), *self.log_at(point, kind, rtol)

    def quantiles(self, q: Floats, kind: Kind, rtol: float) -> Floats:
        """Quantiles and their relative errors, as two rows; they are computed if they are few."""
        level, upper = np.minimum(q, 1 - q), (q <= 0.5) == (kind == "sf")
        if len(q) <= self._allowance():
            keys = list(zip(level.tolist(), upper.tolist(), strict=True))
            self._find(self._quantiles, keys, lambda k: self._spots.quantile(*k, rtol / _MARGIN))
        found = np.full((2, len(q)), np.nan)
        for key, spot in list(self._quantiles.items()):
            if (error := spot.error / (spot.x * spot.density) + 2 * EPS) <= rtol:
                found[:, (level == key[0]) & (upper == key[1])] = [[spot.x], [error]]
        return found

    def _find(
        self, known: dict[Key, Spot], keys: list[Key], find: Callable[[Key], Spot | None]
    ) -> None:
        new = [key for key in dict.fromkeys(keys) if key not in known]
        if self._spent + len(new) > self._allowance():
            return
        for key in new:
            if (spot := find(key)) is None:
                # The table has to be built after all, and will serve the other points too.
                return
            known[key] = spot
            self._spent += 1
