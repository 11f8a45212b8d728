"""Convolution of many smooth densities on one mesh of (0, inf), with one fixed quadrature rule.

With ``y = x * expit(v)``, the level of ``f * g`` at x is the log of the integral over all v of
``exp(level_f(x * expit(v)) + level_g(x * expit(-v)))``. The trapezoidal rule converges
geometrically on it. Its points never change, so evaluating a density there is a matrix product.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .arrays import EPS, Floats, expand
from .chebyshev import basis, interpolate
from .mesh import Mesh


class Curve(NamedTuple):
    """A density's level and an unsigned error in it, at the nodes or at the quadrature points."""

    level: Floats
    error: Floats


class Grid:
    """The mesh with these `cuts` in ``log x``. Left of it, levels go on as straight lines.

    The rule has the spacing `step` where the smaller term is above ``exp(bulk)``, and widens
    double-exponentially below that.
    """

    def __init__(self, cuts: Floats, size: int, bulk: float, step: float) -> None:
        self.scheme = basis(size)
        pieces = len(cuts) - 1
        ends = np.exp(cuts)
        self.mesh = Mesh.of(np.zeros(pieces), np.ones(pieces), ends[:-1], ends[1:])
        self.points = self.mesh.points(self.scheme.nodes)
        t = np.log(self.points.offset)
        even = np.maximum(t - bulk, 1)
        # Far enough for the smaller term to have fallen by the width of the whole mesh.
        counts = np.ceil((even + np.log(40 + bulk - cuts[0])) / step).astype(np.intp)
        self.node, rank = expand(counts)
        self.starts = counts.cumsum() - counts
        w, even = rank * step, even[self.node]
        rise, fall = np.exp(w - even), np.exp(-w - even)
        v = w + rise - fall
        self.weights = step * (1 + rise + fall) * np.where(rank == 0, 0.5, 1)
        self.alternating = 1.0 - 2 * (rank % 2)
        larger = t[self.node] - np.log1p(np.exp(-v))
        self._prepare(np.concatenate([larger - v, larger]), cuts)

    def _prepare(self, t: Floats, cuts: Floats) -> None:
        """Tabulate the powers of the coordinate at these points, piece by piece."""
        size = self.scheme.size
        piece = cuts[1:-1].searchsorted(t)
        s = 1 + (t - cuts[1:][piece]) / self.mesh.half[piece]
        self._nearest = piece * size + self.scheme.borders.searchsorted(s)
        # Group 0 holds the points left of the mesh.
        group = np.where(s < -1, 0, piece + 1).astype(np.uint8)
        order = group.argsort(kind="stable")
        self._back = np.empty(len(t), dtype=np.intp)
        self._back[order] = np.arange(len(t))
        left, *inside = np.split(s[order], np.bincount(group, minlength=len(cuts)).cumsum()[:-1])
        self._overhang = left + 1
        self._powers = []
        for part in inside:
            powers = np.ones((size, len(part)))
            for k in range(1, size):
                np.multiply(powers[k - 1], part, out=powers[k])
            self._powers.append(powers)

    def fit(self, curve: Curve) -> tuple[Floats, Floats]:
        """The coefficients of the powers, with one column a piece, and each piece's error."""
        coefficients, error = interpolate(curve.level.reshape(len(self.mesh), -1), self.scheme)
        return self.scheme.to_powers @ coefficients.T, error

    def spread(self, curve: Curve) -> Curve:
        """From the nodes to the quadrature points."""
        powers, own = self.fit(curve)
        k = np.arange(self.scheme.size)
        first = powers[:, 0] * (-1.0) ** k
        parts = [first.sum() - (k @ first) * self._overhang]
        parts += [column @ table for column, table in zip(powers.T, self._powers, strict=True)]
        error = curve.error + own.repeat(self.scheme.size)
        return Curve(np.concatenate(parts).take(self._back), error.take(self._nearest))

    def convolve(self, first: Curve, second: Curve) -> Curve:
        """The convolution at the nodes, of two densities that have been `spread`."""
        half = len(self.node)
        pairs = [(first, second)] if first is second else [(first, second), (second, first)]
        logs = [a.level[:half] + b.level[half:] for a, b in pairs]
        top = np.maximum.reduceat(np.maximum(logs[0], logs[-1]), self.starts)
        shift = top.take(self.node)
        terms, errors = np.zeros((2, half))
        for log, (a, b) in zip(logs, pairs, strict=True):
            log -= shift
            part = np.exp(np.maximum(log, -100, out=log), out=log)
            part *= self.weights
            terms += part
            errors += part * (a.error[:half] + b.error[half:])
        total, error, unevenness = (
            np.add.reduceat(values, self.starts)
            for values in (terms, errors, terms * self.alternating)
        )
        last = terms[np.append(self.starts[1:], half) - 1]
        # Every second point gives a rule that is off by `unevenness`; all of them square that.
        own = np.abs(unevenness / total) ** 1.8 + last / total + EPS * (4 + np.abs(top))
        return Curve(top + np.log(total * (2 / len(pairs))), error / total + own)
