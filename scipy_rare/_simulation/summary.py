"""Running statistics of replicates, in a size that does not depend on their number."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._numerics.arrays import Floats, Ints
from .kernel import Replicates

#: How many of the highest, and of the lowest, replicates are kept to judge their tails by.
EXTREMES = 48
_COLUMNS = ("count", "log_scale", "mean", "scatter", "extremes")


@dataclass(frozen=True)
class Summary:
    """One row for each threshold, in units of ``exp(log_scale)``."""

    count: Ints
    log_scale: Floats
    mean: Floats
    #: The sum of squared deviations from the mean.
    scatter: Floats
    #: The highest replicates and minus the lowest, of shape (thresholds, 2, EXTREMES). They are
    #: in no order, and padded with -inf.
    extremes: Floats
    #: The index of the batch that it came from, if it is of one batch.
    source: int | None = None

    @classmethod
    def empty(cls, rows: int) -> Summary:
        return cls(
            np.zeros(rows, dtype=np.intp),
            np.full(rows, -np.inf),
            np.zeros(rows),
            np.zeros(rows),
            np.full((rows, 2, EXTREMES), -np.inf),
        )

    @classmethod
    def of(cls, blocks: Iterable[Replicates], rows: int) -> Summary:
        summary = cls.empty(rows)
        for row, (log_scale, values) in enumerate(blocks):
            size, kept = len(values), min(len(values), EXTREMES)
            mean = values.sum() / size
            work = values - mean
            summary.count[row], summary.log_scale[row], summary.mean[row] = size, log_scale, mean
            # Not a dot product, whose last bits depend on the number of BLAS threads.
            summary.scatter[row] = np.square(work, out=work).sum()
            work[:] = values
            work.partition(size - kept)
            summary.extremes[row, 0, :kept] = work[size - kept :]
            work.partition(kept - 1)
            summary.extremes[row, 1, :kept] = -work[:kept]
        return summary

    def __getitem__(self, rows: Ints) -> Summary:
        return Summary(*(getattr(self, name)[rows] for name in _COLUMNS))

    def __setitem__(self, rows: Ints, other: Summary) -> None:
        for name in _COLUMNS:
            getattr(self, name)[rows] = getattr(other, name)

    @classmethod
    def pooled(cls, parts: list[Summary]) -> Summary:
        """The summary of all the parts' replicates together."""
        if len(parts) == 1:
            return parts[0]
        # With the parts along the last axis, a row's sums do not depend on the other rows.
        count, log_scale, mean, scatter = (
            np.stack([getattr(part, name) for part in parts], axis=1)
            for name in ("count", "log_scale", "mean", "scatter")
        )
        top = log_scale.max(axis=1)
        factor = np.where(log_scale == -np.inf, 0, np.exp(log_scale - top[:, None]))
        total, mean = count.sum(axis=1), mean * factor
        centre = (count * mean).sum(axis=1) / total
        scatter = scatter * factor**2 + count * (mean - centre[:, None]) ** 2
        extremes = np.stack([part.extremes for part in parts], axis=2)
        extremes = np.where(extremes == -np.inf, -np.inf, extremes * factor[:, None, :, None])
        extremes = np.sort(extremes.reshape(len(top), 2, -1))[..., -EXTREMES:].copy()
        return cls(total, top, centre, scatter.sum(axis=1), extremes)
