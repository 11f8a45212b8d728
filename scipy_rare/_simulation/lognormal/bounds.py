"""Bounds on the tail of a sum with dependent terms that follow from the marginal laws alone."""

from __future__ import annotations

import math

import numpy as np

from ..._model.dependence.dependent import Dependent, dependent_of
from ..._model.sums import Independent, Model, Repeated
from ..._numerics.arrays import Floats
from ..._numerics.logspace import log1mexp


def marginal_bounds(model: Model, u: Floats, upper: bool) -> tuple[Floats, Floats]:
    """Logs of lower and upper bounds on P(S > u) if `upper`, else on P(S <= u)."""
    least, most = _log_least_tail(model, u), np.zeros(len(u))
    if (node := dependent_of(model)) is not None:
        # The sum passes only if some term passes an equal share.
        most = np.minimum(np.logaddexp.reduce(node.marginal_logsf(u / node.dim)), 0)
    if upper:
        return least, most
    # A tail that has been rounded to 1 says nothing of how small its complement is.
    return log1mexp(most), np.maximum(log1mexp(least), math.log(1e-12))


def _log_least_tail(model: Model, u: Floats) -> Floats:
    """The largest chance that one term carries the sum past u with the others at their least."""
    nothing = np.full(len(u), -np.inf)
    if isinstance(model, Dependent):
        return model.marginal_logsf(u).max(axis=0)
    if isinstance(model, Independent):
        if not math.isfinite(model.lower):
            return nothing
        parts = dict.fromkeys(model.parts)
        tails = [_log_least_tail(part, u - (model.lower - part.lower)) for part in parts]
        return np.fmax.reduce([nothing, *tails])
    if isinstance(model, Repeated):
        if model.part.lower < 0 or model.count.upper == 0:
            return nothing
        return _log_least_tail(model.part, u) + log1mexp(model.count.logpmf(np.zeros(1)))
    return model.tails.logsf(u)
