"""The tails and partial means of the standard laws, in closed form."""

from __future__ import annotations

from fractions import Fraction
from typing import TypeAlias

from ..laws import Lognormal, PowerOfBetaPrime, PowerOfGamma
from ..workspace import Context, Real, to_real

Family: TypeAlias = Lognormal | PowerOfBetaPrime | PowerOfGamma


def survival(ctx: Context, law: Family, z: Real) -> Real:
    """``P(Z > z)`` for a finite ``z >= 0``."""
    if not z:
        return ctx.one
    if isinstance(law, Lognormal):
        return ctx.ncdf(-ctx.log(z) / law.sigma)
    y = z**law.c
    if isinstance(law, PowerOfGamma):
        return ctx.gammainc(law.shape, *((y, ctx.inf) if law.c > 0 else (0, y)), regularized=True)
    a, b = (to_real(ctx, Fraction(shape)) for shape in (law.a, law.b))
    return (1 + y) ** -b if a == 1 else _beta_below(ctx, b, a, 1 / y) / ctx.beta(a, b)


def limited_mean(ctx: Context, law: Family, z: Real) -> Real:
    """``E min(Z, z)`` for ``0 <= z <= inf``."""
    if not z:
        return ctx.zero
    return _mean_below(ctx, law, z) + (z * survival(ctx, law, z) if z < ctx.inf else 0)


def _mean_below(ctx: Context, law: Family, z: Real) -> Real:
    """``E[Z; Z <= z]``."""
    if isinstance(law, Lognormal):
        sigma = ctx.mpf(law.sigma)
        return ctx.exp(sigma**2 / 2) * ctx.ncdf(ctx.log(z) / sigma - sigma)
    y, order = z**law.c, 1 / ctx.mpf(law.c)
    if isinstance(law, PowerOfGamma):
        ends = (0, y) if law.c > 0 else (y, ctx.inf)
        return ctx.gammainc(law.shape + order, *ends) / ctx.gamma(law.shape)
    a, b = (to_real(ctx, Fraction(shape)) for shape in (law.a, law.b))
    return _beta_below(ctx, a + order, b - order, y) / ctx.beta(a, b)


def _beta_below(ctx: Context, a: Real, b: Real, odds: Real) -> Real:
    """The incomplete beta integral up to ``odds / (1 + odds)``; `b` may be negative."""
    if odds == ctx.inf:
        return ctx.beta(a, b)
    # At long odds the upper end would round to 1.
    with ctx.extraprec(max(0, ctx.mag(odds))):
        return ctx.betainc(a, b, 0, odds / (1 + odds))
