"""Log-densities of laws for which SciPy takes the log of a density that has underflowed.

A density that has become a power of z by the time it underflows needs no entry, since it is
extended exactly. These have an end that is no power or becomes one late, or a vanishing norm.
"""

import math
from collections.abc import Callable

import numpy as np

from .._numerics.arrays import Floats


def _laplace(z: Floats) -> Floats:
    return -np.abs(z) - math.log(2)


def _levy(z: Floats) -> Floats:
    return -0.5 / z - 1.5 * np.log(z) - 0.5 * math.log(2 * math.pi)


def _invweibull(z: Floats, c: float) -> Floats:
    return math.log(c) - (c + 1) * np.log(z) - z**-c


def _pareto(z: Floats, b: float) -> Floats:
    return math.log(b) - (b + 1) * np.log(z)


def _truncweibull_min(z: Floats, c: float, a: float, b: float) -> Floats:
    return math.log(c / -math.expm1(a**c - b**c)) + (c - 1) * np.log(z) - (z**c - a**c)


#: By SciPy's name; each takes points inside the support, then the shapes.
LOG_DENSITIES: dict[str, Callable[..., Floats]] = {
    "invweibull": _invweibull,
    "laplace": _laplace,
    "levy": _levy,
    "pareto": _pareto,
    "truncweibull_min": _truncweibull_min,
}
