"""How much of the probability an estimator cannot see in a run of a given length.

No statistic of a run shows what the run has missed. So a small weighted sample is drawn from the
event itself, about its most likely points. A point that carries mass w, and at which a replicate
is worth v, is met with chance w / v. That sketches the law of a replicate however far out its
mean lies. The result is rough, and serves only to widen an error bar.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._numerics.arrays import Floats
from .tangents import Tangents

#: The logs of the sample sizes at which the unseen part is tabulated.
LOG_SIZES = np.arange(0, 30, 0.25)
_MAX_POINTS = 4096
_MAX_NUMBERS = 1 << 18
_PROBES = 128


class Survey(NamedTuple):
    """Points of the event, as columns, whose masses add up to about its probability."""

    z: Floats
    log_mass: Floats

    def log_unseen(self, log_replicate: Floats) -> Floats:
        """For each run length n, the mean excess of a replicate over its 1 / n quantile."""
        known = np.flatnonzero(np.isfinite(log_replicate))
        if not len(known):
            return np.full(len(LOG_SIZES), -np.inf)
        order = known[np.argsort(-log_replicate[known])]
        log_mass, log_value = self.log_mass[order], log_replicate[order]
        log_scale = log_mass.max()
        mass = np.append(0, np.exp(log_mass - log_scale))
        chance = np.append(0, np.exp(log_mass - log_value).cumsum())
        missed = chance.searchsorted(np.exp(-LOG_SIZES)) - 1
        log_quantile = np.append(log_value, -np.inf)[missed]
        credited = np.exp(log_quantile - log_scale + np.log(chance[missed]))
        # The heaviest point is left out, since one alone may be a fluke of the survey.
        excess = mass.cumsum()[missed] - np.maximum.accumulate(mass)[missed] - credited
        return log_scale + np.log(np.fmax(excess, 0))


def survey_event(
    log_mean: Floats,
    factor: Floats,
    log_u: float,
    upper: bool,
    tangents: Tangents,
    rng: np.random.Generator,
) -> Survey:
    """Sample the event from a mixture of unit normal laws, centred near the planes' feet."""
    sign, rank = (1 if upper else -1), factor.shape[1]
    log_tails = special.log_ndtr(-sign * tangents.distance)
    shares = special.softmax(log_tails)

    def gap(z: Floats) -> Floats:
        return log_u - special.logsumexp(log_mean[:, None] + factor @ z, axis=0)

    # Scatter across a plane adds to a sum of many terms, so that draws about a foot lie mostly
    # on one side of the surface. A second set of centres is moved to make up for that.
    probed = rng.choice(len(shares), _PROBES, p=shares)
    feet = (tangents.normals * tangents.distance)[:, probed]
    offset = np.median(gap(feet + rng.standard_normal(feet.shape)) / tangents.slope[probed])
    reach = np.append(tangents.distance, tangents.distance + offset)
    centres = np.tile(tangents.normals, 2) * (sign * np.maximum(sign * reach, 0))
    shares = np.tile(shares, 2) / 2

    size = min(_MAX_POINTS, _MAX_NUMBERS // len(log_mean))
    z = centres[:, rng.choice(len(shares), size, p=shares)] + rng.standard_normal((rank, size))
    z = z[:, sign * gap(z) < 0]
    log_parts = centres.T @ z + (np.log(shares) - np.square(centres).sum(axis=0) / 2)[:, None]
    top = log_parts.max(axis=0)
    return Survey(z, -top - np.log(size * np.exp(log_parts - top).sum(axis=0)))
