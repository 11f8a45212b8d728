"""Splitting a sum into pieces that are each analytic after their start.

Inversion converges slowly near a kink. Terms that start above zero put one at each multiple of that
start when their number is random, and uniform terms put one at each sum of their ends. Given the
count, and the end of each uniform term, the only kink left is at a known place.
"""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple, TypeAlias

from .tree import Compound, Leaf, Node, Sum
from .workspace import FUNCTION_WORK, Real, Workspace


class Piece(NamedTuple):
    """``weight`` times the law of ``start + node - node.lower``."""

    weight: Real
    start: Fraction
    node: Sum


_Weights: TypeAlias = dict[tuple[Fraction, Sum], Real]


class _TooManyError(Exception):
    """There are more pieces than were allowed."""


def smooth_pieces(space: Workspace, node: Node, end: Fraction, most: int) -> list[Piece] | None:
    """Pieces that add up to the law of ``node - node.lower`` on ``[0, end]``, in order of start.

    None if that takes more than `most` of them.
    """
    try:
        weights = _Splitter(space, end, most).split(node)
    except _TooManyError:
        return None
    pieces = [Piece(weight, start, part) for (start, part), weight in weights.items()]
    return sorted(pieces, key=lambda piece: piece.start)


class _Splitter:
    def __init__(self, space: Workspace, end: Fraction, most: int) -> None:
        self._space = space
        self._end = end
        self._most = most

    def split(self, node: Node) -> _Weights:
        if isinstance(node, Compound):
            return self._condition_on_count(node)
        if isinstance(node, Leaf):
            total: _Weights = {}
            for weight, start, law in node.law.smooth_parts():
                part = Sum.of([(Leaf(law, node.scale, Fraction(0)), 1)])
                self._add(total, start * node.scale, part, self._space.ctx.mpf(weight))
            return total
        total = self._only(Sum())
        for inner, n in node.copies:
            total = self._convolve(total, self._power(self.split(inner), n))
        return total

    def _condition_on_count(self, node: Compound) -> _Weights:
        if not _has_kinks(node):
            return self._only(Sum.of([(node, 1)]))
        ctx = self._space.ctx
        one_term: _Weights = {}
        for (start, part), weight in self.split(node.part).items():
            self._add(one_term, start + node.part.lower, part, weight)
        total: _Weights = {}
        given_count, previous = self._only(Sum()), 0
        mass_left, mass_above_zero = ctx.one, ctx.zero
        for n, mass in node.count.masses(ctx):
            given_count = self._convolve(given_count, self._power(one_term, n - previous))
            for (start, part), weight in given_count.items():
                self._add(total, start, part, mass * weight)
            previous, mass_left = n, mass_left - mass
            mass_above_zero += mass if n else 0
            # The second test is for a count that is nearly always zero, where the first is blind.
            rest_is_negligible = (
                mass_left < ctx.eps * (n + 1) * max(1, node.count.mean)
                and mass < ctx.eps * mass_above_zero
            )
            if rest_is_negligible or not given_count:
                break
        return total

    def _only(self, node: Sum) -> _Weights:
        return {(Fraction(0), node): self._space.ctx.one}

    def _add(self, total: _Weights, start: Fraction, node: Sum, weight: Real) -> None:
        self._space.spend(FUNCTION_WORK)
        if start <= self._end:
            total[start, node] = total.get((start, node), 0) + weight
            if len(total) > self._most:
                raise _TooManyError

    def _convolve(self, first: _Weights, second: _Weights) -> _Weights:
        total: _Weights = {}
        for (start, node), weight in first.items():
            for (delay, other), factor in second.items():
                self._add(total, start + delay, Sum.of([(node, 1), (other, 1)]), weight * factor)
        return total

    def _power(self, base: _Weights, n: int) -> _Weights:
        if n <= 1:
            return base if n else self._only(Sum())
        half = self._power(base, n // 2)
        square = self._convolve(half, half)
        return self._convolve(square, base) if n % 2 else square


def _has_kinks(node: Node) -> bool:
    if isinstance(node, Leaf):
        return len(node.law.smooth_parts()) > 1
    if isinstance(node, Sum):
        return any(_has_kinks(inner) for inner, _ in node.copies)
    return node.part.lower > 0 or _has_kinks(node.part)
