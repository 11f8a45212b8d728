"""The density of a law that gives only its cdf.

SciPy's fallback takes a fixed step, which crosses the edge of the support and drowns in the tail.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._numerics.arrays import EPS, Floats

if TYPE_CHECKING:
    from .sources import Source

#: Central differences of order eight: the weights of f(k h) - f(-k h) for k = 1, ..., 4.
_WEIGHTS = np.array([4 / 5, -1 / 5, 4 / 105, -1 / 280])
_STEPS = np.array([1 / 8, 1 / 64, 1 / 512, 1 / 32768])
#: A density with a larger relative error counts as unknown.
_USELESS = 1e-4


def log_derivative(source: Source, z: Floats, *, exact_sf: bool) -> Floats:
    """The log-density, from the slope of the log of the smaller tail; NaN where that is noise."""
    lower, upper = source.support
    room = np.minimum(np.minimum(z - lower, upper - z), 1 + np.abs(z))
    left = source.logcdf(z) < np.log(0.5)

    def log_tail(points: Floats) -> Floats:
        result = np.empty(points.shape)
        for where, function in ((left, source.logcdf), (~left, source.logsf)):
            chosen = points[..., where]
            result[..., where] = function(chosen.ravel()).reshape(chosen.shape)
        return result

    centre = log_tail(z)
    h = _STEPS[:, None] * room / 2
    reach = np.arange(1, 5)[:, None, None] * h
    rises = log_tail(z + reach) - log_tail(z - reach)
    slopes = np.tensordot(_WEIGHTS, rises, 1) / h
    # Against the rule of order six, and what rounding of the tail alone would do.
    rougher = np.tensordot([3 / 4, -3 / 20, 1 / 60], rises[:3], 1) / h
    noise = EPS * (np.abs(centre) + np.where(left | exact_sf, 1, np.exp(-centre)))
    errors = np.nan_to_num((np.abs(slopes - rougher) / 30 + noise / h) / np.abs(slopes), nan=np.inf)
    best = errors.argmin(axis=0), np.arange(len(z))
    return np.where(errors[best] < _USELESS, centre + np.log(np.abs(slopes[best])), np.nan)
