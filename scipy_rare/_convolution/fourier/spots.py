"""Tails and quantiles at single points, or None where a series cannot vouch for them."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._model.sums import Model
from ..._numerics.budget import Budget, BudgetExceededError
from .inversion import RANGE, Inversion, Series
from .spectrum import Spectrum, UnsuitableError
from .transform import has_closed_form

#: One band for the largest term will mostly do. Where ordinary terms and one large term are about
#: as likely to pass the threshold, no one tilt suits both.
_BANDS: dict[bool, list[tuple[float, ...]]] = {True: [(), (0.25,), (0.1, 0.35)], False: [()]}
#: An upper tail that may be above this is cheaper to take as one minus the lower.
_COMMON = 0.02
_MAX_MOVES = 8
_WORK_PER_TERM = 3e5


class Spot(NamedTuple):
    """The smaller tail at a point, as a rule."""

    x: float
    is_upper: bool
    tail: float
    density: float
    #: The absolute error of `tail`.
    error: float


class Spots:
    """The sum less the plan's offset."""

    def __init__(self, model: Model) -> None:
        self.model = model

    @cached_property
    def _spectrum(self) -> Spectrum | None:
        if not has_closed_form(self.model):
            return None
        try:
            return Spectrum(self.model, Budget(_WORK_PER_TERM * len(list(self.model.terms()))))
        except (UnsuitableError, BudgetExceededError):
            return None

    def at(self, x: float, rtol: float) -> Spot | None:
        """A tail at x, with a relative error under `rtol` in it and in its complement."""
        if (spectrum := self._spectrum) is None or not x > 0:
            return None
        upper = spectrum.jumps(x) < _COMMON and x > spectrum.moments(x)[0]
        with suppress(UnsuitableError):
            inversion = Inversion(spectrum, x, upper)
            for cuts in _BANDS[upper]:
                spot = _read(inversion, inversion.series(cuts), 0)
                if spot.error <= rtol * min(spot.tail, 1 - spot.tail):
                    return spot
        return None

    def quantile(self, level: float, upper: bool, rtol: float) -> Spot | None:
        """The point where the upper or lower tail is `level`, which is at most a half."""
        if (spectrum := self._spectrum) is None:
            return None
        if upper and level > _COMMON:
            level, upper = 1 - level, False
        x, bands = _first_guess(spectrum, level, upper), list(_BANDS[upper])
        with suppress(UnsuitableError):
            for _ in range(_MAX_MOVES):
                inversion = Inversion(spectrum, x, upper)
                series = inversion.series(bands[0])
                step, found = _solve(inversion, series, level)
                if found:
                    spot = _read(inversion, series, step)
                    if spot.error <= min(rtol * spot.x * spot.density, 1e-6 * level):
                        return spot
                    if not (bands := bands[1:]):
                        break
                x += step + RANGE / 3 * (inversion.span + step)
        return None


def _read(inversion: Inversion, series: Series, step: float) -> Spot:
    tail, slope, error = series.at(step)
    error += inversion.noise(tail, slope) if tail > 0 else math.inf
    return Spot(inversion.u + step, inversion.upper, tail, abs(slope), error)


def _first_guess(spectrum: Spectrum, level: float, upper: bool) -> float:
    """A little past the mean, plus one large term or a normal deviation."""
    beyond, jump = level if upper else 1 - level, 0.0
    for term, nodes in spectrum.nodes.items():
        jump = max(jump, nodes.quantile(min(beyond / spectrum.copies[term], 0.5)))
    mean, deviation = spectrum.moments(jump)
    normal = float(special.ndtri(level)) * deviation
    if upper:
        return mean + 1.04 * max(jump, -normal) + 0.3 * deviation
    # In the log, the guess stays above zero.
    return mean * math.exp(min((normal + 0.2 * deviation) / mean, 1)) if mean > 0 else math.nan


def _solve(inversion: Inversion, series: Series, level: float) -> tuple[float, bool]:
    """Newton's steps to the level, in the logs of the tail and of the distance from the floor.

    Return the step from the threshold, and whether the series holds there.
    """
    span, step = inversion.span, 0.0
    for _ in range(12):
        tail, slope, error = series.at(step)
        if not (tail > 4 * error and slope != 0):
            # The tail is lost in the error, so the level lies nearer the centre.
            return span * (-0.3 if inversion.upper else 1), False
        change = np.clip(math.log(level / tail) * tail / (slope * (span + step)), -3, 3)
        step += (span + step) * math.expm1(change)
        if not -RANGE * span <= step <= 0:
            return step, False
        if abs(change) < 1e-8 * min(abs(tail / (slope * span)), 1):
            return step, True
    return step, False
