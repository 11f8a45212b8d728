"""The adjustment coefficient and the Cramer-Lundberg constant, by the method asked for."""

from __future__ import annotations

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .._model.results import warn_accuracy
from .._model.ruin import MaximalLoss
from .equation import NoRootError, Solution, solve

#: The relative errors past which a result comes with a warning.
ROOT_RTOL, CONSTANT_RTOL = 1e-11, 1e-9

_SOLVED: WeakKeyDictionary[MaximalLoss, Solution | str] = WeakKeyDictionary()


def _outcome(loss: MaximalLoss) -> Solution | str:
    if loss not in _SOLVED:
        try:
            with np.errstate(all="ignore"):
                _SOLVED[loss] = solve(loss.claims, loss.rho)
        except NoRootError as reason:
            _SOLVED[loss] = str(reason)
    return _SOLVED[loss]


def obstacle(loss: MaximalLoss) -> str | None:
    """Why the Lundberg equation has no root, as the end of a sentence; None if it has one."""
    outcome = _outcome(loss)
    return outcome if isinstance(outcome, str) else None


def solution_of(loss: MaximalLoss) -> Solution:
    """The root and the constant in floats, with their errors and without a warning."""
    if isinstance(outcome := _outcome(loss), str):
        raise ValueError(f"There is no adjustment coefficient: {outcome}.")
    return outcome


def adjustment_coefficient(loss: MaximalLoss, method: str = "auto", **options: Any) -> Any:
    """The root ``s > 0`` of ``rate * (E exp(s U) - 1) = premium * s``."""
    found = solution_of(loss)
    if not found.root_error <= ROOT_RTOL:
        warn_accuracy(f"The adjustment coefficient may be off by {found.root_error:.1e}.")
    return found.root


def lundberg_constant(loss: MaximalLoss, method: str = "auto") -> float:
    """The limit of the ruin probability times ``exp(root * u)``."""
    return solution_of(loss).constant
