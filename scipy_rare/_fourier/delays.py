"""A term taken apart at its steps: the transforms A_j of `expansion`, on any grid."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._laws.survival import Step, Survival
from .._numerics.arrays import EPS, Floats
from .grid import Complexes, Grid, Masses, sample_on
from .ripple import Rough, whole_pieces

#: The real part of the frequencies, times the period. The steps' functions need not fall, so
#: damping alone must stop their aliases.
DAMPING = 37.0
#: A step whose quadrature has left this share of its size as an error is not used.
_UNRESOLVED = 1e-13


class Delayed(NamedTuple):
    """A term's steps on one grid."""

    rows: Complexes
    #: The total variation of each step's measure, as a column.
    variations: Floats
    #: The rough masses of the first step.
    rough: Rough


class Delays:
    """The steps of one term, at 0 and at `positions`."""

    def __init__(self, law: Survival, positions: Sequence[float]) -> None:
        self.law = law
        self.steps = law.steps(positions)
        self.positions = np.array([0.0, *positions])
        #: The limits of the transforms at infinite frequency.
        self.atoms: Floats = np.array(
            [
                0.0 if s.integrated else (not s.position) - s.change(np.zeros(1))[0]
                for s in self.steps
            ]
        )
        # Edges that no step accounts for may lie in any of them.
        hidden = np.array([edge for edge in law.edges.tolist() if edge not in positions])
        self._edges = [np.append(0, hidden[hidden > at] - at) for at in self.positions]
        self._sizes = law.sf(self.positions * (1 - 1e-9)).tolist()
        self._grids: dict[Grid, Delayed] = {}

    def on(self, grid: Grid) -> Delayed:
        """The windows of one ladder share their grids."""
        if grid not in self._grids:
            self._grids[grid] = self._transformed(grid)
        return self._grids[grid]

    def _transformed(self, grid: Grid) -> Delayed:
        law, contour = self.law, DAMPING / grid.period
        s, rows, variations, roughs = grid.frequencies(contour), [], [], []
        for step, edges, size, atom in zip(
            self.steps, self._edges, self._sizes, self.atoms, strict=True
        ):
            # A difference of two tails is only known to the rounding of the larger.
            noise = law.absolute_error + EPS * size * (step.position > 0 and not step.integrated)
            smoothly = step.position != law.lower or law.has_atom_at_lower
            sampled = sample_on(
                grid, step.change, edges, law.scale, noise, starts_smoothly=smoothly
            )
            values, _, error = sampled.masses.transform(contour)
            if error > _UNRESOLVED * max(abs(values[0]), size * grid.width):
                values *= math.nan
            rows.append(values if step.integrated else (not step.position) - s * values)
            variations.append(_variation(step, sampled.masses, atom))
            if step.integrated:
                # A falling density has no comb.
                roughs.append(Rough(np.zeros(1), np.abs(values[:1])))
            elif not step.position:
                roughs.append(whole_pieces(sampled, abs(atom)))
        return Delayed(np.array(rows), np.array(variations)[:, None], roughs[0])


def _variation(step: Step, masses: Masses, atom: float) -> float:
    """That of a step's measure, with its atoms at 0 and at the cut."""
    integrals = np.einsum("pj->p", masses.at_nodes)
    if step.integrated:
        return float(np.abs(integrals).sum())
    path = np.concatenate([[(not step.position) - atom], integrals / masses.grid.width, [0]])
    return abs(atom) + float(np.abs(path[1:] - path[:-1]).sum())
