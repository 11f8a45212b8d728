"""Thresholds that a sum is under only if some term is under its onset."""

from __future__ import annotations

import math

import numpy as np

from .._laws.floats.excess import excess_over
from .._laws.floats.onset import LEVEL
from .._numerics.arrays import EPS, Floats
from .engine import Judge
from .kernels import Function
from .tree import Tree

#: Under its onset, a term's density is taken to be at most so many times its cdf over its length,
#: and the integral of its cdf so many times the product. A normal law has 170 for the first.
_STEEPEST = 1e10


def before_onsets(
    tree: Tree, function: Function, x: Floats, judge: Judge, log_negligible: Floats | float
) -> tuple[Floats, Floats]:
    """As `Engine.evaluate`, for thresholds that are not positive."""
    chance = LEVEL * sum(tree.occurrences)
    lengths = [onset.length for onset in tree.offset.onsets.values()]
    if function == "sf":
        log, error = np.zeros(len(x)), np.full(len(x), chance)
    elif function == "stop_loss":
        cuts = [EPS * term.scale for term in tree.terms]
        means, errors = zip(*map(excess_over, tree.terms, cuts), strict=True)
        log = np.log(tree.weigh(means) - x)
        error = (tree.weigh(errors) + tree.weigh(cuts)) / np.exp(log) + 4 * tree.relative_error
    else:
        unit = {"pdf": _STEEPEST / min(lengths), "deficit": _STEEPEST * max(lengths)}
        is_nothing = math.log(chance) + math.log(unit.get(function, 1)) < log_negligible
        return np.where(is_nothing, x - np.inf, np.nan), np.zeros(len(x))
    return np.where(judge(log, error, np.arange(len(x))), log, np.nan), error
