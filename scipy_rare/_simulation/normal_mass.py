"""The chance that a standard normal lies in an interval, in logs and in either tail."""

from __future__ import annotations

import numpy as np
from scipy import special

from .._numerics.arrays import Floats
from .._numerics.logspace import log_difference

#: An end this far out, or further, stands for infinity.
FAR = 1e100


def log_normal_mass(low: Floats, high: Floats) -> Floats:
    """Elementwise; -inf unless `high` is above `low`."""
    # By symmetry the interval is moved to the left, where the cdf keeps its digits.
    near, far = np.minimum(high, -low), np.minimum(low, -high)
    log, wide = np.full(near.shape, -np.inf), ~(high <= low)
    log[wide] = special.log_ndtr(near[wide])
    if (bounded := wide & (far > -FAR)).any():
        log[bounded] = log_difference(log[bounded], special.log_ndtr(far[bounded]))
    return log
