"""The terms' tails, each at the threshold less the mean of the other terms.

Section 5 of Asmussen and Kortschak, "Error rates and improved algorithms for rare event simulation
with heavy Weibull tails".
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._model.derivatives import relative_series
from .._model.results import Kind
from .._model.sums import Model
from .._numerics import taylor
from .._numerics.arrays import Floats
from .big_jump import BigJump, log_total, omitted_doubt
from .formula import Reading


class ShiftedTail(BigJump):
    """``E N sf(x - (E N**2 / E N - 1) E X)``, summed over unequal terms."""

    @staticmethod
    def obstacle(model: Model) -> str | None:
        if reason := BigJump.obstacle(model):
            return reason
        formula = ShiftedTail(model)
        for direction in formula.directions:
            if not all(np.isfinite(formula.rests(1)[t][1]) for t in formula.heavy[direction]):
                return f"it shifts by a mean, but {formula.why_infinite(1)}"
        return None

    def read(self, x: Floats, kind: Kind, direction: int, options: dict[str, Any]) -> Reading:
        heavy, rests = set(self.heavy[direction]), self.rests(2)
        # A light tail changes too fast for the mean to stand in for the other terms.
        logs = self.log_tails(x, kind, (term for term in self.terms if term not in heavy))
        spreads = {}
        for term in self.heavy[direction]:
            _, mean, half_square = rests[term] / rests[term][0]
            shifted = x - mean * self.unit
            logs |= self.log_tails(shifted, kind, [term])
            if np.isfinite(half_square) and not term.is_discrete:
                curvature = relative_series(term, shifted, 2, kind, self.unit)[2]
                spreads[term] = curvature * (2 * half_square - mean * mean)
        total = log_total(logs.values())
        omitted = np.zeros((1, len(x)))
        for term, spread in spreads.items():
            omitted += taylor.times(np.exp(logs[term] - total), spread)
        return Reading(total, 1.0, (*self.shape_doubts(direction, logs), omitted_doubt(omitted, 1)))
