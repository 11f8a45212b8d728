"""The lattice that a sum lies on, if there is one, and amounts in its steps."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from .._laws.discrete.base import Discrete
from .._laws.law import Law
from .._model.tree import Model, occurrences, terms
from .._numerics.arrays import Floats
from .._numerics.decimals import TYPED, as_typed, common_step

#: Sums of amounts on no lattice count as equal within this share, which allows for many roundings.
TIED = 1e-13
#: A binary fraction with a greater denominator is a rounded number.
_FINEST_EXACT = 1 << 20


def amounts_of(term: Law) -> Floats:
    """Values in order whose lattice holds all the term's atoms."""
    return term.amounts if isinstance(term, Discrete) else term.atoms[0]


class Units:
    """The sum is ``offset + step * Y``, where Y adds up ``(X - shifts[X]) / step`` over the terms.

    If `is_lattice`, those are integers. Else the step is 1, and only constants are shifted.
    """

    def __init__(self, model: Model, with_densities: bool) -> None:
        times = occurrences(model, lambda _: 1.0)
        amounts = {term: found for term in terms(model) if len(found := amounts_of(term))}
        fixed = {term for term in amounts if isinstance(times[term], int)}
        constants = {term for term in fixed if len(amounts[term]) == 1}
        constants = {term for term in constants if term.is_discrete or not with_densities}
        self.shifts = {term: float(amounts[term][0]) for term in constants}
        typed = {term: Fraction(repr(as_typed(at))) for term, at in self.shifts.items()}
        offset = sum((int(times[term]) * at for term, at in typed.items()), Fraction(0))
        varying = [term for term in amounts if term not in constants]
        joined = np.concatenate([np.empty(0), *(amounts[term] for term in varying)])
        step = None if with_densities else common_step(joined)
        self.is_lattice = step is not None
        if step is not None and varying:
            # Terms that start at their least values may lie on a coarser lattice.
            sizes = [len(amounts[term]) for term in varying]
            whole = np.round(joined / float(step)).astype(np.int64)
            starts = whole[np.cumsum(sizes) - sizes] * [term in fixed for term in varying]
            pairs = list(zip(varying, starts.tolist(), strict=True))
            self.shifts |= {term: float(amounts[term][0]) for term, start in pairs if start}
            offset += step * sum(int(times[term]) * start for term, start in pairs if start)
            step *= int(np.gcd.reduce(whole - starts.repeat(sizes))) or 1
        self._offset, self._step = offset, step or Fraction(1)
        self.offset, self.step = float(self._offset), float(self._step)

    def of_term(self, term: Law, x: Floats) -> Floats:
        return (x - self.shifts.get(term, 0.0)) / self.step

    def to_term(self, term: Law, y: Any) -> Any:
        return y * self.step + self.shifts.get(term, 0.0)

    def of_sum(self, u: Floats) -> Floats:
        """A threshold that is a point of the lattice but for rounding becomes that point."""
        y = (u - self.offset) / self.step
        slack = 2 * TYPED * (np.abs(u) + abs(self.offset)) / self.step
        return np.where(self.is_lattice & (np.abs(y - y.round()) <= slack), y.round(), y)

    def kept_short(self, u: Floats) -> Floats:
        """Where floats hold the lattice exactly, what is short of a point moves clear of it.

        `of_sum` would else take ``nextafter(k, -inf)`` for k, which no decimal calls for.
        """
        parts = math.lcm(self._offset.denominator, self._step.denominator)
        if not self.is_lattice or _FINEST_EXACT % parts:
            return u
        y = self.of_sum(u)
        is_short = (y == y.round()) & (u < (point := self.to_sum(y)))
        return np.where(is_short & (np.abs(u) * parts < 2**48), point - self.step / 2, u)

    def to_sum(self, y: Floats) -> Floats:
        """On a lattice of decimals, each is the float that its decimal would be typed as."""
        parts = self._offset.denominator * self._step.denominator
        first, each = self._offset * parts, self._step * parts
        if max(Fraction(parts), abs(first), each) < 2**53:
            return (float(first) + float(each) * y) / parts
        return self.offset + self.step * y
