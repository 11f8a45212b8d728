"""A term taken apart at its steps: the transforms A_j of `expansion`, on any grid."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._laws.survival import Survival
from .._numerics.arrays import Floats
from .grid import Complexes, Grid, sample_on
from .ripple import Rough, rough_part

#: The real part of the frequencies, times the period. The steps' functions need not fall, so
#: damping alone must stop their aliases.
DAMPING = 36.0
#: A step whose quadrature has left this share of its size as an error is not used.
_UNRESOLVED = 1e-13


class Delayed(NamedTuple):
    """A term's steps on one grid."""

    rows: Complexes
    #: The rough masses of the first step.
    rough: Rough


class Delays:
    """The steps of one term, at 0 and at `positions`."""

    def __init__(self, law: Survival, positions: Sequence[float], occurrences: float) -> None:
        self.law, self.occurrences = law, occurrences
        self.steps = law.steps(positions)
        self.positions = np.array([0.0, *positions])
        #: The limits of the transforms at infinite frequency.
        self.atoms: Floats = np.array(
            [0.0 if s.integrated else (not s.position) - s.change(np.zeros(1))[0] for s in self.steps]
        )
        # Edges that no step accounts for may lie in any of them.
        hidden = law.edges[~np.isin(law.edges, self.positions)]
        self._edges = [np.append(0, hidden[hidden > at] - at) for at in self.positions]

    def on(self, grid: Grid) -> Delayed:
        contour = DAMPING / grid.period
        s, rows, rough = grid.frequencies(contour), [], None
        for step, edges in zip(self.steps, self._edges, strict=True):
            # A difference of two tails is only known to the rounding of the larger.
            size = float(self.law.sf(np.array([step.position * (1 - 1e-9)]))[0])
            noise = self.law.absolute_error + 2e-16 * size * (step.position > 0 and not step.integrated)
            sampled = sample_on(grid, step.change, edges, self.law.scale, noise)
            values, _, error = sampled.masses.transform(contour)
            if error > _UNRESOLVED * max(np.abs(values).max(), size * grid.width):
                values *= math.nan
            rows.append(values if step.integrated else (not step.position) - s * values)
            if rough is None and step.integrated:
                # A falling density has no comb.
                rough = Rough(np.zeros(1), np.abs(values[:1]))
            elif rough is None:
                rough = rough_part(sampled, abs(self.atoms[0]), self.occurrences)
        assert rough is not None
        return Delayed(np.array(rows), rough)
