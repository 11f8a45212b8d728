"""Laplace transforms at evenly spaced frequencies, by Gauss panels and one FFT for each node.

With a period P and N waves, panels have the width h = P / N, and the frequencies are
``s_k = c + 2 pi i k / P``. For masses ``m_pj`` at the nodes ``(p + t_j) h``,

    sum_pj m_pj exp(-s_k (p + t_j) h) = sum_j exp(-s_k t_j h) FFT_p[m_pj exp(-c p h)]_k.

Masses anywhere else in a panel are moved to its nodes by Lagrange's weights, which changes no sum
of a smooth function.
"""

from __future__ import annotations

import math
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._laws.floats.survival import Function
from .._numerics.arrays import EPS, Floats, Ints, serial_product, sum_by_group
from .._numerics.panels import JITTER, NODES, ORDER, Panels, refine, sample

Complexes = NDArray[np.complex128]
#: The greatest ``abs(c) * h``, at which a panel's polynomial still follows ``exp(-s x)``.
STEEPEST = 2.0
#: The error allowed in a panel, as a share of the mass nearby.
_TOLERANCE = 1e-16
#: Halvings toward the lower end at first. They serve a density like ``x**-0.5``.
_FIRST_GRADES = 32
#: The exponential of this is still a float.
_LOG_LARGE = 700.0
_HALVINGS = 0.5 ** np.arange(1000.0)[:, None]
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

    def nodes(self) -> Floats:
        """A row for each panel."""
        return np.arange(self.panels)[:, None] * self.width + self.width * NODES

    def frequencies(self, contour: float) -> Complexes:
        return contour + _turns(self.waves) * (1 / self.period)


@cache
def _turns(waves: int) -> Any:
    return 2j * np.pi * np.arange(waves)


@lru_cache(maxsize=8)
def inverse_turns(contour: float, waves: int) -> tuple[Complexes, Floats]:
    """``1 / (s P)`` for the contour ``c P``, and its modulus."""
    inverse = 1 / (contour + _turns(waves))
    return inverse, np.abs(inverse)


@cache
def _node_phases(waves: int) -> Complexes:
    return np.exp(-NODES[:, None] / waves * _turns(waves)[: waves // 2 + 1])


@lru_cache(maxsize=16)
def _decays(rungs: bytes, waves: int, panels: int) -> tuple[Floats, Floats]:
    """The tilts within a panel and between panels. Most grids share one ladder of contours."""
    steps = np.frombuffer(rungs)[:, None] / -waves
    return np.exp(steps * NODES), np.exp(steps * np.arange(panels))


def norm(x: Floats) -> float:
    """The Euclidean norm, also where the squares are past the range of floats."""
    if 1e-280 < (square := float((x * x).sum())) < 1e280:
        return math.sqrt(square)
    largest = float(x.max())
    return largest and largest * math.sqrt(((x / largest) ** 2).sum())


class Masses:
    """A measure on the nodes of a grid's first panels, with the errors in each panel."""

    def __init__(self, grid: Grid, at_nodes: Floats, error: Floats, noise: Floats) -> None:
        self.grid, self.at_nodes, self.error, self.noise = grid, at_nodes, error, noise
        self._starts = np.arange(len(at_nodes)) * grid.width

    @cached_property
    def _sizes(self) -> Floats:
        return np.einsum("pj->p", np.abs(self.at_nodes)) + self.error

    def _tilted(self, steps: Any) -> tuple[Floats, Floats, Floats]:
        """Rows for the nodes, factors for the panels, and the panels' sizes in those rows."""
        exponents = np.multiply.outer(-steps, np.arange(len(self.at_nodes)))
        if -(steps.min() if np.ndim(steps) else steps) * len(self.at_nodes) < _LOG_LARGE:
            return self.at_nodes.T, np.exp(exponents), self._sizes
        # The tilt would overflow where the masses are tiny, so the two meet in logs.
        sizes = np.where(self._sizes > 1e-305, self._sizes, np.inf)
        logs = np.where(sizes < np.inf, np.log(sizes), -np.inf)
        return self.at_nodes.T / sizes, np.exp(logs + exponents), np.ones(len(sizes))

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

    def weighted(self, weights: Floats) -> Masses:
        """The measure times a smooth function, given at `Grid.nodes`."""
        weights = weights[: len(self.at_nodes)]
        most = np.maximum(np.maximum(weights[:, 0], weights[:, -1]), weights[:, ORDER // 2])
        return Masses(self.grid, self.at_nodes * weights, self.error * most, self.noise * most)

    def on_real_axis(self, rungs: Floats) -> Floats:
        """S times the transform, at the real frequencies ``s = rungs / period``."""
        grid = self.grid
        if grid.panels * STEEPEST < _LOG_LARGE:
            within, between = _decays(rungs.tobytes(), grid.waves, grid.panels)
            rows, factors = self.at_nodes.T, between[:, : len(self.at_nodes)]
        else:
            within = np.exp(rungs[:, None] * (NODES / -grid.waves))
            rows, factors, _ = self._tilted(rungs / grid.waves)
        return np.vecdot(serial_product(within, rows), factors) * rungs / grid.period

    def transform(self, contour: float) -> tuple[Complexes, float, float]:
        """The transform at the grid's frequencies, with its noise and its error at each."""
        waves, step = self.grid.waves, contour * self.grid.width
        rows, factors, sizes = self._tilted(step)
        tilted = np.zeros((ORDER, waves))
        np.multiply(rows, factors, out=tilted[:, : len(sizes)])
        by_node = np.fft.rfft(tilted)
        by_node *= _node_phases(waves)
        # The masses are real, so the upper half of the frequencies mirrors the lower.
        low, high = serial_product(_MIRROR * np.exp(-step * NODES), by_node)
        values = np.concatenate([low, high[-2:0:-1].conj()])
        sizes, own = sizes * factors * math.exp(max(-step, 0)), self._sizes + 1e-305
        shares = self.noise / own + (EPS + EPS / 2 * abs(contour) * self._starts)
        return values, norm(shares * sizes), float((self.error / own * sizes).sum())


def _move(at_nodes: Floats, panel: Ints, places: Floats, masses: Floats) -> None:
    """Set the rows of the `panel`s, which are in order, from rows of masses at `places` in them."""
    if not len(panel):
        return
    # The offset only keeps a mass that is on a node already from dividing by zero.
    terms = places[:, :, None] - NODES
    terms += 1e-200
    np.reciprocal(terms, out=terms)
    shares = masses / (terms @ _BARYCENTRIC)
    moved = (shares[:, None, :] @ terms)[:, 0] * _BARYCENTRIC
    firsts = (panel.searchsorted(panel) == np.arange(len(panel))).nonzero()[0]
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
    *,
    starts_smoothly: bool,
    jitter: float = JITTER,
) -> Sampled:
    """Sample a function that is 0 past `upper`.

    Panels are graded toward the first of the `edges`: down to the function's `scale`, and much
    further unless it likely `starts_smoothly`. A wrong guess only costs time.
    """
    width = grid.width
    count = grid.panels if upper >= grid.cut else min(int(upper / width) + 2, grid.panels)
    borders = np.arange(count + 1) * width
    edges = edges[edges < borders[-1]]
    to_scale = math.ceil(math.log2(width) - math.log2(scale))
    grades = max(to_scale + 3, 0) if starts_smoothly else max(to_scale, 0) + _FIRST_GRADES
    graded = edges[:1] + width * _HALVINGS[: grades + 1]
    cuts: Floats = np.concatenate([borders, edges, graded[graded < borders[-1]]])
    cuts.sort()
    left, right = cuts[:-1], cuts[1:]
    wide = right > left
    panels = sample(function, left[wide], right[wide], absolute_error, jitter)

    def owners_of(panels: Panels) -> Ints:
        return borders.searchsorted(panels.left, "right") - 1

    owners = owners_of(panels)
    allowed = _allowance(sum_by_group(np.abs(panels.integrals()), owners, count))
    if (panels.error > allowed[owners]).any():
        panels = refine(
            function, panels, lambda p: allowed[owners_of(p)], edges, absolute_error, jitter
        )
        owners = owners_of(panels)
    masses = panels.masses()
    is_rough = np.bincount(owners) > 1
    # An edge on a border makes both its panels rough.
    is_rough[borders.searchsorted(edges, "right") - 1] = True
    is_rough[np.maximum(borders.searchsorted(edges) - 1, 0)] = True
    is_piece = is_rough[owners].nonzero()[0]
    at_nodes = np.empty((count, ORDER))
    at_nodes[owners] = masses
    rough, places = panels.select(is_piece), owners[is_piece]
    starts, widths = (rough.left - borders[places]) / width, (rough.right - rough.left) / width
    _move(at_nodes, places, starts[:, None] + widths[:, None] * NODES, masses[is_piece])
    error, noise = (sum_by_group(each, owners, count) for each in (panels.error, panels.noise))
    return Sampled(Masses(grid, at_nodes, error, noise), rough, places)


def _allowance(sizes: Floats) -> Any:
    """The error allowed in each panel: no contour can make it more than that of the whole."""
    logs, fall = np.log(sizes), STEEPEST * np.arange(len(sizes))
    from_left = np.maximum.accumulate(logs + fall) - fall
    from_right = np.maximum.accumulate((logs - fall)[::-1])[::-1] + fall
    return _TOLERANCE * np.exp(np.maximum(from_left, from_right)) + 1e-300
