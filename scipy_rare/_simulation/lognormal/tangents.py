"""Planes that touch the surface S = u, in the coordinates z of ``log X = log_mean + factor @ z``.

For weights w that sum to 1, Jensen's inequality gives ``log S >= w . (log X - log w)``, and the
right side is normal. So any weights give a half-space that lies within {S > u}. Those that bring
it nearest to the origin make it touch the surface at a most likely point.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._numerics.arrays import Floats

_MAX_STEPS = 40
#: A plane is near enough once a step changes the log of its tail by less than this.
_SETTLED = 1e-3
#: The most terms that get a plane of their own, and the multiplications that one step may take.
_MAX_PLANES = 128
_STEP_WORK = 1 << 24


class Tangents(NamedTuple):
    """Half-spaces ``normals[:, j] . z > distance[j]``, on each of which S exceeds u."""

    distance: Floats
    normals: Floats
    #: How fast log S grows along each normal.
    slope: Floats


def find_tangents(log_mean: Floats, factor: Floats, log_u: float, upper: bool) -> Tangents:
    """One plane for each leading term in the upper tail; one in all for the convex lower tail."""
    logs = _starts(log_mean, factor, log_u) if upper else log_mean[:, None]
    log_weights = _log_shares(logs)
    best = _planes(log_mean, factor, log_u, log_weights)
    step = np.ones(logs.shape[1])
    for _ in range(_MAX_STEPS):
        # At the best plane the weights are the terms' shares of the sum at its nearest point.
        logs = log_mean[:, None] + factor @ (best.normals * best.distance)
        tried = _log_shares((1 - step) * log_weights + step * logs)
        found = _planes(log_mean, factor, log_u, tried)
        gain = (best.distance - found.distance) * (1 + np.abs(best.distance))
        better = gain > 0
        log_weights = np.where(better, tried, log_weights)
        best = Tangents(*(np.where(better, new, old) for new, old in zip(found, best, strict=True)))
        if not (np.abs(gain) > _SETTLED * step).any():
            break
        step = np.where(better, np.minimum(1.5 * step, 1), step / 4)
    usable = np.isfinite(best.distance)
    return Tangents(*(array[..., usable] for array in best))


def _starts(log_mean: Floats, factor: Floats, log_u: float) -> Floats:
    """The expected logs given that one term equals u, for the terms most likely to reach it."""
    variance = np.square(factor).sum(axis=1)
    gap = log_u - log_mean
    varying = np.flatnonzero(variance > 0)
    most = min(_MAX_PLANES, max(_STEP_WORK // max(factor.size, 1), 1))
    leading = varying[np.argsort((gap / np.sqrt(variance))[varying], kind="stable")[:most]]
    return log_mean[:, None] + factor @ (factor[leading].T * (gap / variance)[leading])


def _log_shares(logs: Floats) -> Floats:
    shifted = logs - logs.max(axis=0)
    return shifted - np.log(np.exp(shifted).sum(axis=0))


def _planes(log_mean: Floats, factor: Floats, log_u: float, log_weights: Floats) -> Tangents:
    weights = np.exp(log_weights)
    gradient = factor.T @ weights
    slope = np.linalg.norm(gradient, axis=0)
    level = log_mean @ weights + special.entr(weights).sum(axis=0)
    return Tangents((log_u - level) / slope, gradient / slope, slope)
