"""A law as its two tails in plain floats, with the points where they are not smooth.

These cost next to nothing to make and to call, and hold down to the least float. Call them on flat
arrays, under ``np.errstate(all="ignore")``.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._numerics.arrays import EPS, Floats, Ints
from ..._numerics.panels import JITTER

Function = Callable[[Floats], Floats]
#: A position, and the formula that the sf follows from there, continued past the next position.
Branch = tuple[float, Function]
#: The relative error of a closed formula, apart from noise that differs from point to point.
FORMULA_ERROR = 4 * EPS


class Step(NamedTuple):
    """From `position` on, the sf gains ``change(x - position)``."""

    position: float
    change: Function
    #: If so, it loses the integral of `change` from 0 instead; the sf then starts at 1.
    integrated: bool = False


class Survival(ABC):
    """The tails of one law."""

    lower: float
    upper: float
    #: A length of the order of the law's own.
    scale: float
    #: The finite ends, and all atoms and kinks that are known, in order.
    edges: Floats
    relative_error = FORMULA_ERROR
    #: Of the sf, and of the cdf. Either may be 1 less the other.
    absolute_error = cdf_error = 0.0
    #: The formulas' noise is as if x moved by this share.
    jitter = JITTER
    has_atom_at_lower = has_atoms = False
    #: If so, each octave of its far tail costs a transform.
    is_dear = False
    #: If so, it is one of many laws that share their work wherever they are read at equal points.
    shares_samples = False

    @abstractmethod
    def sf(self, x: Floats) -> Floats: ...

    @abstractmethod
    def cdf(self, x: Floats) -> Floats: ...

    @abstractmethod
    def shifted(self, by: float) -> Survival:
        """The law of ``X - by``."""

    def excess(self, cut: float) -> float | None:
        """``E max(X - cut, 0)``, if the law has a quicker way to it than an integral of its sf."""
        return None

    def branches(self) -> list[Branch]:
        """In order, and the first at minus infinity. An edge that is not listed lies within one."""
        return _from_lower_end(self.lower, self.sf)

    def steps(self, positions: Sequence[float]) -> list[Step]:
        """The sf of a non-negative law as a sum of steps, at 0 and at some of `step_positions`."""
        branches = self.branches()
        starts = [0.0, *positions]
        stretches = [
            partial(_follow, _within(branches, start, stop))
            for start, stop in zip(starts, [*positions, math.inf], strict=True)
        ]
        changes = [
            Step(start, partial(_difference, after, before, start))
            for start, before, after in zip(positions, stretches, stretches[1:], strict=False)
        ]
        return [Step(0.0, stretches[0]), *changes]

    def step_positions(self) -> list[float]:
        """The positive edges at which `steps` can take the law apart."""
        return [position for position, _ in self.branches() if position > 0]

    def hidden_edges(self) -> Floats:
        """Those within a branch. One may be where the next begins, if its formula ends there."""
        return np.setdiff1d(self.edges, [position for position, _ in self.branches()])


def _from_lower_end(lower: float, sf: Function) -> list[Branch]:
    return [(-math.inf, np.ones_like), (lower, sf)] if math.isfinite(lower) else [(lower, sf)]


def _within(branches: list[Branch], start: float, stop: float) -> list[Branch]:
    """The branch that holds at `start`, and those that begin before `stop`."""
    first = max(k for k, (position, _) in enumerate(branches) if position <= start)
    later = [branch for branch in branches[first + 1 :] if branch[0] < stop]
    return [(start, branches[first][1]), *later]


def _follow(branches: list[Branch], x: Floats) -> Floats:
    values = branches[0][1](x)
    for position, branch in branches[1:]:
        values = np.where(x >= position, branch(x), values)
    return values


def _difference(after: Function, before: Function, position: float, distance: Floats) -> Floats:
    return after(position + distance) - before(position + distance)


class Standard(NamedTuple):
    """A law in standard units. Its functions are only called inside the support, or on an atom."""

    sf: Function
    cdf: Function
    support: tuple[float, float]
    kinks: Floats
    relative_error: float = FORMULA_ERROR
    absolute_error: float = 0.0
    #: The positions of the atoms.
    atoms: tuple[float, ...] = ()
    #: If None, it is that of the sf.
    cdf_error: float | None = None
    excess: Callable[[float], float] | None = None
    #: If the atoms' masses are given, each is a step. Any kink at the same place stays hidden.
    masses: tuple[float, ...] = ()


class Scaled(Survival):
    """``loc + scale * Z - shift``. A shift by `loc` keeps the digits of a distance from it."""

    def __init__(self, law: Standard, loc: float, scale: float, shift: float = 0.0) -> None:
        self.law, self.loc, self.scale, self.shift = law, loc, scale, shift
        self.lower, self.upper = (loc + scale * end - shift for end in law.support)
        edges = [self.lower, *(loc + scale * law.kinks - shift).tolist(), self.upper]
        self.edges = np.array(sorted({edge for edge in edges if math.isfinite(edge)}))
        self.relative_error, self.absolute_error = law.relative_error, law.absolute_error
        self.cdf_error = law.absolute_error if law.cdf_error is None else law.cdf_error
        self.has_atom_at_lower, self.has_atoms = law.support[0] in law.atoms, bool(law.atoms)
        self.is_dear = law.excess is not None

    def _tail(self, function: Function, x: Floats, below: float) -> Floats:
        z = (x - (self.loc - self.shift)) / self.scale
        low, high = self.law.support
        inside = (z >= low if self.has_atom_at_lower else z > low) & (z < high)
        if inside.all():
            return function(z)
        values = np.where(z < high, below, 1 - below)
        if inside.any():
            values[inside] = function(z[inside])
        return values

    def sf(self, x: Floats) -> Floats:
        return self._tail(self.law.sf, x, 1.0)

    def cdf(self, x: Floats) -> Floats:
        return self._tail(self.law.cdf, x, 0.0)

    def shifted(self, by: float) -> Survival:
        return Scaled(self.law, self.loc, self.scale, self.shift + by)

    def excess(self, cut: float) -> float | None:
        own = self.law.excess
        return own and self.scale * own((cut - (self.loc - self.shift)) / self.scale)

    def _past_atoms(self, first: int, x: Floats) -> Floats:
        """The sf, were it not to drop at the atoms from this one on."""
        passed = self._atoms[first:].searchsorted(x, "right")
        return self.sf(x) + np.append(0, np.cumsum(self.law.masses[first:]))[passed]

    @property
    def _atoms(self) -> Floats:
        return self.loc + self.scale * np.array(self.law.atoms) - self.shift

    def branches(self) -> list[Branch]:
        if not self.law.masses:
            return super().branches()
        at, first = self._atoms.tolist(), int(self.has_atom_at_lower)
        later = [(at[k], partial(self._past_atoms, k + 1)) for k in range(first, len(at))]
        return [*_from_lower_end(self.lower, partial(self._past_atoms, first)), *later]

    def hidden_edges(self) -> Floats:
        return self.edges[1:] if self.law.masses else super().hidden_edges()


class Polygon(Survival):
    """A density that runs straight from `starts` to `ends` between each two `knots`."""

    def __init__(self, knots: Floats, starts: Floats, ends: Floats) -> None:
        widths = np.diff(knots)
        wide = widths > 0
        self.edges, widths = np.append(knots[0], knots[1:][wide]), widths[wide]
        masses = (starts[wide] + ends[wide]) / 2 * widths
        total = masses.sum()
        self.starts, self.ends, masses = starts[wide] / total, ends[wide] / total, masses / total
        self.lower, self.upper = float(knots[0]), float(knots[-1])
        self.scale = self.upper - self.lower
        self._half_slopes = (self.ends - self.starts) / widths / 2
        self._before = np.append(0, masses[:-1].cumsum())
        self._after = np.append(masses[:0:-1].cumsum()[::-1], 0)

    def _locate(self, x: Floats) -> tuple[Ints, Floats]:
        x = np.clip(x, self.lower, self.upper)
        return self.edges[1:-1].searchsorted(x, "right"), x

    def _sf_in(self, piece: int | Ints, x: Floats) -> Floats:
        gap = self.edges[1:][piece] - x
        return self._after[piece] + gap * (self.ends[piece] - self._half_slopes[piece] * gap)

    def sf(self, x: Floats) -> Floats:
        return np.where(x <= self.lower, 1, self._sf_in(*self._locate(x)))

    def cdf(self, x: Floats) -> Floats:
        piece, inside = self._locate(x)
        gap = inside - self.edges[piece]
        cdf = self._before[piece] + gap * (self.starts[piece] + self._half_slopes[piece] * gap)
        return np.where(x >= self.upper, 1, cdf)

    def shifted(self, by: float) -> Survival:
        return Polygon(self.edges - by, self.starts, self.ends)

    def branches(self) -> list[Branch]:
        inner = [(at, partial(self._sf_in, k)) for k, at in enumerate(self.edges[:-1].tolist())]
        return [(-math.inf, np.ones_like), *inner, (self.upper, np.zeros_like)]


class Staircase(Survival):
    """Atoms alone, with the cdf and the sf at each."""

    has_atom_at_lower = has_atoms = True

    def __init__(self, positions: Floats, cdf: Floats, sf: Floats, scale: float) -> None:
        self.edges, self._cdf, self._sf = positions, np.append(0, cdf), np.append(1, sf)
        self.lower, self.upper = float(positions[0]), float(positions[-1])
        self.scale = scale

    def sf(self, x: Floats) -> Floats:
        return self._sf[self.edges.searchsorted(x, "right")]

    def cdf(self, x: Floats) -> Floats:
        return self._cdf[self.edges.searchsorted(x, "right")]

    def shifted(self, by: float) -> Survival:
        return Staircase(self.edges - by, self._cdf[1:], self._sf[1:], self.scale)

    def excess(self, cut: float) -> float:
        first = self.edges.searchsorted(cut, "right")
        return float((np.diff(self.edges[first:], prepend=cut) * self._sf[first:-1]).sum())

    def branches(self) -> list[Branch]:
        steps = zip([-math.inf, *self.edges.tolist()], self._sf.tolist(), strict=True)
        return [(at, partial(np.full_like, fill_value=sf)) for at, sf in steps]


class Reflected(Survival):
    """``loc - X``, for a law with no atoms."""

    def __init__(self, whole: Survival, loc: float) -> None:
        self.whole, self.loc, self.scale = whole, loc, whole.scale
        self.lower, self.upper, self.edges = (
            loc - whole.upper,
            loc - whole.lower,
            loc - whole.edges[::-1],
        )
        self.relative_error = whole.relative_error
        self.absolute_error, self.cdf_error = whole.cdf_error, whole.absolute_error

    def sf(self, x: Floats) -> Floats:
        return self.whole.cdf(self.loc - x)

    def cdf(self, x: Floats) -> Floats:
        return self.whole.sf(self.loc - x)

    def shifted(self, by: float) -> Survival:
        return Reflected(self.whole, self.loc - by)


class Clipped(Survival):
    """``min(max(X, low), high)``."""

    def __init__(self, whole: Survival, low: float, high: float) -> None:
        self.whole = whole
        self.lower, self.upper = max(whole.lower, low), min(whole.upper, high)
        self.scale = min(whole.scale, self.upper - self.lower)
        inner = whole.edges[(whole.edges > self.lower) & (whole.edges < self.upper)]
        edges = np.concatenate([[self.lower], inner, [self.upper]])
        self.edges = edges[np.isfinite(edges)]
        self.relative_error, self.absolute_error = whole.relative_error, whole.absolute_error
        self.cdf_error = whole.cdf_error
        self.has_atom_at_lower = low > whole.lower or whole.has_atom_at_lower
        self.has_atoms = self.has_atom_at_lower or high < whole.upper or whole.has_atoms

    def _tail(self, function: Function, x: Floats, below: float) -> Floats:
        inside = (x >= self.lower) & (x < self.upper)
        values = np.where(x < self.upper, below, 1 - below)
        values[inside] = function(x[inside])
        return values

    def sf(self, x: Floats) -> Floats:
        return self._tail(self.whole.sf, x, 1.0)

    def cdf(self, x: Floats) -> Floats:
        return self._tail(self.whole.cdf, x, 0.0)

    def shifted(self, by: float) -> Survival:
        return Clipped(self.whole.shifted(by), self.lower - by, self.upper - by)

    def excess(self, cut: float) -> float | None:
        return self.whole.excess(cut) if cut >= self.lower and math.isinf(self.upper) else None

    def branches(self) -> list[Branch]:
        first, *inner = _within(self.whole.branches(), self.lower, self.upper)
        is_cut = self.upper < self.whole.upper or self.upper in self.whole.step_positions()
        last: list[Branch] = [(self.upper, np.zeros_like)] if is_cut else []
        return [*_from_lower_end(*first), *inner, *last]

    def hidden_edges(self) -> Floats:
        return self.whole.hidden_edges()


class Spliced(Survival):
    """The tails of `below` up to `at`, and from there those of `above`, which leaves an atom."""

    has_atoms = True

    def __init__(self, below: Survival, at: float, above: Survival) -> None:
        self.below, self.at, self.above, self.scale = below, at, above, below.scale
        self.lower, self.upper = min(below.lower, at), above.upper
        self.edges = self._joined(below.edges, above.edges, [at])
        self.relative_error, self.absolute_error = below.relative_error, below.absolute_error
        self.cdf_error = below.cdf_error
        self.has_atom_at_lower = at <= below.lower or below.has_atom_at_lower

    def _joined(self, below: Floats, above: Floats, between: list[float]) -> Floats:
        return np.concatenate([below[below < self.at], between, above[above > self.at]])

    def _tail(self, below: Function, above: Function, x: Floats) -> Floats:
        values, is_below = np.empty(len(x)), x < self.at
        values[is_below], values[~is_below] = below(x[is_below]), above(x[~is_below])
        return values

    def sf(self, x: Floats) -> Floats:
        return self._tail(self.below.sf, self.above.sf, x)

    def cdf(self, x: Floats) -> Floats:
        return self._tail(self.below.cdf, self.above.cdf, x)

    def shifted(self, by: float) -> Survival:
        return Spliced(self.below.shifted(by), self.at - by, self.above.shifted(by))

    def excess(self, cut: float) -> float | None:
        return self.above.excess(cut) if cut >= self.at else None

    def branches(self) -> list[Branch]:
        before = [branch for branch in self.below.branches() if branch[0] < self.at]
        return [*before, *_within(self.above.branches(), self.at, math.inf)]

    def hidden_edges(self) -> Floats:
        # The formula from below is continued past the splice, and takes its own edges along.
        later = self.below.edges[self.below.edges == self.at]
        return np.union1d(np.append(self.below.hidden_edges(), later), self.above.hidden_edges())


class Mixed(Survival):
    """One of `parts`, chosen with the chances `weights`."""

    def __init__(self, parts: Sequence[Survival], weights: Sequence[float]) -> None:
        self.parts, self.weights = parts, weights
        self.lower, self.upper = min(p.lower for p in parts), max(p.upper for p in parts)
        self.has_atoms = any(part.has_atoms for part in parts)
        self.has_atom_at_lower = any(p.has_atom_at_lower and p.lower == self.lower for p in parts)
        self.scale = min(part.scale for part in parts)
        self.edges = np.unique(np.concatenate([part.edges for part in parts]))
        self.relative_error = max(part.relative_error for part in parts)
        self.absolute_error = max(part.absolute_error for part in parts)
        self.cdf_error = max(part.cdf_error for part in parts)

    def _average(self, functions: Sequence[Function], x: Floats) -> Floats:
        pairs = zip(self.weights, functions, strict=True)
        return sum((weight * function(x) for weight, function in pairs), np.zeros(len(x)))

    def sf(self, x: Floats) -> Floats:
        return self._average([part.sf for part in self.parts], x)

    def cdf(self, x: Floats) -> Floats:
        return self._average([part.cdf for part in self.parts], x)

    def shifted(self, by: float) -> Survival:
        return Mixed([part.shifted(by) for part in self.parts], self.weights)

    def excess(self, cut: float) -> float | None:
        each = [part.excess(cut) if cut < part.upper else 0.0 for part in self.parts]
        known = [w * own for w, own in zip(self.weights, each, strict=True) if own is not None]
        return math.fsum(known) if len(known) == len(each) else None

    def branches(self) -> list[Branch]:
        each = [part.branches() for part in self.parts]
        positions = sorted({position for branches in each for position, _ in branches})
        return [
            (at, partial(self._average, [_within(branches, at, at)[0][1] for branches in each]))
            for at in positions
        ]

    def hidden_edges(self) -> Floats:
        return np.unique(np.concatenate([part.hidden_edges() for part in self.parts]))
