"""Where a law's mass sets in, if that is far from the lower end of its support.

A grid from that end would be spent on nothing for a narrow law, and a normal law has no such end.
Putting the mass below the onset on it changes an upper tail of a sum by a share of at most
`LEVEL`, and a lower tail by that amount.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._numerics.arrays import EPS
from .survival import Clipped, Survival

#: Lower tails of a sum keep nine digits down to 1e-30. This is 13 deviations of a normal law.
LEVEL = 1e-40
#: With the level a deviation under the median, and the median.
_LEVELS = np.array([LEVEL, 0.16, 0.5])
#: The most deviations from the onset to the median. Laplace's law has 80; power tails have more.
_LONGEST = 128
_OCTAVES = np.exp2(np.arange(-4.0, 50))
_BOTH_WAYS = np.concatenate([-_OCTAVES[::-1], _OCTAVES])
_CELLS, _MAX_ZOOMS = 256, 6


class Onset(NamedTuple):
    """The point, and its distance from the median."""

    point: float
    length: float


def onset_of(law: Survival) -> Onset | None:
    """None if the lower end serves as well, or the left tail is too long or too roughly known."""
    if law.has_atoms or not law.cdf_error < LEVEL:
        return None
    is_bounded = math.isfinite(law.lower)
    x = law.lower + law.scale * _OCTAVES if is_bounded else law.scale * _BOTH_WAYS
    for zoom in range(_MAX_ZOOMS):
        first, body, median = np.maximum.accumulate(law.cdf(x)).searchsorted(_LEVELS).tolist()
        if not first or median == len(x) or (is_bounded and not zoom and median > first + 1):
            return None
        if zoom and median - first > _CELLS / 2:
            break
        x = np.linspace(x[first - 1], x[median], _CELLS + 1)
    else:
        return None
    # A round point is the same for many laws that differ little, which may share their samples.
    step = 2.0 ** math.floor(math.log2((x[median] - x[first - 1]) / 4))
    point = step * math.floor(x[first - 1] / step)
    length = float(x[median]) - point
    is_worth_it = median - first <= _LONGEST * (median - body) and point - law.lower > length
    return Onset(point, length) if is_worth_it else None


class FromOnset(Clipped):
    """The law less its onset, from 0 on."""

    def __init__(self, law: Survival, onset: Onset) -> None:
        super().__init__(law.shifted(onset.point), 0.0, math.inf)
        self.has_atoms = self.has_atom_at_lower = False
        self.scale, self.shares_samples = onset.length, law.shares_samples
        self.cdf_error += LEVEL
        # The law's formula still sees x with the onset in it, and rounds it so.
        rounding = EPS * abs(onset.point) / onset.length
        self.relative_error, self.jitter = self.relative_error + rounding, law.jitter + 2 * rounding
