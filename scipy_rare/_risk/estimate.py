"""A result that is an amount, and so is not confined to [0, 1]."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._core.results import TailEstimate, interval, student_factor


@dataclass(frozen=True, kw_only=True, eq=False)
class RiskEstimate(TailEstimate):
    """A `TailEstimate` whose value is a risk measure."""

    _simulated: bool = field(repr=False)
    _least: float = field(repr=False)

    @np.errstate(all="ignore")
    def confidence_interval(self, confidence_level: float = 0.95) -> tuple[Any, Any]:
        """Return the lower and upper ends of an interval that holds the true value."""
        factor = student_factor(self, confidence_level)
        low, high = interval(self.value, self.error * factor if self._simulated else self.error)
        return np.maximum(low, self._least), high
