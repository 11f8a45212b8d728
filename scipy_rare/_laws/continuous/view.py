"""One law with scalar parameters, as the moments and expectations read it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._numerics.arrays import Floats

Function = Callable[[Floats], Floats]


class View(NamedTuple):
    """The functions take arrays in ``lower <= x < upper``; the tails count the atoms."""

    lower: float
    upper: float
    logpdf: Function
    logsf: Function
    logcdf: Function
    ilogsf: Function
    ilogcdf: Function
    #: Positions and log masses.
    atoms: tuple[Floats, Floats]
    breakpoints: Floats

    @property
    def edges(self) -> Floats:
        """The ends of the support, the atoms and the kinks, in order."""
        ends = [self.lower, self.upper]
        return np.unique(np.concatenate([ends, self.atoms[0], self.breakpoints]))

    @property
    def median(self) -> float:
        return float(self.ilogcdf(np.log([0.5]))[0])


def just_below(x: Floats | float) -> Floats:
    """The float before `x`, where a tail takes its limit from the left."""
    return np.asarray(np.nextafter(x, -np.inf))


def nudged(log_tail: Floats, logpdf: Floats, step: Floats) -> Floats:
    """``log(tail + step * pdf)``: a tail at a point that rounding has moved by `step`."""
    log_change = logpdf + np.log(np.abs(step))
    moved = np.where(
        step > 0,
        np.logaddexp(log_tail, log_change),
        log_tail + np.log1p(-np.exp(log_change - log_tail)),
    )
    # At a pole of the density, or where the tail falls by a factor e in one float, it is no line.
    return np.where(np.isfinite(moved), np.minimum(moved, 0), log_tail)
