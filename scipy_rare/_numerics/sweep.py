"""A costly smooth function at very many points."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev

from .arrays import Floats

_DEGREE = 20
_NODES = (1 - np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)) / 2
_TOLERANCE = 1e-12


def swept(function: Callable[[float], float], points: Floats) -> Floats:
    """The function at sorted points, interpolated where that saves calls and keeps 12 decimals.

    If it is infinite at a point, it must be so at all later ones.
    """
    if len(points) <= 3 * _DEGREE:
        return np.array([function(point) for point in points.tolist()])
    if function(points[0]) == np.inf:
        return np.full(len(points), np.inf)
    if np.isfinite(function(points[-1])):
        nodes = np.unique(points[0] + (points[-1] - points[0]) * _NODES)
        values = np.array([function(node) for node in nodes.tolist()])
        if len(nodes) > _DEGREE and np.isfinite(values).all():
            series = Chebyshev.fit(nodes, values, _DEGREE)
            if np.abs(series.coef[-3:]).max() <= _TOLERANCE * max(1, np.abs(values).max()):
                return np.asarray(series(points))
    return np.concatenate([swept(function, half) for half in np.array_split(points, 2)])
