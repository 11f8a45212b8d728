"""Summing an alternating series that converges slowly, or not at all."""

from __future__ import annotations

import itertools

from .workspace import FUNCTION_WORK, Real, Workspace


def tapered_sum(space: Workspace, terms: list[Real], nats: float) -> Real:
    """A weighted mean of the partial sums of `terms`.

    The weights ``exp(nats * sqrt(1 - x**2))`` are close to the best there are: over `m` partial
    sums they damp by ``exp(-nats)`` whatever turns by more than ``2 * nats / m`` radians a term.
    Euler's binomial weights need far more terms unless the series alternates strictly.
    """
    ctx = space.ctx
    space.spend(FUNCTION_WORK * len(terms) / 2)
    half = 3 * len(terms) // 7
    rate = ctx.mpf(nats) / half
    side = [ctx.exp(rate * ctx.sqrt(half * half - j * j)) for j in range(half)]
    weights = side[:0:-1] + side
    partial_sums = list(itertools.accumulate(terms))[-len(weights) :]
    return ctx.fdot(weights, partial_sums) / ctx.fsum(weights)
