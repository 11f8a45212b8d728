"""The error that rounding leaves in the tail of a dependent sum, however many samples are drawn.

The estimators compare the log of the sum with that of the threshold. Where the tail is steep, a
small error in either is a large one in the tail, and all replicates share it.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from .._model.dependent import Dependent
from .._numerics.arrays import EPS, Floats

#: What the searches for a crossing may leave in the log of the sum, where a line is near a tangent.
_CROSSING_ERROR = 1e-11


def rounding_error(model: Dependent, u: Floats, log_tail: Floats) -> Floats:
    """The relative error of the tail at each threshold."""
    log_u, log_centre = np.log(u), special.logsumexp(model.log_mean)
    blur = 4 * EPS * (1 + np.abs(log_u) + abs(log_centre))
    # From the body to u, the log of the tail falls like a parabola or more gently.
    distance = np.abs(log_u - log_centre) + special.softmax(model.log_mean) @ model.sigma
    # Next to an end of the support the tail is a power of the distance, half a unit for each axis.
    to_end = np.fmin(log_u - np.log(model.lower), np.log(model.upper) - log_u)
    error = blur * (1 + 2 * np.abs(log_tail)) / distance
    return np.nan_to_num(error + (blur + _CROSSING_ERROR) * model.rank / 2 / to_end, nan=0.0)
