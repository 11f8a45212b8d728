"""Summing an alternating series that converges slowly, or not at all."""

from __future__ import annotations

import itertools

from .workspace import FUNCTION_WORK, Real, Workspace


def settled_sum(
    space: Workspace, terms: list[Real], nats: float, shortest: int, tolerance: Real
) -> Real | None:
    """The sum of the series that starts with `terms`, or None if fewer of them give another.

    A window of `shortest` partial sums must be enough for the part of the series that alternates.
    """
    sums = list(itertools.accumulate(terms))
    # A short window at the end suits a narrow peak, whose terms die out. A long one suits a kink.
    if len(sums) >= 2 * shortest:
        fewer = sums[: 7 * len(sums) // 10]
        value, check = (_tapered_mean(space, run[-shortest:], nats) for run in (sums, fewer))
        if abs(value - check) <= tolerance:
            return value
    fewer = sums[: 4 * len(sums) // 5]
    value, check = (_tapered_mean(space, run[len(run) // 7 :], nats) for run in (sums, fewer))
    return value if abs(value - check) <= tolerance else None


def _tapered_mean(space: Workspace, sums: list[Real], nats: float) -> Real:
    """The mean of `sums` with weights ``exp(nats * sqrt(1 - x**2))``, for `x` in (-1, 1).

    These are close to the best there are: over `m` partial sums they damp by ``exp(-nats)`` all
    that turns by more than ``2 * nats / m`` radians a term. Euler's binomial weights need far more
    terms unless the series alternates strictly.
    """
    ctx = space.ctx
    space.spend(FUNCTION_WORK * len(sums) / 2)
    half = len(sums) // 2
    rate = ctx.mpf(nats) / half
    side = [ctx.exp(rate * ctx.sqrt(half * half - j * j)) for j in range(half)]
    weights = side[:0:-1] + side
    return ctx.fdot(weights, sums[-len(weights) :]) / ctx.fsum(weights)
