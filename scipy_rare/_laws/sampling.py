"""Fast inverse-transform sampling, for a law whose exact quantiles are slow, and for an index."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._numerics.arrays import EPS, Floats, Ints
from .._numerics.chebyshev import basis, horner
from .density.source import Size

#: For fewer draws than this, making the table does not pay.
MANY_DRAWS = 4096
#: With these, all but a few cells of a smooth law meet the tolerance.
_CELLS, _NODES = 2048, 6
#: Draws whose coefficients are gathered at once; that many stay in the cache.
_CHUNK = 8192
#: A longer guide table would not stay in the cache.
_MAX_GUIDE = 1 << 17


class InverseSampler:
    """Polynomials for the quantile function on equal cells of (0, 1).

    Cells where they are not good to about 1e-12 in probability, such as those at the ends and at
    kinks, are left to the exact function.
    """

    def __init__(self, quantile: Callable[[Floats], Floats]) -> None:
        self.quantile = quantile
        scheme = basis(_NODES)
        s = np.append(scheme.nodes, [-0.55, 0.05])
        x = quantile((np.arange(_CELLS)[:, None] + (s + 1) / 2) / _CELLS)
        first = x[:, :1]
        self.powers = scheme.to_powers @ ((x[:, :_NODES] - first) @ scheme.to_chebyshev).T
        self.powers[0] += first[:, 0]
        error = np.abs(horner(self.powers[:, :, None], s[_NODES:]) - x[:, _NODES:]).max(axis=1)
        allowed = 1e-12 * _CELLS * np.ptp(x, axis=1) + 4 * EPS * np.abs(first[:, 0])
        self.powers[:, ~(error <= allowed)] = np.nan

    def __call__(self, u: Floats) -> Floats:
        flat = u.ravel()
        x = np.empty(len(flat))
        for begin in range(0, len(flat), _CHUNK):
            scaled = flat[begin : begin + _CHUNK] * _CELLS
            cell = scaled.astype(np.intp)
            s = 2 * (scaled - cell) - 1
            x[begin : begin + _CHUNK] = horner(self.powers.take(cell, axis=1), s)
        rough = np.flatnonzero(np.isnan(x))
        x[rough] = self.quantile(flat[rough])
        return x.reshape(u.shape)


class Choice:
    """Draws of an index, given the `cumulative` chances of all but the last.

    Most are read from a guide table (Chen and Asau, "On generating random variates from an
    empirical distribution"), which gives what a search would.
    """

    def __init__(self, cumulative: Floats) -> None:
        self._cumulative = cumulative

    @cached_property
    def _guide(self) -> Ints:
        """The index in each of many equal cells of (0, 1); -1 if it changes there."""
        cells = min(max(_CELLS, 16 << len(self._cumulative).bit_length()), _MAX_GUIDE)
        borders = np.arange(cells + 1) / cells
        first = self._cumulative.searchsorted(borders[:-1], "right")
        return np.where(first == self._cumulative.searchsorted(borders[1:]), first, -1)

    def __call__(self, size: Size, rng: np.random.Generator) -> Ints:
        u = rng.random(size)
        if np.size(u) < MANY_DRAWS:
            return self._cumulative.searchsorted(u, "right")
        index = self._guide.take((u * len(self._guide)).astype(np.intp))
        rough = np.nonzero(index < 0)
        index[rough] = self._cumulative.searchsorted(u[rough], "right")
        return index
