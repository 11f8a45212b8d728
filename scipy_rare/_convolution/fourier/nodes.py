"""A term as the nodes and weights of a quadrature rule."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..._model.tabulation import tabulate
from ..._model.term import Term
from ..._numerics.arrays import Floats, Ints, expand
from ..._numerics.budget import Budget
from ..._numerics.chebyshev import horner
from ..._numerics.fitting import Goal
from ..._numerics.quadrature import gauss_rule
from ..plan import origin_of

#: Mass under ``exp(-_DEPTH)`` is dropped from all the copies of a term together.
_DEPTH = 135.0
_ORDER = 24
#: Across a panel, the log-density changes by this much at most, and the phase of a wave by this.
_FALL, _PHASE = 12.0, 26.0
#: A pole is followed to this coordinate; the mass that is nearer sits on it.
_TOE_END = -1.5
#: The `sharpness` of a lognormal law with a sigma of 2/3.
_DIFFUSE = 0.6
_MAX_PIECES, _MAX_ANCHORS = 60, 6


class Nodes:
    """The law of a term less its origin, on Gauss panels of its table."""

    def __init__(self, term: Term, copies: float, budget: Budget) -> None:
        self.origin = origin_of(term)
        tolerance = max(3e-13 / math.sqrt(1 + copies), 2e-15)
        depth = _DEPTH + math.log1p(copies)
        whole = tabulate(term, self.origin, Goal(tolerance, 20, (depth, depth)), budget)
        table = self._table = whole.table
        mesh = table.mesh
        start = np.where(mesh.is_toe, _TOE_END, -1.0)
        steepest = np.abs(np.diff(table.nodes.log) / np.diff(table.basis.nodes)).max(axis=1)
        parts = np.ceil((1 - start) * np.maximum(steepest / _FALL, mesh.half)).astype(np.intp)
        self._piece, rank = expand(parts)
        self._width = ((1 - start) / parts)[self._piece]
        self._start = start[self._piece] + rank * self._width
        self._x, self._mass, radius = self._on(self._piece, self._start, self._width)
        self._length = radius.max(axis=0) * mesh.half[self._piece] * self._width
        self._least, self._panel_mass = self._x.min(axis=0), self._mass.sum(axis=0)

        position, log_mass = term.source.atoms()
        centre, slope = table.powers[:2, mesh.is_toe]
        in_toes = np.exp(centre + slope * _TOE_END) * mesh.half[mesh.is_toe] / slope
        self.atoms = term.loc + term.scale * position - self.origin
        self.in_atoms = float(np.exp(log_mass).sum())
        self._lumps = (
            np.concatenate([self.atoms, mesh.anchor[mesh.is_toe]]),
            np.concatenate([np.exp(log_mass), in_toes]),
        )
        self.x = np.concatenate([self._x.ravel(), self._lumps[0]])
        self.mass = np.concatenate([self._mass.ravel(), self._lumps[1]])
        #: The mass past the range of floats.
        self.beyond = math.exp(whole.beyond.log[0])
        #: The mass that is missing from the nodes.
        self.lost = math.exp(max(*whole.lost, 3 - depth))
        #: For each piece, a cautious estimate of the density's relative error.
        self._noise = 2 * table.nodes.noise.max(axis=1)
        defect = abs(self.mass.sum() + self.beyond - 1)
        self.is_sound = bool(len(table) and defect <= 1e-14 + 2 * self.noise_in(1, 1))

    def _on(self, piece: Ints, start: Floats, width: Floats) -> tuple[Floats, Floats, Floats]:
        """Positions, masses and radii, with one column a panel."""
        unit, functionals = gauss_rule(_ORDER)
        s = start + width * unit[:, None]
        anchor, sign, _, hi, pad, half = self._table.mesh.data.take(piece, axis=1)
        distance = np.where(pad > 0, pad * np.expm1(half * (s + 1)), hi * np.exp(half * (s - 1)))
        mass = np.exp(horner(self._table.powers.take(piece, axis=1), s))
        mass *= functionals[0][:, None] * (half * width)
        return anchor + sign * distance, mass, distance + pad

    def rule(self, end: float, rate: float) -> tuple[Floats, Floats, float]:
        """Nodes up to `end` that integrate ``exp(z x)`` for ``abs(z) <= rate``; the mass left."""
        within = self._least <= end
        parts = np.ceil(self._length[within] * (rate / _PHASE)).astype(np.intp)
        index = np.flatnonzero(within)
        whole, split = index[parts <= 1], index[parts > 1]
        row, rank = expand(parts := parts[parts > 1])
        width, row = (self._width[split] / parts)[row], split[row]
        x, mass, _ = self._on(self._piece[row], self._start[row] + rank * width, width)
        x = np.concatenate([self._x[:, whole].ravel(), x.ravel(), self._lumps[0]])
        mass = np.concatenate([self._mass[:, whole].ravel(), mass.ravel(), self._lumps[1]])
        near = x <= end
        rest = self._panel_mass[~within].sum() + mass[~near].sum() + self.beyond
        return x[near], mass[near], float(rest)

    def tail(self, x: float) -> float:
        """About the mass right of x."""
        return float(self.mass @ (self.x > x)) + self.beyond

    def quantile(self, tail: float) -> float:
        """About the point with this mass right of it."""
        order = self.x.argsort()[::-1]
        passed = int(self.mass[order].cumsum().searchsorted(tail - self.beyond))
        return float(self.x[order[min(passed, len(order) - 1)]])

    def typical_noise(self, cap: float, tilt: float) -> float:
        """The density's relative error where it makes up the tilted mean of ``min(X, cap)``."""
        x = np.minimum(self._x[_ORDER // 2], cap)
        level = np.log(self._panel_mass * x) + tilt * x
        weight = np.exp(level - level.max())
        return float(weight @ self._noise[self._piece] / weight.sum())

    def noise_in(self, copies: float, most: float) -> float:
        """The error in the chance of terms in each piece, counting a chance of `most` at most."""
        mass = np.bincount(self._piece, self._panel_mass, len(self._noise))
        return float(self._noise @ np.minimum(copies * mass, most))

    def variation(self, tilt: float, end: float) -> float:
        """Over a frequency, this bounds the transform of the tilted density up to `end`."""
        position, _ = self._table.ordered_nodes
        density = np.exp(self._log_density + tilt * np.minimum(position, end)) * (position <= end)
        by_piece = density.reshape(len(self._table), -1)
        left, right = self._table.edges
        apart = left[1:] - right[:-1] > 1e-11 * left[1:]
        at_gaps = (by_piece[:-1, -1] + by_piece[1:, 0]) @ apart
        return float(np.abs(np.diff(density)).sum() + at_gaps + 2 * density.max())

    @cached_property
    def has_one_plain_hump(self) -> bool:
        """Whether the transform falls off with the frequency, never to rise far again."""
        if len(self._table) > _MAX_PIECES or len(self._table.anchors) > _MAX_ANCHORS:
            return False
        steps = np.diff(self._per_log(0))
        steps = steps[np.abs(steps) > 1e-7]
        return not ((steps[:-1] < 0) & (steps[1:] > 0)).any()

    @cached_property
    def sharpness(self) -> float:
        """The greatest mass of the term itself in a unit of its log."""
        return float(np.exp(self._per_log(self.origin).max()))

    @property
    def is_diffuse(self) -> bool:
        """Whether the term's transform has all but died by the time that its phase comes round.

        The sums of n and of n + 1 copies then never ripple in step.
        """
        return not self.origin and len(self._table.anchors) == 1 and self.sharpness <= _DIFFUSE

    def _per_log(self, shift: float) -> Floats:
        """The log of ``x f(x)`` at the table's nodes, from left to right."""
        return self._log_density + np.log(self._table.ordered_nodes[0] + shift)

    @cached_property
    def _log_density(self) -> Floats:
        table = self._table
        radius = table.mesh.distances(table.basis.nodes) + table.mesh.pad[:, None]
        return table.in_order(table.nodes.log - np.log(radius))
