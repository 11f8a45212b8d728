"""A surplus process, in units of time in which the premium is one."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from ..workspace import Context, Real, to_real
from .claims import Claim


class Load(NamedTuple):
    """The constants of the transform of the cdf, ``(1 - rho) / (s - rate * (1 - E exp(-s U)))``."""

    rate: Real
    rho: Real
    mean: Real
    #: The chance that a claim is not zero.
    paying: Real


@dataclass(frozen=True)
class Surplus:
    """Stands for its maximal loss. `given` is exact: the rate if `rate_is_given`, or else rho."""

    claim: Claim
    given: Fraction
    rate_is_given: bool
    #: The mean number of ladder heights, plus one, and so how much errors are magnified.
    terms: float

    lower = Fraction(0)
    width = math.inf

    def load(self, ctx: Context) -> Load:
        mean, given = self.claim.mean(ctx), to_real(ctx, self.given)
        rate, rho = (given, given * mean) if self.rate_is_given else (given / mean, given)
        return Load(rate, rho, mean, self.claim.survival(ctx, self.claim.start))

    def cancelled_bits(self, ctx: Context, t: Fraction) -> int:
        """How many bits the denominator of the transform loses at ``s = 1 / t``."""
        with ctx.workprec(53):
            load = self.load(ctx)
            return int(max(0, ctx.mag(load.rate * load.paying * to_real(ctx, t) * self.terms))) + 8
