"""Rays from the origin, for any radial law: the radius along each ray is integrated exactly.

A ray is ``tanh(h) * axis + sech(h) * v`` with v a unit vector across the axis. If rays are uniform
in d dimensions, the height h has a density in proportion to ``sech(h)**(d - 1)``.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._numerics.arrays import Floats
from ..._numerics.crossings import interval, last_crossing, log_sum_and_slope, log_totals, shares_of
from ..._numerics.logspace import log_difference
from ..dependent.design import unit
from .bundle import AnyEvent, Bundle, Cut, Exact, Radius, tempered
from .copula import CopulaEvent
from .frames import bingham_root, curvature, shrunk_root, transverse_basis
from .pieces import Pieces, log_by_line

#: The heights over which a half-space's probability is summed, densest near the equator.
_HEIGHTS = 9 * np.linspace(0.004, 1, 250) ** 2
#: Logs of radii at which weights are tabulated. They are squares, so finding one takes no search.
_TABLE = np.linspace(0, 3, 256) ** 2
#: The scale of the logistic law of the height, in standard deviations: 0.55 would match them.
_LOGISTIC_SCALE = 0.7
_LOWEST_LOG = -1e12
# A ray that misses a plane counts as meeting it a thousand times as far out.
_LEAST_COSINE = 1e-3
#: The noise in a mean ray is overstated so many times, since a design point is a good start.
_DISTRUST = 1.3
#: Knots on rays, by the log of the radial tail: as shares of a design point's, and as less than it.
_INNER_KNOTS, _OUTER_KNOTS = np.array([0.0, 0.5, 1.0]), np.array([3.0, 9.0, 20.0, 1e3])
#: By so much less, a crossing's place matters to no tail or mean. Terms overflow out there.
_UNFELT = 200.0


class Split(NamedTuple):
    """Weights that add up to 1: the radial tails beyond the design points' tangent planes."""

    axes: Floats
    log_distances: Floats
    #: The radial tail at `_TABLE` past the least log distance; the weights need only be fixed.
    log_tails: Floats

    def log_weight(self, index: int, rays: Floats) -> Floats:
        cosines = self.axes @ rays
        log_radii = self.log_distances[:, None] - np.log(np.maximum(cosines, _LEAST_COSINE))
        past = (log_radii - self.log_distances.min()).clip(0, _TABLE[-1])
        cell = np.minimum(np.sqrt(past / _TABLE[1]).astype(np.intp), len(_TABLE) - 2)
        slopes = np.diff(self.log_tails) / np.diff(_TABLE)
        scores = (self.log_tails[:-1] - slopes * _TABLE[:-1]).take(cell) + slopes.take(cell) * past
        # The cosine decides among planes that a ray does not reach.
        scores += cosines
        return np.asarray(scores[index] - log_totals(scores))


class Cone(NamedTuple):
    """The law of a bundle's rays."""

    axis: Floats
    height: float
    height_deviation: float
    #: Maps normals to vectors across the axis; without it they are projected.
    frame: Floats | None
    log_volume: float = 0.0


class Along(NamedTuple):
    """The log of the event's probability given each ray, and where the ray first crosses."""

    logs: Floats
    radii: Floats
    pieces: Pieces | None = None


class Rays:
    """Rays around one axis, with a logistic height and an angular normal law across it."""

    def __init__(
        self, event: AnyEvent, radial: Radius, split: Split, index: int, cone: Cone
    ) -> None:
        self.event, self.radial, self.split = event, radial, split
        self.index, self.cone = index, cone
        self.knots, self.far = np.empty(0), math.inf
        if isinstance(event, CopulaEvent):
            depth = min(float(radial.logsf(np.exp(split.log_distances[index]))), -1)
            self.knots = radial.ilogsf(np.append(depth * _INNER_KNOTS, depth - _OUTER_KNOTS))
            self.far = float(radial.ilogsf(depth - _UNFELT))

    def log_values(self, uniforms: Floats) -> Floats:
        rays, log_ratio = self._rays(uniforms)
        return log_ratio + self._along(rays).logs + self._log_weight(rays)

    def cut(self, uniforms: Floats) -> Cut:
        """The first row of `uniforms` is left for points along the rays."""
        rays, log_ratio = self._rays(uniforms[1:])
        log_ratio += self._log_weight(rays)
        logs, _, pieces = self._along(rays, True)
        assert pieces is not None
        lines = self.event.offsets[:, None], self.event.factor @ rays, pieces, pieces.crossings(0)
        return Cut(log_ratio + logs, log_ratio, *lines, None, self.radial)

    def _along(self, rays: Floats, with_pieces: bool = False) -> Along:
        event, radial, size = self.event, self.radial, rays.shape[1]
        if not isinstance(event, CopulaEvent):
            return log_along(event, radial, rays, with_pieces)
        slopes = event.factor @ rays
        lines, starts, ends = pieces = event.pieces_of_rays(
            slopes, self.knots, self.knots[len(_INNER_KNOTS) - 1], self.far
        )
        radii = np.full(size, np.inf)
        np.minimum.at(radii, lines, starts)
        if event.density:
            lines, t = pieces.crossings(0)
            rise = (event.terms(slopes[:, lines] * t)[1] * slopes[:, lines]).sum(axis=0)
            logs = np.where(rise != 0, radial.logpdf(t) - np.log(np.abs(rise)), -np.inf)
        else:
            logs = log_difference(radial.logsf(starts), radial.logsf(ends))
        return Along(log_by_line(lines, logs, size), radii, pieces)

    def refitted(self, uniforms: Floats) -> tuple[Bundle, Floats]:
        rays, log_ratio = self._rays(uniforms)
        along = self._along(rays)
        logs, cone = log_ratio + along.logs + self._log_weight(rays), self.cone
        if np.isfinite(logs.max()):
            cone = self._fitted(rays, along, tempered(logs))
        else:
            cone = cone._replace(height=cone.height + 1, height_deviation=2 * cone.height_deviation)
        return Rays(self.event, self.radial, self.split, self.index, cone), logs

    def _rays(self, uniforms: Floats) -> tuple[Floats, Floats]:
        """Unit vectors, and the logs of their likelihood ratios."""
        cone, dim = self.cone, len(self.cone.axis)
        scale, level = _LOGISTIC_SCALE * cone.height_deviation, uniforms[0]
        heights = cone.height + scale * special.logit(level)
        log_ratio = _log_uniform(heights, dim) - np.log(level * (1 - level) / scale)
        if cone.frame is None:
            normals = special.ndtri(uniforms[1:])
            across = normals - np.outer(cone.axis, cone.axis @ normals)
            length = np.linalg.norm(across, axis=0)
        else:
            normals = special.ndtri(uniforms[1:dim])
            across = cone.frame @ normals
            length = np.linalg.norm(across, axis=0)
            stretch = length / np.linalg.norm(normals, axis=0)
            log_ratio += cone.log_volume - (dim - 1) * np.log(stretch)
        rays = np.outer(cone.axis, np.tanh(heights)) + across / (length * np.cosh(heights))
        return rays, log_ratio

    def _log_weight(self, rays: Floats) -> Floats | float:
        return self.split.log_weight(self.index, rays) if len(self.split.axes) > 1 else 0.0

    def _fitted(self, rays: Floats, along: Along, weights: Floats) -> Cone:
        event, old = self.event, self.cone
        effective = 1 / float(weights @ weights)
        radii = np.where(np.isfinite(along.radii), np.maximum(along.radii, 0), 0)
        slopes = event.factor @ rays
        each_ray = event.shares(event.offsets[:, None] + slopes * radii)[0]
        shares = each_ray @ weights
        # Move the axis towards the mean ray, as far as that stands out from its noise.
        mean = rays @ weights
        drift = mean - (mean @ old.axis) * old.axis
        noise = _DISTRUST * (1 - float(mean @ mean)) / effective if effective > 4 else np.inf
        axis = mean - drift * min(noise / max(float(drift @ drift), 1e-300), 1)
        axis = unit(axis[:, None])[:, 0] if mean @ old.axis > 0 else old.axis
        cosines = np.clip(axis @ rays, -1 + 1e-15, 1 - 1e-15)
        heights = np.arctanh(cosines)
        height = float(weights @ heights)
        # A few rays say little about a width, so the old one keeps a say.
        variance = weights @ (heights - height) ** 2 + 2 * old.height_deviation**2 / effective
        if old.frame is None:
            return Cone(axis, height, math.sqrt(variance), None)
        basis = transverse_basis(event.factor, axis, shares)
        if event.upper:
            root, log_volume = shrunk_root(unit(basis.T @ rays), weights)
        else:
            # The lower tail can be far narrower one way than another, as its curvature tells.
            hazard = np.exp(self.radial.logpdf(radii) - along.logs)
            steepness = np.abs((each_ray * slopes).sum(axis=0))
            gains = hazard * radii**2 * (1 - cosines**2) / steepness
            gains = np.where(np.isfinite(gains), gains, 0)
            # A ray that is nearly a tangent must not decide alone.
            gain = weights @ np.minimum(gains, 3 * np.median(gains[weights > 0]))
            loadings = event.factor @ basis
            scatter = loadings.T @ (each_ray - shares[:, None])
            bend = curvature(loadings, shares, shares) - (scatter * weights) @ scatter.T
            root, log_volume = bingham_root(gain * bend)
        return Cone(axis, height, math.sqrt(variance), basis @ root, log_volume)


def log_along(event: AnyEvent, radial: Radius, rays: Floats, with_pieces: bool = False) -> Along:
    """Integrate the radius along each ray, for log-elliptical terms."""
    offsets, slopes = event.offsets[:, None], event.factor @ rays
    high = last_crossing(offsets, slopes)
    low, high = interval(offsets, slopes, high, np.zeros(1))
    inner = low > 0
    if event.density:
        logs = np.full(len(high), -np.inf)
        for end in (high, low) if inner.any() else (high,):
            slope = np.abs(log_sum_and_slope(offsets, slopes, end)[1])
            flux = radial.logpdf(end) - np.log(slope)
            logs = np.logaddexp(logs, np.where((end > 0) & (end < np.inf), flux, -np.inf))
    elif event.upper:
        logs = radial.logsf(high)
        logs[inner] = np.logaddexp(logs[inner], radial.logcdf(low[inner]))
    else:
        beyond = radial.logsf(low)
        logs, far = np.empty(len(high)), beyond < -math.log(2)
        logs[far] = log_difference(beyond[far], radial.logsf(high[far]))
        logs[~far] = log_difference(radial.logcdf(high[~far]), radial.logcdf(low[~far]))
    pieces = Pieces.of(low, high, event.upper, 0) if with_pieces else None
    return Along(logs, np.where(inner, low, high), pieces)


def ray_bundles(event: AnyEvent, radial: Radius, frames: int) -> list[Bundle]:
    """A bundle for each design point; the first `frames` of them get a fitted law across."""
    dim = event.factor.shape[1]
    if dim == 1:
        logs = log_along(event, radial, np.array([[1.0, -1.0]])).logs
        return [Exact(float(np.logaddexp(*logs)) - math.log(2))]
    # The median radius, not counting an atom at the centre.
    spread = float(radial.ilogsf(radial.logsf(0.0) - math.log(2))) / math.sqrt(dim)

    def log_half_space(distances: Floats) -> Floats:
        """The probability beyond a plane at each distance, by the height of the ray."""
        log_tails = radial.logsf(np.abs(distances) / np.tanh(_HEIGHTS)[:, None])
        log_masses = _log_uniform(_HEIGHTS, dim) + np.log(np.gradient(_HEIGHTS))
        return np.asarray(np.maximum(log_tails, _LOWEST_LOG) + log_masses[:, None])

    design = event.design(spread, lambda t: log_totals(log_half_space(t)))
    axes = design.directions.T * (1 if event.upper else -1)
    log_distances = np.log(np.maximum(np.abs(design.distances), 1e-300))
    log_tails = radial.logsf(np.exp(log_distances.min() + _TABLE))
    log_tails = np.maximum(log_tails - max(log_tails[0], _LOWEST_LOG), -1e4)
    split = Split(axes, log_distances, log_tails)
    masses = shares_of(log_half_space(design.distances))
    heights = _HEIGHTS @ masses
    variances = (np.square(_HEIGHTS[:, None] - heights) * masses).sum(axis=0)
    deviations = 1.3 * np.sqrt(variances + 0.05 / dim)
    bundles: list[Bundle] = []
    for k, axis in enumerate(axes):
        frame = transverse_basis(event.factor, axis, design.shares[:, k]) if k < frames else None
        bundles.append(Rays(event, radial, split, k, Cone(axis, heights[k], deviations[k], frame)))
    return bundles


def _log_uniform(heights: Floats, dim: int) -> Floats:
    """The log-density of the height of a uniform ray."""
    log_cosh = np.logaddexp(heights, -heights) - math.log(2)
    return np.asarray(-(dim - 1) * log_cosh - special.betaln(0.5, (dim - 1) / 2))
