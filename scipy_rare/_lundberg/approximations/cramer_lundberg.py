"""The Cramer-Lundberg approximation ``C exp(-gamma u)``: formula (1) of the paper."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._asymptotics.formula import Reading
from ..._model.results import Kind
from ..._numerics.arrays import Floats
from .. import equation
from .bounds import RuinApproximation

#: An approximation may rest on a constant with this relative error.
_CONSTANT_RTOL = 1e-4


class ExponentialDecay(RuinApproximation):
    """Exact in the limit of a large capital, wherever there is an adjustment coefficient."""

    @staticmethod
    def obstacle(model: Any) -> str | None:
        return equation.obstacle(model)

    def bulk(self) -> tuple[float, float]:
        return 0.0, 1 / equation.solution_of(self.model).root

    def read(self, x: Floats, kind: Kind, direction: int, options: dict[str, Any]) -> Reading:
        found = equation.solution_of(self.model)
        log = math.log(found.constant) - found.root * x
        lost = np.full(len(x), not found.constant_error <= _CONSTANT_RTOL)
        doubt = lost, "the root is so near the claims' rate of decay that rounding spoils C"
        return Reading(log + (math.log(found.root) if kind == "pdf" else 0), 1.0, (doubt,))
