"""A first look at a sum: its scale, and for a narrow sum a point that it is all but sure to pass.

Only the floor must be right, and it is Chernoff's bound. A poor scale only costs time.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Floats
from . import samples
from .contour import ladder
from .counts import Generator
from .grid import Grid
from .tree import Tree

#: The log of the chance that the sum is under its floor; no float near 1 can feel it.
LOG_UNDER_THE_FLOOR = -45.0
#: The first window ends near this point of the tail, and so holds the usual levels of capital.
_LEVEL, _NORMAL_QUANTILE = 1e-3, 3.1
#: A sum whose deviation is under this share of its mean gets windows with an origin.
_NARROW = 0.05
#: The first of those is so many deviations long.
_DEVIATIONS = 24


class Survey(NamedTuple):
    """Windows end at `unit` times the powers of 8, past the origin if there is one."""

    unit: float
    #: A value in the bulk of the law.
    centre: float
    #: 0 if the sum is not narrow.
    floor: float


def survey(tree: Tree, samples_for: Callable[[float], list[samples.TermSamples]]) -> Survey:
    """`samples_for` gives the terms on the first grid for a window that ends at its argument."""
    scales = [math.log2(max(law.scale, law.lower)) for law in tree.terms]
    octaves = np.arange(min(scales) - 12, min(max(scales) + 28, 1000), 0.5)
    for _ in range(2):
        x = np.exp2(octaves)
        tails = [law.sf(x) for law in tree.terms]
        exceedances = sum(n * tail for n, tail in zip(tree.occurrences, tails, strict=True))
        level = _LEVEL * min(exceedances[0], 1)
        if exceedances[-1] < level:
            break
        octaves = np.arange(-900, 900, 2.0)
    mean, variance = tree.fold(lambda k: _moments_when_cut(x, tails[k]), _compound_moments, sum)
    typical, far = np.minimum((-exceedances).searchsorted([-500 * level, -level]), len(x) - 1)
    centre, deviation = float(mean[typical]), math.sqrt(variance[typical])
    beyond = max(x[far], _NORMAL_QUANTILE * math.sqrt(variance[far]))
    if deviation < _NARROW * centre:
        unit = max(_DEVIATIONS * deviation, 2 * x[typical])
        if unit < 2 * centre and (floor := _floor(tree, samples_for(unit))) > unit / 3:
            return Survey(unit, floor + 10 * deviation, floor)
    unit = 1.2 * float(mean[far] + beyond)
    return Survey(unit if math.isfinite(unit) else float(x[far]), centre, 0.0)


def _moments_when_cut(x: Floats, tail: Floats) -> Floats:
    """Rough means and variances of a term that is cut at each x."""
    masses, middles = tail[:-1] - tail[1:], x[:-1] * math.sqrt(x[1] / x[0])
    moments = np.array([x * tail, x * tail * x])
    moments[0, 1:] += (masses * middles).cumsum()
    moments[1, 1:] += (masses * middles * middles).cumsum()
    moments[1] = np.fmax(moments[1] - moments[0] ** 2, 0)
    return moments


def _compound_moments(generator: Generator, moments: Floats) -> Floats:
    total = generator.mean * moments
    total[1] += generator.variance * moments[0] ** 2
    return total


def _floor(tree: Tree, terms: list[samples.TermSamples]) -> float:
    """Cut terms have a smaller sum, so their floor holds for the true one."""
    grid: Grid = terms[0].grid
    rungs = ladder(grid.waves)
    rungs = rungs[rungs > 0]
    whole = tree.transform(lambda k: samples.on_real_axis(terms[k].sf.masses, None, rungs))
    return float(np.fmax.reduce((LOG_UNDER_THE_FLOOR - whole.log) / rungs, initial=0)) * grid.period
