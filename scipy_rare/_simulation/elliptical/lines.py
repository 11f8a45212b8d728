"""Sums along lines, many at once: column k holds the terms ``exp(offsets + slopes * t)``.

The log of such a sum is convex in t, so the sum is at most 1 on a single interval.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._numerics.arrays import Floats, Ints
from ..normal_mass import FAR

#: Newton's method halves the distance to a double root, so this many steps reach even that.
_MAX_STEPS = 64
#: After a step that moves no two logs apart by more than this, the log of the sum is within 1e-11.
_LAST_STEP = 1e-5

#: The log of the probability that t lies between two bounds; -inf if they are equal.
LogMass = Callable[[Floats, Floats], Floats]


def where_largest(offsets: Floats, slopes: Floats, term: Ints) -> tuple[Floats, Floats]:
    """The interval on which each column's `term` is the largest; its ends meet if it is empty."""
    own = term, np.arange(len(term))
    gain = slopes[own] - slopes
    # A parallel term gives an infinity of the right sign, and the term itself a NaN.
    overtakes = (offsets - offsets[own]) / gain
    steeper = gain < 0
    if steeper.any():
        right = np.where(steeper, overtakes, FAR).min(axis=0)
        overtakes[steeper] = -FAR
    else:
        right = np.full(len(term), FAR)
    left = np.fmax.reduce(overtakes, axis=0, initial=-FAR).clip(max=FAR)
    return left, np.maximum(left, right)


def where_below(
    offsets: Floats, slopes: Floats, left: Floats, right: Floats
) -> tuple[Floats, Floats]:
    """The part of [left, right] where the sum is at most 1; [left, left] if there is none."""
    high = _last_below(offsets, slopes, left, right)
    if slopes.min() >= 0:
        return left, high
    return -_last_below(offsets, -slopes, -high, -left), high


def log_chance(
    offsets: Floats, slopes: Floats, ends: tuple[Floats, Floats], upper: bool, log_mass: LogMass
) -> Floats:
    """The log-probability that t lies within `ends` with the sum above 1, or else not above."""
    left, right = ends
    low, high = where_below(offsets, slopes, left, right)
    if not upper:
        return log_mass(low, high)
    log = log_mass(high, right)
    if len(both := np.flatnonzero(low > left)):
        log[both] = np.logaddexp(log[both], log_mass(left[both], low[both]))
    return log


def _last_below(offsets: Floats, slopes: Floats, left: Floats, right: Floats) -> Floats:
    """The largest t in [left, right] with a sum of at most 1, or `left` if there is none.

    The search starts where the first rising term alone reaches 1. By convexity Newton's steps from
    there never pass the root, and a slope that is not positive shows that there is none.
    """
    alone = -offsets / slopes
    alone[slopes <= 0] = FAR
    t = np.maximum(np.minimum(alone.min(axis=0), right), left)
    small_step = _LAST_STEP / max(float(slopes.max() - slopes.min()), 1 / FAR)
    found, columns, floor = t.copy(), np.arange(len(t)), left
    going = t > floor
    for _ in range(_MAX_STEPS):
        if not (remaining := np.count_nonzero(going)):
            break
        # Copying the unfinished columns costs about as much as a step on them.
        if remaining < 0.6 * len(t):
            keep = np.flatnonzero(going)
            offsets, slopes = offsets.take(keep, axis=1), slopes.take(keep, axis=1)
            t, floor, columns, going = t[keep], floor[keep], columns[keep], going[keep]
        terms = slopes * t
        terms += offsets
        np.exp(terms, out=terms)
        total, rise = terms.sum(axis=0), np.einsum("ik,ik->k", terms, slopes)
        step = np.where(rise > 0, np.log(total) * total / rise, np.inf)
        step[~going | (total <= 1)] = 0
        # Terms that overflow give NaN: the sum is then above 1 all the way.
        found[columns] = t = np.fmax(t - step, floor)
        going = (step > small_step) & (t > floor)
    return found
