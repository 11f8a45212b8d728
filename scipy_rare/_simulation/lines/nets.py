"""Scrambled Sobol points, and how many of them each bundle of lines gets."""

from __future__ import annotations

import heapq

import numpy as np
from scipy.stats import qmc

from ..._numerics.arrays import Floats, Ints

_BITS = 52


class Net:
    """One linearly scrambled Sobol sequence, of which digital shifts give independent copies."""

    def __init__(self, dim: int, size: int, rng: np.random.Generator) -> None:
        points = qmc.Sobol(dim, rng=rng).random_base2((size - 1).bit_length())
        self.digits = np.ascontiguousarray(points.T * 2.0**_BITS).astype(np.int64)

    def shifts(self, copies: int, rng: np.random.Generator) -> Ints:
        return rng.integers(1 << _BITS, size=(len(self.digits), copies))

    def points(self, size: int, shifts: Ints) -> Floats:
        """The first `size` points under each shift in turn, as columns inside the unit cube."""
        digits = self.digits[:, None, :size] ^ shifts[:, :, None]
        return np.asarray((digits.reshape(len(digits), -1) + 0.5) * 2.0**-_BITS)


def allocate(deviations: Floats, total: int) -> list[int]:
    """Share out `total` lines by standard deviation: at least one each, and in powers of two."""
    counts, left = [1] * len(deviations), total - len(deviations)
    queue = [(-float(deviation), index) for index, deviation in enumerate(deviations)]
    heapq.heapify(queue)
    while queue:
        need, index = heapq.heappop(queue)
        if counts[index] <= left:
            left -= counts[index]
            counts[index] *= 2
            # The variance falls faster than 1 / count, which favours the small bundles.
            heapq.heappush(queue, (need / 2.4, index))
    counts[counts.index(min(counts))] += left
    return counts
