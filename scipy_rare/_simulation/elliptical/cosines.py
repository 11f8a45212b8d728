"""The cosine of the angle between a random direction and an axis, under importance sampling."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ..._numerics.arrays import Floats
from ..._numerics.logspace import log_sum

#: The share of directions that stay uniform, which bounds the weights whatever the fit.
_UNIFORM_SHARE = 0.02
#: The range of the parameters. Below it, gamma variates come too close to zero.
_LEAST, _MOST = 0.25, 1e12
#: Parameters are rounded to this step in their logs, so that nearby thresholds share their draws.
_STEP = 1 / 32


class Cosines(NamedTuple):
    """``(1 + cosine) / 2`` and ``(1 - cosine) / 2``, each with its own digits."""

    along: Floats
    against: Floats

    @classmethod
    def between(cls, directions: Floats, axes: Floats) -> Cosines:
        along, against = (((directions + way * axes) ** 2).sum(axis=0) / 4 for way in (1, -1))
        return cls(along, against)

    @property
    def cosine(self) -> Floats:
        return self.along - self.against

    @property
    def sine(self) -> Floats:
        return 2 * np.sqrt(self.along * self.against)


class CosineLaw(NamedTuple):
    """Mostly Beta(a, b) for ``(1 + cosine) / 2``; a uniform direction has both equal to `even`."""

    a: float
    b: float
    even: float

    @classmethod
    def fitted(cls, rank: int, cosines: Cosines, log_squares: Floats) -> CosineLaw:
        """The law with the least second moment, given each cosine's part of it when uniform."""
        even = (rank - 1) / 2
        logs = np.log(np.array(cosines))
        usable = np.isfinite(log_squares + logs.sum(axis=0))
        if not usable.any():
            return cls(even, even, even)
        logs, log_squares = logs[:, usable], log_squares[usable] - log_squares[usable].max()

        def log_second_moment(log_shapes: Floats) -> tuple[float, Floats]:
            shapes = np.exp(log_shapes)
            parts = log_squares + (even - shapes) @ logs
            total = log_sum(parts)
            mean_logs = special.digamma(shapes) - special.digamma(shapes.sum())
            slope = shapes * (mean_logs - logs @ np.exp(parts - total))
            return total + float(special.betaln(*shapes)), slope

        log_odds = float(np.median(logs[0] - logs[1]))
        # A larger b would thin out the directions next to the axis, which matter most.
        limits = np.log([[_LEAST, _MOST], [_LEAST, even]])
        start = np.clip(math.log(even) + np.array([log_odds, 0]), *limits.T)
        best = optimize.minimize(
            log_second_moment, start, jac=True, method="L-BFGS-B", bounds=limits.tolist(), tol=1e-6
        )
        a, b = np.exp(np.round(best.x / _STEP) * _STEP).tolist()
        return cls(a, b, even)

    def draw(self, size: int, rng: np.random.Generator) -> Cosines:
        uniform = np.flatnonzero(rng.random(size) < _UNIFORM_SHARE)
        gammas = np.array([rng.standard_gamma(shape, size) for shape in (self.a, self.b)])
        gammas[:, uniform] = rng.standard_gamma(self.even, (2, len(uniform)))
        return Cosines(*(gammas / gammas.sum(axis=0)))

    def log_weights(self, cosines: Cosines) -> Floats:
        """The log of the uniform direction's density over this law's."""
        log_ratio = (
            (self.a - self.even) * np.log(cosines.along)
            + (self.b - self.even) * np.log(cosines.against)
            + (special.betaln(self.even, self.even) - special.betaln(self.a, self.b))
        )
        return -np.logaddexp(math.log1p(-_UNIFORM_SHARE) + log_ratio, math.log(_UNIFORM_SHARE))
