"""Log-densities of laws for which SciPy takes the log of a density that has underflowed.

Power tails need no entry, since they are extended exactly. These laws also have an end where the
density falls faster than any power.
"""

import math
from collections.abc import Callable

import numpy as np

from .._numerics.arrays import Floats


def _levy(z: Floats) -> Floats:
    return -0.5 / z - 1.5 * np.log(z) - 0.5 * math.log(2 * math.pi)


def _invweibull(z: Floats, c: float) -> Floats:
    return math.log(c) - (c + 1) * np.log(z) - z**-c


#: By SciPy's name; each takes points inside the support, then the shapes.
LOG_DENSITIES: dict[str, Callable[..., Floats]] = {"levy": _levy, "invweibull": _invweibull}
