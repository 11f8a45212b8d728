"""The precision and the work allowance of one call."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

import mpmath

# mpmath has no type annotations, and each context has number classes of its own.
Context: TypeAlias = Any
Real: TypeAlias = Any
Complex: TypeAlias = Any

#: Work allowed to one value. The unit is about a microsecond, but work is counted and not timed,
#: so that a result does not depend on the machine.
MAX_WORK = 6e7
#: The work of one complex product, and of one complex exponential or logarithm.
PRODUCT_WORK = 8
FUNCTION_WORK = 40

LOG_2 = math.log(2)
LOG_10 = math.log(10)


class OutOfWorkError(Exception):
    """The cap on work is reached."""


class Line(NamedTuple):
    """The points ``real + 1j * k * step`` for ``0 <= k < size``; mostly ``real > 0``."""

    real: Real
    step: Real
    size: int

    def points(self, ctx: Context) -> list[Complex]:
        return [ctx.mpc(self.real, k * self.step) for k in range(self.size)]


class Workspace:
    """A private mpmath context, since threads share the global one, and the work left."""

    def __init__(self) -> None:
        self.ctx: Context = mpmath.MPContext()
        self._work_left = MAX_WORK

    def spend(self, work: float) -> None:
        """Account for work about to be done, given as its cost at low precision."""
        self._work_left -= work * (1 + (self.ctx.prec / 900) ** 1.7)
        if self._work_left < 0:
            raise OutOfWorkError


def raised(z: Complex, exponent: float) -> Complex:
    """``z**exponent``. At high precision mpmath takes a slow logarithm even for a square."""
    if exponent != int(exponent) or not 1 <= exponent < 2**64:
        return z**exponent
    result = z
    for bit in f"{int(exponent):b}"[1:]:
        result *= result
        if bit == "1":
            result *= z
    return result


def to_real(ctx: Context, x: Fraction) -> Real:
    """`x` at the working precision."""
    return ctx.mpf(x.numerator) / x.denominator


def to_fraction(x: Real) -> Fraction:
    """The exact value of a finite float or mpf."""
    if not hasattr(x, "_mpf_"):
        return Fraction(float(x))
    sign, mantissa, exponent, _ = x._mpf_
    return Fraction(-int(mantissa) if sign else int(mantissa)) * Fraction(2) ** int(exponent)


def to_public(x: Real) -> Real:
    """`x` as an ``mpmath.mpf`` with all its digits."""
    return from_raw(x._mpf_)


def from_raw(raw: tuple[int, int, int, int]) -> Real:
    """The ``mpmath.mpf`` with this ``_mpf_``. The constructor would round it."""
    return mpmath.mp.make_mpf(raw)
