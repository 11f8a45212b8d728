"""Expand a sum's transform in powers of its terms' delays.

A term whose tail has steps at 0, d_1, d_2, ... has the transform ``sum_j A_j(s) exp(-s d_j)``,
where each A_j belongs to a function that is smooth past 0. A count's generating function at that
sum is its Taylor series about A_0, so the whole is ``sum_m G_m(s) exp(-s kappa_m)``. Each G_m again
belongs to a function whose one kink is at 0.

A monomial's strength is what it has at the taper's frequencies, under the window's tilt and with no
phase. Those that are too weak, or lie too far out, are dropped with all their multiples.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._numerics.arrays import Floats, Ints
from .counts import Generator
from .transform import Transform
from .tree import Tree

#: The weakest monomial that is kept, as a share of its node's tilted mass.
WEAKEST = 1e-16
#: The highest power of a count's Taylor series.
_MAX_DEGREE = 96


class TooManyError(Exception):
    """The expansion has more monomials than is worth their cost."""


class Expansion(NamedTuple):
    """The monomials of one node. The first has no delay."""

    #: In extended precision, so that a sum of many delays is rounded only once.
    position: Any
    strength: Floats
    log_mass: float
    #: Takes each term's rows of A_j, and returns the rows of G_m.
    evaluate: Callable[[Sequence[Any]], Any]


def expand_in_delays(tree: Tree, leaves: Sequence[Expansion], end: float, most: int) -> Expansion:
    """The monomials up to the position `end`, of which no node may have more than `most`."""

    def add(parts: list[Expansion]) -> Expansion:
        total = parts[0]
        for part in parts[1:]:
            total = _times(total, part, end, most)
        return total

    # Shared nodes are evaluated once for each use, which a tree of doublings could not afford.
    if tree.fold(lambda _: 1, lambda _, size: size + 1, lambda sizes: sum(sizes)) > most:
        raise TooManyError
    return tree.fold(leaves.__getitem__, lambda g, part: _compound(g, part, end, most), add)


def _times(a: Expansion, b: Expansion, end: float, most: int) -> Expansion:
    position, strength = a.position[:, None] + b.position, a.strength[:, None] * b.strength
    log_mass = a.log_mass + b.log_mass
    kept = (position <= end) & (np.log(strength / WEAKEST) > log_mass)
    kept[0, 0] = True
    first, second = kept.nonzero()
    if len(first) > most:
        raise TooManyError
    return Expansion(
        position[kept],
        strength[kept],
        log_mass,
        lambda terms: a.evaluate(terms)[first] * b.evaluate(terms)[second],
    )


def _compound(generator: Generator, part: Expansion, end: float, most: int) -> Expansion:
    """A monomial of degree n is the n-th derivative times ``prod A_j**m_j / m_j!``."""
    log_mass = float(generator.compound(Transform(log=np.array([part.log_mass]))).log[0])
    weakest = WEAKEST * np.exp(log_mass)
    # The derivative at the sum of all strengths bounds a monomial together with its multiples.
    points = np.array([part.strength[0], min(part.strength.sum(), np.exp(part.log_mass))])
    own, with_multiples = np.abs(generator.derivatives(points, _MAX_DEGREE + 1)).T
    factors = np.arange(1, len(part.position))
    last, repeats = np.zeros((2, 1), dtype=np.intp)
    positions, strengths = [np.zeros(1)], [np.ones(1)]
    degrees: list[tuple[Ints, Ints, Ints]] = []
    for degree in range(1, _MAX_DEGREE + 2):
        if degree > _MAX_DEGREE or not np.isfinite(with_multiples[degree] + weakest):
            raise TooManyError
        times = np.where(factors == last[:, None], repeats[:, None] + 1, 1)
        position = positions[-1][:, None] + part.position[1:]
        strength = strengths[-1][:, None] * part.strength[1:] / times
        kept = (factors >= last[:, None]) & (position <= end)
        kept &= strength * with_multiples[degree] > weakest
        parent, factor = kept.nonzero()
        if not len(parent):
            break
        last, repeats = factor + 1, times[kept]
        degrees.append((parent, last, repeats))
        positions.append(position[kept])
        strengths.append(strength[kept])
        if sum(map(len, positions)) > most:
            raise TooManyError

    def evaluate(terms: Sequence[Any]) -> Any:
        rows = part.evaluate(terms)
        derivatives = generator.derivatives(rows[0], len(degrees) + 1)
        products, found = np.ones_like(rows[:1]), [derivatives[:1]]
        for (parent, factor, repeats), derivative in zip(degrees, derivatives[1:], strict=True):
            products = products[parent] * rows[factor] * (1 / repeats[:, None])
            found.append(products * derivative)
        return np.concatenate(found)

    strength = np.concatenate([row * factor for row, factor in zip(strengths, own, strict=False)])
    return Expansion(np.concatenate(positions), strength, log_mass, evaluate)
