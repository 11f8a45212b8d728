"""A weighted pilot sample of the event itself, drawn without the estimator's help.

A run cannot show the replicates that it has not drawn. But each point of the event determines the
replicate that would count it, and the weight of the points with large replicates is the part of the
mean that those replicates carry.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._numerics.arrays import Bools, Floats
from ..._numerics.logspace import log_sum
from .portfolio import Portfolio, log_sums
from .tangents import Tangents

_DRAWS = 2048
#: The logs of the numbers of replicates at which the unseen part of the mean is tabulated.
LOG_COUNTS = np.arange(0.0, 30.0, 0.5)


class Witnesses(NamedTuple):
    """Points z of an event, as columns, with weights whose sum estimates its probability."""

    points: Floats
    log_weights: Floats

    @property
    def shares(self) -> Floats:
        return np.exp(self.log_weights - log_sum(self.log_weights))

    @property
    def effective_size(self) -> float:
        return float(1 / (self.shares**2).sum()) if len(self.log_weights) else 0.0

    def only(self, kept: Bools) -> Witnesses:
        return Witnesses(self.points[:, kept], self.log_weights[kept])

    def log_unseen(self, log_replicates: Floats) -> Floats:
        """For each of `LOG_COUNTS`, what the replicates rarer than one in a run add to the mean."""
        log_total = log_sum(self.log_weights)
        order = (-log_replicates).argsort()
        order = order[log_replicates[order] > log_total]
        shares, smallness = self.shares[order], np.exp(log_total - log_replicates[order])
        # A replicate's chance is the part of the mean that it carries over its size.
        chance = np.append(0, (shares * smallness).cumsum())
        excess = np.append(0, (shares * (1 - smallness)).cumsum())
        return log_total + np.log(np.interp(np.exp(-LOG_COUNTS), chance, excess))


def in_event(portfolio: Portfolio, z: Floats, log_u: float, upper: bool) -> Bools:
    """Which columns of z give a sum above u, or else not above."""
    return (log_sums(portfolio.logs(z)) > log_u) == upper


def draw_witnesses(
    portfolio: Portfolio, log_u: float, upper: bool, planes: Tangents, rng: np.random.Generator
) -> Witnesses:
    """Importance sampling from normal laws about the planes' nearest points."""
    side = 1 if upper else -1
    distance = (side * planes.distances).clip(0, 1e50)
    width = _width(portfolio, distance)
    log_height = portfolio.log_density(np.hypot(distance, width))
    # Square roots of the heights give the lesser ways to the event a hearing too.
    chances = np.nan_to_num(np.exp((log_height - log_height.max()) / 2), nan=1.0)
    # A surface that bends towards the origin spreads the event, so each law has a wider twin.
    centres = np.tile(side * planes.normals * distance, 2)
    width = np.append(width, width * math.sqrt(1 + 3 / math.sqrt(portfolio.rank)))
    chances = np.tile(chances, 2) / (2 * chances.sum())

    noise = rng.standard_normal((portfolio.rank, _DRAWS))
    law = chances.cumsum()[:-1].searchsorted(rng.random(_DRAWS), "right")
    z = centres[:, law] + width[law] * noise
    z = z[:, in_event(portfolio, z, log_u, upper)]
    squares = (z**2).sum(axis=0)
    apart = squares - 2 * centres.T @ z + (centres**2).sum(axis=0)[:, None]
    log_peak = np.log(chances) - portfolio.rank * np.log(width * math.sqrt(2 * math.pi))
    log_proposal = log_sums(log_peak[:, None] - apart / (2 * width[:, None] ** 2))
    log_weights = portfolio.log_density(np.sqrt(squares)) - log_proposal - math.log(_DRAWS)
    return Witnesses(z, log_weights).only(np.isfinite(log_weights))


def _width(portfolio: Portfolio, distance: Floats) -> Floats:
    """The spread of each coordinate of z along a plane at this distance."""
    if portfolio.radial is None:
        return np.ones(len(distance))
    radius = portfolio.radius
    beyond = radius.ilogsf(radius.logsf(distance) - 1)
    # Across a plane the density falls about as fast as the tail of the radius does.
    squares = (beyond**2 - distance**2) / 2
    typical = float(radius.ilogsf(-1.0))
    crowding = 1 + portfolio.rank / 2 * np.minimum(squares / distance**2, 1)
    width = np.sqrt(squares / crowding)
    return np.where((width > 0) & (width < np.inf), width, typical / math.sqrt(portfolio.rank))
