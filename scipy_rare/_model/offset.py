"""Move a sum's terms to start at zero, so that a small excess over their ends keeps its digits."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from .._laws.law import Law
from .._numerics.arrays import Floats
from .tree import Model

#: For a sum of both signs, a quantile under this share of the width counts as that large.
_NEAR_ZERO = 0.1


class Offset:
    """What is taken off each term and off the sum. `times` are the model's `occurrences`.

    A term under a random count stays where it is. So does one with atoms, unless it can be
    negative: their positions would be rounded. `from_onsets` moves a term by its `Law.onset`.
    """

    def __init__(self, times: dict[Model, float], *, from_onsets: bool = False) -> None:
        fixed = {
            term: n for term, n in times.items() if isinstance(term, Law) and isinstance(n, int)
        }
        self.shifts: dict[Law, float] = {
            term: term.lower
            for term in fixed
            if term.lower < 0
            or (term.lower > 0 and (term.is_discrete or not term.survival.has_atoms))
        }
        self.onsets = {term: term.onset for term in fixed if from_onsets and term.onset}
        self.shifts |= {term: onset.point for term, onset in self.onsets.items()}
        self.exact = sum(fixed[term] * Fraction(shift) for term, shift in self.shifts.items())
        self.rounded = float(self.exact)
        self.rest = float(self.exact - Fraction(self.rounded)) if self.exact else 0.0

    def removed(self, u: Any) -> Any:
        return u - self.rounded - self.rest if self.rounded else u

    def added(self, x: Any) -> Any:
        return x + self.rest + self.rounded

    def size_of_quantile(self, x: Floats, width: Callable[[], Floats | float]) -> Floats:
        """What its error is relative to. Next to 0 it is a share of the law's `width`."""
        size = np.abs(self.added(x))
        return np.maximum(size, _NEAR_ZERO * np.fmin(x, width())) if self.rounded < 0 else size
