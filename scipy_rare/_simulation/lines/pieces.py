"""The intervals in which lines run through an event, for a sum that need not be convex.

Each line is looked at on a few knots. A cell whose ends lie on different sides has a crossing. One
whose ends both head for the threshold has a turn, which is searched for a point on the other side.
So all crossings are found if no cell holds two turns, as is certain for monotone or convex sums.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._numerics.arrays import Bools, Floats, Ints

#: For some lines, or all, and a place on each: the height over the threshold, its slope, and
#: whether the place counts as above it.
Probe = Callable[[Ints | None, Floats], tuple[Floats, Floats, Bools]]

#: A Newton step this short leaves an error of about its square.
_LAST_STEP = 1e-4
_NARROWEST = 1e-9
_MAX_STEPS = 60
#: What so many halvings of a cell miss is too thin to matter.
_HALVINGS = 14


class Pieces(NamedTuple):
    """Disjoint intervals, each on the line with this index. Ends may be infinite."""

    lines: Ints
    starts: Floats
    ends: Floats

    @classmethod
    def of(cls, low: Floats, high: Floats, outside: bool, first: float = -np.inf) -> Pieces:
        """One interval on each line, or what lies outside it from `first` on."""
        lines, low, high = np.arange(len(low)), np.maximum(low, first), np.maximum(high, first)
        if outside:
            edge = np.ones(len(low))
            lines, low, high = (
                np.tile(lines, 2),
                np.append(first * edge, high),
                np.append(low, np.inf * edge),
            )
        return cls(lines, low, high).only(low < high)

    def only(self, kept: Bools) -> Pieces:
        return Pieces(self.lines[kept], self.starts[kept], self.ends[kept])

    def mirrored(self) -> Pieces:
        return Pieces(self.lines, -self.ends, -self.starts)

    def crossings(self, first: float = -np.inf) -> tuple[Ints, Floats]:
        """The lines and places of the ends that lie on the threshold."""
        places = np.append(self.starts, self.ends)
        kept = (places > first) & (places < np.inf)
        return np.tile(self.lines, 2)[kept], places[kept]


def log_by_line(lines: Ints, logs: Floats, size: int) -> Floats:
    """Add up what belongs to each line."""
    total = np.full(size, -np.inf)
    np.logaddexp.at(total, lines, logs)
    return total


def scanned(
    probe: Probe, knots: Floats, found: Sequence[Any], upper: bool, far: float = np.inf
) -> Pieces:
    """Where lines are above the threshold, or else not, given what the probe `found` at each knot.

    Past the knots nothing changes, and past `far` a crossing need not be placed.
    """
    height, slope, above = (np.array(rows) for rows in zip(*found, strict=True))
    # The state of a bracket's end is its place, height and slope.
    states = np.array([np.broadcast_to(knots[:, None], height.shape), height, slope])
    changes = above[1:] != above[:-1]
    cell, lines = np.nonzero(changes)
    brackets = [(lines, above[cell, lines], states[:, cell, lines], states[:, cell + 1, lines])]
    nearing = np.where(above, -slope, slope)
    cell, lines = np.nonzero(~changes & (nearing[:-1] > 0) & (nearing[1:] < 0))
    side, left, right = above[cell, lines], states[:, cell, lines], states[:, cell + 1, lines]
    for _ in range(_HALVINGS):
        if not len(lines):
            break
        t = (left[0] + right[0]) / 2
        *state, is_above = probe(lines, t)
        middle, hit = np.array([t, *state]), is_above != side
        brackets.append((lines[hit], side[hit], left[:, hit], middle[:, hit]))
        brackets.append((lines[hit], ~side[hit], middle[:, hit], right[:, hit]))
        onwards = (middle[2] > 0) != side
        left, right = np.where(onwards, middle, left), np.where(onwards, right, middle)
        # A turn is given up once twice the slope at either end would not reach the threshold.
        reach = 2 * (right[0] - left[0]) * np.maximum(np.abs(left[2]), np.abs(right[2]))
        going = ~hit & (reach > np.minimum(np.abs(left[1]), np.abs(right[1])))
        lines, side, left, right = lines[going], side[going], left[:, going], right[:, going]
    lines, side, left, right = (np.concatenate(a, axis=-1) for a in zip(*brackets, strict=True))
    roots = _roots(probe, lines, side, left, right, far)

    def ends(chosen: Bools, open_: Bools, place: float) -> tuple[Ints, Floats]:
        owners = np.append(lines[chosen], np.flatnonzero(open_))
        places = np.append(roots[chosen], np.full(open_.sum(), place))
        order = np.lexsort((places, owners))
        return owners[order], places[order]

    owners, starts = ends(side != upper, above[0] == upper, -np.inf)
    return Pieces(owners, starts, ends(side == upper, above[-1] == upper, np.inf)[1])


def _roots(
    probe: Probe, lines: Ints, side: Bools, left: Floats, right: Floats, far: float
) -> Floats:
    """Newton's method within brackets, whose left ends are above the threshold if `side`."""
    t, height, slope = np.where(np.abs(left[1]) < np.abs(right[1]), left, right)
    low, high, last = left[0], right[0], 2 * (right[0] - left[0])
    roots, open_ = np.empty(len(lines)), np.arange(len(lines))
    for _ in range(_MAX_STEPS):
        step = np.abs(t - (following := t - height / slope))
        is_good = (following >= low) & (following <= high) & (step < 0.7 * last)
        roots[open_] = t = np.where(is_good, following, (low + high) / 2)
        last = np.where(is_good, step, high - low)
        going = (last > np.where(is_good, _LAST_STEP, _NARROWEST)) & (low < far)
        if not going.any():
            break
        open_, t, low, high, last = (a[going] for a in (open_, t, low, high, last))
        height, slope, above = probe(lines[open_], t)
        is_before = above == side[open_]
        low, high = np.where(is_before, t, low), np.where(is_before, high, t)
    return roots
