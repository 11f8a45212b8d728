"""The Lundberg equation of a compound Poisson surplus, in floats.

With Y a ladder height it reads ``E expm1(s Y) = (1 - rho) / rho``. Both sides are positive and are
held as logs, so nothing cancels as rho nears 1, and nothing overflows under a large cap.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._distributions.survey import (
    decay_rate,
    landmarks_of,
    last_known,
    power_at_critical_rate,
    rough_points,
)
from .._model.term import Term
from .._numerics.arrays import EPS, Floats
from .._numerics.logspace import log1mexp
from .panels import Integral, Panels, knots_up_to, octaves
from .search import rising_root

#: The search stays this far, relatively, below the rate at which the claims' tail decays.
_CLEARANCE = 1e-13
#: Even at that clearance, the integrand has died out within this many mean lengths of decay.
_REACH = 1e17
#: The log of a share of an integral that floats cannot show.
_NEGLIGIBLE = -36.0


class NoRootError(ValueError):
    """There is no root, or none that can be found. The message ends a sentence."""


class Solution(NamedTuple):
    """The root and the constant of ``psi(u) ~ constant * exp(-root * u)``, with relative errors."""

    root: float
    root_error: float
    constant: float
    constant_error: float


def solve(claims: Term, rho: float) -> Solution:
    """Solve the equation, or raise `NoRootError`. Call it under ``np.errstate(all="ignore")``."""
    mean, rate = claims.mean(), _decay_rate(claims)
    knots = _knots(claims, rate)
    panels = Panels(claims.tails.logsf, knots)
    area = panels.integral(np.zeros_like)
    log_goal = area.log + math.log1p(-rho) - math.log(rho)

    def excess(s: float) -> Integral:
        return panels.integral(lambda x: s * x + log1mexp(-s * x))

    ceiling = rate * (1 - _CLEARANCE)
    start = 1 / claims.upper if math.isfinite(claims.upper) else min(1 / mean, rate) / 8
    root = rising_root(lambda s: excess(s).log - log_goal, start, ceiling)
    if root is None:
        _check_divergence(claims, rate, area.log, excess(ceiling).log)
        # The root is within the clearance of the rate, too close for the constant to be found.
        return Solution(ceiling, _CLEARANCE, math.nan, math.inf)
    if math.isinf(claims.upper):
        _check_reach(claims, root, knots[-1], log_goal)

    first = panels.integral(lambda x: root * x + np.log(root * x))
    second = panels.integral(lambda x: root * x + 2 * np.log(root * x))
    # The constant is also the reciprocal of the slope of the equation, in logs on both axes.
    constant = math.exp(log_goal - first.log)
    root_error = 2 * EPS + constant * (excess(root).error + area.error)
    drift = math.exp(second.log - first.log) * root_error
    return Solution(root, root_error, constant, first.error + area.error + drift)


def _decay_rate(claims: Term) -> float:
    if math.isfinite(claims.upper):
        return math.inf
    is_power = math.isfinite(claims.tail_index())
    rate = (
        0
        if is_power
        else decay_rate(lambda d: claims.tails.logpdf(claims.lower + d), claims.mean())
    )
    if rate == 0:
        raise NoRootError(
            f"the claims are heavy-tailed: E exp(s U) is infinite for {claims} at every s > 0, "
            "so the Lundberg equation has no root. A cap gives it one: see `capped`"
        )
    return rate


def _knots(claims: Term, rate: float) -> Floats:
    tails, mean = claims.tails, claims.mean()
    marks = np.append(landmarks_of(tails), rough_points(tails))
    # The tail is at most 1, so what lies below this point is no part of the mean.
    start = mean * EPS / 64
    if math.isfinite(claims.upper):
        knots = knots_up_to(start, claims.upper)
    else:
        wanted = _REACH * max(mean, 1 / rate, marks.max())
        knots = octaves(start, min(wanted, 0.9 * last_known(tails.logsf, mean)))
    return np.union1d(knots, marks[(marks > start) & (marks < knots[-1])])


def _check_divergence(claims: Term, rate: float, log_area: float, log_excess: float) -> None:
    """Refuse unless ``E exp(s U)`` grows without bound as s nears `rate`."""
    if math.isinf(rate):
        raise NoRootError("the root of the Lundberg equation is past the range of floats")
    power = power_at_critical_rate(lambda d: claims.tails.logpdf(claims.lower + d), rate)
    if not power > -1.001:
        least = 1 / (1 + math.exp(log_excess - log_area))
        raise NoRootError(
            f"E exp(s U) is infinite for {claims} past s = {rate:.6g}, and up to there it is too "
            f"small for the Lundberg equation to have a root; that takes rho above {least:.4g}"
        )


def _check_reach(claims: Term, root: float, end: float, log_goal: float) -> None:
    """Refuse a root that owes anything to where the integral ends."""
    if not root * end + float(claims.tails.logsf(end)) + math.log(end) < log_goal + _NEGLIGIBLE:
        raise NoRootError(
            f"the root of the Lundberg equation depends on the tail of {claims} past {end:.3g}, "
            "where it is not known. Give the law a `_logpdf` of its own, or a cap"
        )
