"""Laws without shapes whose recipe holds their tails."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from ..._numerics.arrays import Floats
from ..continuous.base import DerivedLaw
from ..continuous.mixed import MixedLaw


def elementwise(function: Callable[[Floats], Floats], x: Any) -> Floats:
    """Apply a function of flat arrays to an array of any shape, without NumPy's warnings."""
    points = np.asarray(x, dtype=np.float64)
    with np.errstate(all="ignore"):
        return function(points.ravel()).reshape(points.shape)


class Recipe(Protocol):
    """What a `TabulatedLaw` needs."""

    @property
    def tails(self) -> Any: ...

    def logpdf(self, x: Floats) -> Floats:
        """The log-density, which is ``-inf`` wherever it vanishes, also at an end."""

    def tail_index(self, direction: int) -> float:
        """The order from which moments of the right (1) or left (-1) tail are infinite."""


class TabulatedLaw(MixedLaw, DerivedLaw):
    """A law that asks ``recipe.tails`` for everything."""

    recipe: Recipe

    def _shape_info(self) -> list[Any]:
        return []

    def _atoms(self) -> tuple[Floats, Floats]:
        return self.recipe.tails.atoms

    def _breakpoints(self) -> Floats:
        points = np.asarray(self.recipe.tails.breakpoints, dtype=np.float64)
        return points[(self.a < points) & (points < self.b)]

    def _tail_indices(self) -> tuple[float, float]:
        # An index is a fitted slope, so a whole one may come out a little too large.
        return self.recipe.tail_index(-1) - 1e-9, self.recipe.tail_index(1) - 1e-9

    def _logpdf(self, x: Floats) -> Floats:
        return elementwise(self.recipe.logpdf, x)

    def _logsf(self, x: Floats) -> Floats:
        return elementwise(self.recipe.tails.logsf, x)

    def _logcdf(self, x: Floats) -> Floats:
        return elementwise(self.recipe.tails.logcdf, x)

    def _ilogsf(self, logq: Floats) -> Floats:
        return elementwise(self.recipe.tails.ilogsf, logq)

    def _ilogcdf(self, logp: Floats) -> Floats:
        return elementwise(self.recipe.tails.ilogcdf, logp)

    @np.errstate(all="ignore")
    def _rvs(self, size: Any = None, random_state: Any = None) -> Floats:
        shape = () if size is None else size
        return self.recipe.tails.draw(int(np.prod(shape)), random_state).reshape(shape)
