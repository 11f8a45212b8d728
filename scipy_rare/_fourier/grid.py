"""Laplace transforms at evenly spaced frequencies, by Gauss panels and one FFT for each node.

With a period P and N waves, panels have the width h = P / N, and the frequencies are
``s_k = c + 2 pi i k / P``. For masses ``m_pj`` at the nodes ``(p + t_j) h``,

    sum_pj m_pj exp(-s_k (p + t_j) h) = sum_j exp(-s_k t_j h) FFT_p[m_pj exp(-c p h)]_k.

Masses anywhere else in a panel are moved to its nodes by Lagrange's weights, which changes no sum
of a smooth function.
"""

from __future__ import annotations

import math
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .._laws.survival import Function
from .._numerics.arrays import EPS, Bools, Floats, Ints
from .panels import NODES, ORDER, Panels, is_among, refine, sample

Complexes = NDArray[np.complex128]
#: The greatest ``abs(c) * h``, at which a panel's polynomial still follows ``exp(-s x)``.
STEEPEST = 2.0
#: The error allowed in a panel, as a share of the mass nearby.
_TOLERANCE = 1e-16
#: Halvings toward the lower end at first. They serve a density like ``x**-0.5``.
_FIRST_GRADES = 32
_BARYCENTRIC = 1 / np.prod(NODES[:, None] - NODES + np.eye(ORDER), axis=1)
_MIRROR = np.array([np.ones(ORDER), np.exp(2j * np.pi * NODES)])


class Grid(NamedTuple):
    """Functions are sampled on `panels` panels from 0, and are taken to be 0 after them."""

    period: float
    waves: int
    panels: int

    @property
    def width(self) -> float:
        return self.period / self.waves

    @property
    def cut(self) -> float:
        return self.panels * self.width

    def frequencies(self, contour: float) -> Complexes:
        return contour + _turns(self.waves) / self.period


@cache
def _turns(waves: int) -> Complexes:
    return 2j * np.pi * np.arange(waves)


@cache
def _node_phases(waves: int) -> Complexes:
    return np.exp(-NODES[:, None] / waves * _turns(waves)[: waves // 2 + 1])


class Masses:
    """A measure on the nodes of a grid's first panels, with the errors in each panel."""

    def __init__(self, grid: Grid, at_nodes: Floats, error: Floats, noise: Floats) -> None:
        self.grid, self.at_nodes, self.error, self.noise = grid, at_nodes, error, noise
        # A tilt may overflow where the masses are tiny, so the two meet in logs.
        self._size = np.abs(at_nodes) @ np.ones(ORDER) + error + 1e-320
        self._log_size = np.where(self._size > 1e-305, np.log(self._size), -np.inf)
        self._shape = at_nodes.T / self._size
        self._starts = np.arange(len(at_nodes)) * grid.width

    @classmethod
    def at_points(cls, grid: Grid, x: Floats, masses: Floats) -> Masses:
        """Masses at points in order."""
        panel = (x / grid.width).astype(np.intp)
        count = panel[-1] + 1 if len(x) else 1
        at_nodes = np.zeros((count, ORDER))
        _move(at_nodes, panel, (x / grid.width - panel)[:, None], masses[:, None])
        return cls(grid, at_nodes, np.zeros(count), np.zeros(count))

    @cached_property
    def total(self) -> float:
        return float(self.at_nodes.sum())

    def weighted(self, weight: Function) -> Masses:
        """The measure times a smooth function."""
        weights = weight(self._starts[:, None] + self.grid.width * NODES)
        most = weights.max(axis=1)
        return Masses(self.grid, self.at_nodes * weights, self.error * most, self.noise * most)

    def on_real_axis(self, contours: Floats) -> Floats:
        """The transform at each real frequency."""
        within = np.exp(contours[:, None] * (-self.grid.width * NODES)) @ self._shape
        return np.vecdot(within, np.exp(self._log_size - contours[:, None] * self._starts))

    def transform(self, contour: float) -> tuple[Complexes, float, float]:
        """The transform at the grid's frequencies, with its noise and its error at each."""
        waves, half = self.grid.waves, self.grid.waves // 2
        sizes = np.exp(self._log_size - contour * self._starts)
        tilted = self._shape * sizes * np.exp(-contour * self.grid.width * NODES)[:, None]
        by_node = fft.rfft(tilted, waves)
        by_node *= _node_phases(waves)
        # The masses are real, so the upper half of the frequencies mirrors the lower.
        low, high = _MIRROR @ by_node
        tilt = sizes / self._size * math.exp(max(-contour * self.grid.width, 0))
        noise = self.noise * tilt + EPS * sizes * (1 + abs(contour) * self._starts / 2)
        values = np.concatenate([low, high[half - 1 : 0 : -1].conj()])
        largest = noise.max() or 1.0
        return values, largest * float(np.linalg.norm(noise / largest)), float(self.error @ tilt)


def _move(at_nodes: Floats, panel: Ints, places: Floats, masses: Floats) -> None:
    """Set the rows of the `panel`s, which are in order, from rows of masses at `places` in them."""
    if not len(panel):
        return
    # The offset only keeps a mass that is on a node already from dividing by zero.
    terms = 1 / (places[:, :, None] - NODES + 1e-200)
    shares = masses / (terms @ _BARYCENTRIC)
    moved = (shares[:, None, :] @ terms)[:, 0] * _BARYCENTRIC
    firsts = np.flatnonzero(np.concatenate([[True], panel[1:] != panel[:-1]]))
    at_nodes[panel[firsts]] = np.add.reduceat(moved, firsts)


class Sampled(NamedTuple):
    """A function on a grid."""

    masses: Masses
    #: The pieces of those panels in which the function is not one polynomial.
    rough: Panels
    #: The panel of each such piece.
    owners: Ints


def sample_on(
    grid: Grid,
    function: Function,
    edges: Floats,
    scale: float,
    absolute_error: float = 0.0,
    upper: float = math.inf,
) -> Sampled:
    """Sample a function that is 0 past `upper`, and may be singular at the first of its `edges`."""
    width = grid.width
    count = grid.panels if upper >= grid.cut else min(int(upper / width) + 2, grid.panels)
    borders = np.arange(count + 1) * width
    edges = edges[edges < borders[-1]]
    grades = _FIRST_GRADES + min(max(math.ceil(math.log2(width) - math.log2(scale)), 0), 1000)
    graded = edges[:1] + np.ldexp(width, np.arange(-grades, 1))[:, None]
    cuts = np.concatenate([borders, edges, graded[graded < borders[-1]]])
    cuts.sort()
    left, right = cuts[:-1], cuts[1:]
    wide = right > left
    panels = sample(function, left[wide], right[wide], absolute_error)

    def owners_of(panels: Panels) -> Ints:
        return borders.searchsorted(panels.left, "right") - 1

    allowed = _allowance(np.bincount(owners_of(panels), np.abs(panels.integrals()), count))
    panels = refine(function, panels, lambda p: allowed[owners_of(p)], edges, absolute_error)
    owners, masses = owners_of(panels), panels.masses()
    is_piece: Bools = np.bincount(owners)[owners] > 1
    is_piece |= is_among(panels.left, edges) | is_among(panels.right, edges)
    at_nodes = np.empty((count, ORDER))
    at_nodes[owners] = masses
    rough, places = panels.select(is_piece), owners[is_piece]
    starts, widths = (rough.left - borders[places]) / width, (rough.right - rough.left) / width
    _move(at_nodes, places, starts[:, None] + widths[:, None] * NODES, masses[is_piece])
    error, noise = np.bincount(owners, panels.error), np.bincount(owners, panels.noise)
    return Sampled(Masses(grid, at_nodes, error, noise), rough, places)


def _allowance(sizes: Floats) -> Any:
    """The error allowed in each panel: no contour can make it more than that of the whole."""
    logs, fall = np.log(sizes), STEEPEST * np.arange(len(sizes))
    from_left = np.maximum.accumulate(logs + fall) - fall
    from_right = np.maximum.accumulate((logs - fall)[::-1])[::-1] + fall
    return _TOLERANCE * np.exp(np.maximum(from_left, from_right)) + 1e-300
