"""What all the new laws share."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from ..._numerics.arrays import Floats


class LogLaw(stats.rv_continuous):
    """A law that is defined in logs, so that nothing underflows before it must.

    A subclass gives ``_logpdf``, ``_logsf``, ``_logcdf``, and the inverses ``_ilogsf`` and
    ``_ilogcdf`` of the last two; each takes the shapes after its argument. Where they apply it also
    gives, for scalar shapes and in standard units:

    - ``_atoms``: the positions and the log masses of its atoms, as two arrays. ``_logpdf`` is then
      the density of the rest, and integrates to less than 1;
    - ``_breakpoints``: the inner points where the density is not smooth.
    """

    #: Tells the adapter that the five functions can be trusted at any depth.
    _exact_in_logs = True

    def _ilogsf(self, logq: Floats, *shapes: Any) -> Floats:
        raise NotImplementedError

    def _ilogcdf(self, logp: Floats, *shapes: Any) -> Floats:
        raise NotImplementedError

    @np.errstate(all="ignore")
    def _pdf(self, x: Floats, *shapes: Any) -> Floats:
        return np.exp(self._logpdf(x, *shapes))

    @np.errstate(all="ignore")
    def _sf(self, x: Floats, *shapes: Any) -> Floats:
        return np.exp(self._logsf(x, *shapes))

    @np.errstate(all="ignore")
    def _cdf(self, x: Floats, *shapes: Any) -> Floats:
        return np.exp(self._logcdf(x, *shapes))

    @np.errstate(all="ignore")
    def _isf(self, q: Floats, *shapes: Any) -> Floats:
        return self._ilogsf(np.log(q), *shapes)

    @np.errstate(all="ignore")
    def _ppf(self, q: Floats, *shapes: Any) -> Floats:
        return self._ilogcdf(np.log(q), *shapes)


def for_valid_parameters(
    law: Any, args: tuple[Any, ...], kwds: dict[str, Any], one: Callable[..., float]
) -> Any:
    """``one(loc, scale, *shapes)`` for each set of valid parameters, and NaN for the others."""

    def checked(loc: float, scale: float, *shapes: float) -> float:
        valid = law._argcheck(*shapes) and scale > 0 and math.isfinite(loc)
        return one(np.float64(loc), np.float64(scale), *shapes) if valid else math.nan

    shapes, loc, scale = law._parse_args(*args, **kwds)
    with np.errstate(all="ignore"):
        return np.vectorize(checked, otypes="d")(loc, scale, *shapes)[()]


def whole_order(order: Any) -> int:
    """The order of a moment."""
    if order != math.floor(order) or order < 0:
        raise ValueError(f"`order` must be a whole number, 0 or more; got {order}.")
    return int(order)


class DerivedLaw(LogLaw):
    """A law made from another one, which `recipe` holds together with whatever was computed."""

    def __init__(self, recipe: Any, **kwargs: Any) -> None:
        self.recipe = recipe
        super().__init__(**kwargs)

    def _construct_doc(self, *_: Any) -> None:
        """Keep the class's docstring: SciPy's template takes longer to fill than a sum to solve."""

    def _updated_ctor_param(self) -> dict[str, Any]:
        # Freezing builds a new instance from these.
        return {**super()._updated_ctor_param(), "recipe": self.recipe}  # type: ignore[misc]
