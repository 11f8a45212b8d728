"""From claims and a load to the sum of ladder heights."""

from __future__ import annotations

from .._model.ruin import Ladders, MaximalLoss
from .._model.term import Term
from .integrated import integrated_tail


def maximal_loss(claims: Term, rate: float, premium: float, rho: float) -> MaximalLoss:
    """The model of a surplus process with ``0 < rho < 1``."""
    heights = Term(integrated_tail(claims.law))
    label = f"nbinom(1, {1 - rho:.12g})"
    return MaximalLoss(
        heights, Ladders.of(rho), label, claims=claims, rate=rate, premium=premium, rho=rho
    )
