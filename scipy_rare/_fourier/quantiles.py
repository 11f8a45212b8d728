"""Quantiles: Newton's method on the engine's tables, ended by a bracket that is beyond doubt.

Each step reads the tail at two points a hair apart. They give the slope, and once the level lies
between them, by more than their errors, they bracket the quantile. A step that would pass a kink
stops on it, since the level may fall within an atom there.
"""

from __future__ import annotations

import math
from typing import Any, Literal

import numpy as np

from .._numerics.arrays import EPS, Bools, Floats
from .engine import Engine, Found
from .kink_table import MOVED
from .windows import Plan

Tail = Literal["sf", "cdf"]
_MAX_STEPS = 80
#: So many windows on either side of the first are searched for a starting point.
_NEARBY_WINDOWS = 3
#: The least tail that a wide window can place.
_DEEPEST_START = 1e-11
#: Half the distance between the two points, at most, as a share of the quantile.
_WIDEST = 1e-7
#: Far from the level, the tail may be off by this share of the way to it.
_FAIR = 1e-3


def find_quantiles(engine: Engine, p: Floats, tail: Tail, rtol: float) -> Floats:
    """Where the `tail` is p, which is at most a half. NaN where declined.

    The rows are the quantiles, their errors, and the law's width there: the tail over the density.
    """
    quantile, error, width = rows = np.full((3, len(p)), np.nan)
    has_corners = engine.tree.has_corners
    half, rising = min(0.45 * rtol, _FAIR if has_corners else _WIDEST), 1 if tail == "cdf" else -1
    start = _walk(engine, np.maximum(p if rising < 0 else 1 - p, _DEEPEST_START), 0, 0)
    index, target, x = np.arange(len(p)), np.log(p), np.minimum(start, engine.tree.upper)
    low, high, boldness = np.zeros(len(p)), np.full(len(p), np.inf), np.ones(len(p))
    for _ in range(_MAX_STEPS):
        found, before, after = _around(engine, tail, x * (1 - half), x * (1 + half), target, half)
        slope = (after - before) / (2 * half)
        shift = -(after + before) / 2 / slope
        kinks = np.unique(np.concatenate(found.kinks)) if any(map(len, found.kinks)) else None
        if (done := (before < 0) & (after > 0)).any():
            noise = found.error.reshape(2, -1).max(axis=0) / slope
            root, share = x + x * shift, noise + half * np.minimum(after - before, 2)
            if has_corners:
                # One may lie between the two points, so the bracket is all that is sure.
                share = np.maximum(share, half + np.abs(shift))
            if kinks is not None:
                kink = kinks.take(kinks.searchsorted(x * (1 - half)), mode="clip")
                near = (done & (np.abs(kink - x) <= half * x)).nonzero()[0]
                on_atom = near[_is_within_atom(engine, tail, kink[near], target[near], half)]
                share[near] = 2 * half
                root[on_atom], share[on_atom] = kink[on_atom], 0
            quantile[index[done]], error[index[done]] = root[done], ((share + 2 * EPS) * x)[done]
            # An atom is placed exactly, and may lie at 0 once an offset is added.
            width[index[done]] = np.where(share, x / slope, x)[done]
        going = (after < 0) | (before > 0)
        if not going.any():
            break
        low = np.where(after < 0, x * (1 + half), low)
        high = np.where(before > 0, x * (1 - half), high)
        step = _step(
            x,
            np.where((slope > 0) & (slope < np.inf), shift, -np.sign(before)),
            low,
            high,
            boldness,
        )
        boldness = boldness * np.where(np.abs(shift) > 1, 1.5, 1)
        if kinks is not None:
            step = _stopped_at_kinks(x, step, half, kinks)
        index, target, x = index[going], target[going], step[going]
        low, high, boldness = low[going], high[going], boldness[going]
    return rows


def _around(
    engine: Engine, tail: Tail, left: Floats, right: Floats, target: Floats, half: float
) -> tuple[Found, Floats, Floats]:
    """The tail at two points, and its log's excess at each, which rises through 0 at the level."""
    both = np.concatenate([target, target])
    found = _tail_at(engine, tail, np.concatenate([left, right]), both, half)
    before, after = (found.log - both if tail == "cdf" else both - found.log).reshape(2, -1)
    return found, before, after


def _is_within_atom(engine: Engine, tail: Tail, kink: Floats, target: Floats, half: float) -> Bools:
    """Whether the tail leaps past the level at the kink itself. A cusp may be nearly as steep."""
    offset = abs(engine.tree.offset.rounded)
    # A nearer point may be the decimal that the kink is read as.
    just_before = kink - 2 * MOVED * (kink + offset)
    _, before, after = _around(engine, tail, just_before, kink, target, half)
    return (before < 0) & (after > 0)


def _tail_at(engine: Engine, tail: Tail, x: Floats, targets: Floats, half: float) -> Found:
    """The tail, well enough to tell it from its target and to give a fair slope."""
    inside = (x < engine.tree.upper).nonzero()[0]
    wanted = targets[inside]

    def judge(log: Floats, relative: Floats, index: Any) -> Bools:
        miss = np.abs(log - wanted[index])
        return relative < np.minimum(0.9 * miss, np.maximum(_FAIR * miss, half**0.5))

    found = engine.evaluate(tail, x[inside], judge, wanted + math.log(_FAIR))
    if math.isfinite(engine.tree.upper):
        found.kinks.append(np.array([engine.tree.upper]))
    if len(inside) == len(x):
        return found
    log, error = np.full(len(x), -np.inf if tail == "sf" else 0), np.zeros(len(x))
    log[inside], error[inside] = found.log, found.error
    return Found(log, error, found.kinks)


def _step(x: Floats, shift: Floats, low: Floats, high: Floats, boldness: Floats) -> Floats:
    """Newton's step in log x, or else the middle of the bracket.

    A long step is cut to the one in x, which is right for an exponential tail; each such cut is
    less strict than the last, so that a power tail is soon crossed too.
    """
    size = np.abs(shift)
    step = x * np.exp(np.sign(shift) * np.minimum(size, boldness * np.log1p(np.minimum(size, 50))))
    middle = np.where(low > 0, np.sqrt(low) * np.sqrt(high), high / 2)
    return np.where((low < step) & (step < high), step, np.where(high < np.inf, middle, 2 * low))


def _stopped_at_kinks(x: Floats, step: Floats, half: float, kinks: Floats) -> Floats:
    """The kink nearest to the step's end, among those that it would pass."""
    nearest = kinks.take(kinks.searchsorted(step) - (step > x), mode="clip")
    passed = ((nearest - x) * (step - nearest) >= 0) & (np.abs(nearest - x) > half * x)
    return np.where(passed, nearest, step)


def _walk(engine: Engine, sf: Floats, number: int, way: int) -> Floats:
    """Where the wide window with this number puts these tails, or one further on the same way."""
    scales = engine.scales
    if (table := engine.table("sf", number, Plan())) is None:
        return np.full(len(sf), scales.unit + scales.floor)
    x, ways = table.solve(sf)
    for onward in {-1, 1}.intersection(ways.tolist()) - {-way}:
        if abs(number) < _NEARBY_WINDOWS and not (scales.floor and onward < 0):
            x[ways == onward] = _walk(engine, sf[ways == onward], number + onward, onward)
    return x
