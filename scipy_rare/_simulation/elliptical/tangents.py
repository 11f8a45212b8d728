"""Planes that touch the surface S = u where it comes closest to the origin.

For weights w that add up to 1, ``log S >= w . log X + entropy(w)``. So the half-space in which the
right side passes log u lies within {S > u}, whether or not the search for w has converged.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ..._numerics.arrays import Floats
from .portfolio import Portfolio, log_sums

#: The search for large sums starts from this many terms, those that pass u most easily.
_MAX_STARTS = 48
_MAX_STEPS = 40
_SETTLED = 0.01


class Tangents(NamedTuple):
    """The half-spaces ``normals[:, k] . z > distances[k]``, with their weights w."""

    normals: Floats
    distances: Floats
    weights: Floats


def tangents(portfolio: Portfolio, log_u: float, upper: bool) -> Tangents:
    """One plane for each way to a large sum, or the only one for a small sum."""
    return _for_large_sums(portfolio, log_u) if upper else _for_small_sums(portfolio, log_u)


def _planes(portfolio: Portfolio, log_u: float, logs: Floats) -> Tangents:
    """The planes whose weights are the shares of the terms with these logs."""
    weights = np.exp(logs - log_sums(logs))
    gradient = portfolio.factor.T @ weights
    length = np.sqrt((gradient**2).sum(axis=0)).clip(min=1e-100)
    gap = log_u - portfolio.log_mean @ weights - special.entr(weights).sum(axis=0)
    return Tangents(gradient / length, gap / length, weights)


def _for_large_sums(portfolio: Portfolio, log_u: float) -> Tangents:
    alone = np.fmax((log_u - portfolio.log_mean) / portfolio.sigma, 0)
    easiest = alone.argsort()[: min(_MAX_STARTS, np.isfinite(alone).sum())]
    z = np.column_stack([portfolio.axes[:, easiest] * alone[easiest], np.zeros(portfolio.rank)])
    for _ in range(_MAX_STEPS):
        planes = _planes(portfolio, log_u, portfolio.logs(z))
        # The nearest point of a tangent plane is still in the event, and no further out.
        z, before = planes.normals * planes.distances.clip(min=0), z
        if np.abs(z - before).max() < _SETTLED:
            break
    return planes


def _for_small_sums(portfolio: Portfolio, log_u: float) -> Tangents:
    """{S <= u} is convex, and the plane that keeps it furthest from the origin touches it."""

    def distance(logs: Floats) -> tuple[float, Floats]:
        normal, gap, weights = (part[..., 0] for part in _planes(portfolio, log_u, logs[:, None]))
        along = portfolio.factor @ normal
        slope = (logs - portfolio.log_mean - gap * along) / max(weights @ along, 1e-100)
        return float(gap), weights * (slope - weights @ slope)

    best = optimize.minimize(
        distance, portfolio.log_mean / 4, jac=True, method="L-BFGS-B", options={"maxiter": 100}
    )
    return _planes(portfolio, log_u, np.nan_to_num(best.x)[:, None])
