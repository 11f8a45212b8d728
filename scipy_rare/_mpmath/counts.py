"""Generating functions of counts whose least value is zero."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from .workspace import (
    FUNCTION_WORK,
    PRODUCT_WORK,
    Complex,
    Context,
    Real,
    Workspace,
    raised,
    to_real,
)


class Count(ABC):
    """A law on 0, 1, 2, ... with positive mass at zero."""

    @property
    def upper(self) -> float:
        return math.inf

    @property
    @abstractmethod
    def mean(self) -> float: ...

    @abstractmethod
    def pgf(self, space: Workspace, points: list[Complex]) -> list[Complex]:
        """``E z**N`` at points of the unit disc."""

    @abstractmethod
    def masses(self, ctx: Context) -> Iterator[tuple[int, Real]]:
        """Each value with its probability, in increasing order."""


class ClosedForm(Count):
    """A count whose generating function is elementary."""

    @abstractmethod
    def pgf_at(self, ctx: Context, z: Complex) -> Complex: ...

    @abstractmethod
    def ratio(self, n: int) -> Fraction:
        """``P(N = n + 1) / P(N = n)``."""

    def pgf(self, space: Workspace, points: list[Complex]) -> list[Complex]:
        space.spend(2 * FUNCTION_WORK * len(points))
        return [self.pgf_at(space.ctx, z) for z in points]

    def masses(self, ctx: Context) -> Iterator[tuple[int, Real]]:
        n, mass = 0, self.pgf_at(ctx, ctx.zero)
        while mass:
            yield n, mass
            n, mass = n + 1, mass * to_real(ctx, self.ratio(n))


@dataclass(frozen=True)
class Poisson(ClosedForm):
    """Poisson with mean `rate`."""

    rate: float

    @property
    def mean(self) -> float:
        return self.rate

    def pgf_at(self, ctx: Context, z: Complex) -> Complex:
        return ctx.exp(self.rate * (z - 1))

    def ratio(self, n: int) -> Fraction:
        return Fraction(self.rate) / (n + 1)


@dataclass(frozen=True)
class NegativeBinomial(ClosedForm):
    """Failures before success number `r`, each trial succeeding with chance `p`."""

    r: float
    p: float

    @property
    def mean(self) -> float:
        return self.r * (1 - self.p) / self.p

    def pgf_at(self, ctx: Context, z: Complex) -> Complex:
        with ctx.extraprec(max(0, ctx.mag(self.r))):
            return raised(1 / (z + (1 - z) / self.p), self.r)

    def ratio(self, n: int) -> Fraction:
        return (Fraction(self.r) + n) * (1 - Fraction(self.p)) / (n + 1)


@dataclass(frozen=True)
class Binomial(ClosedForm):
    """Successes in `n` trials, each with chance ``p < 1``."""

    n: int
    p: float

    @property
    def upper(self) -> float:
        return self.n

    @property
    def mean(self) -> float:
        return self.n * self.p

    def pgf_at(self, ctx: Context, z: Complex) -> Complex:
        with ctx.extraprec(self.n.bit_length() + 53):
            return raised(1 + self.p * (z - 1), self.n)

    def ratio(self, n: int) -> Fraction:
        return (self.n - n) * Fraction(self.p) / (1 - Fraction(self.p)) / (n + 1)


@dataclass(frozen=True)
class Logarithmic(ClosedForm):
    """One less than a count with probabilities proportional to ``p**n / n``."""

    p: float

    @property
    def mean(self) -> float:
        return -self.p / (1 - self.p) / math.log1p(-self.p) - 1

    def pgf_at(self, ctx: Context, z: Complex) -> Complex:
        y = self.p * z
        # For smaller y, 1 - y would round to 1.
        with ctx.workprec(2 * ctx.prec + 10):
            series = -ctx.log(1 - y) / y if 2 * ctx.mag(y) > -ctx.prec else ctx.one
        return -self.p * series / ctx.log1p(-self.p)

    def ratio(self, n: int) -> Fraction:
        return Fraction(self.p) * (n + 1) / (n + 2)


@dataclass(frozen=True, eq=False)
class Table(Count):
    """Listed values, in increasing order, with probabilities proportional to `weights`."""

    values: tuple[int, ...]
    weights: tuple[Fraction, ...]

    @property
    def upper(self) -> float:
        return self.values[-1]

    @cached_property
    def mean(self) -> float:
        total = sum(n * weight for n, weight in zip(self.values, self.weights, strict=True))
        return float(total / sum(self.weights))

    def pgf(self, space: Workspace, points: list[Complex]) -> list[Complex]:
        space.spend(2 * PRODUCT_WORK * len(points) * len(self.values))
        masses = list(self.masses(space.ctx))[::-1]
        steps = [(above - n, mass) for (above, _), (n, mass) in itertools.pairwise(masses)]
        gaps = {gap for gap, _ in steps}
        space.spend(PRODUCT_WORK * len(points) * sum(gap.bit_length() for gap in gaps))
        sums = []
        for z in points:
            powers = {gap: raised(z, gap) for gap in gaps}
            total = masses[0][1]
            for gap, mass in steps:
                total = total * powers[gap] + mass
            sums.append(total)
        return sums

    def masses(self, ctx: Context) -> Iterator[tuple[int, Real]]:
        weights = [to_real(ctx, weight) for weight in self.weights]
        total = ctx.fsum(weights)
        return zip(self.values, (weight / total for weight in weights), strict=True)
