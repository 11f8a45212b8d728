"""A result that is an amount, and so is not confined to [0, 1]."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._model.results import TailEstimate, student_factor


@dataclass(frozen=True, kw_only=True, eq=False)
class RiskEstimate(TailEstimate):
    """A `TailEstimate` whose value is a risk measure."""

    _simulated: bool = field(repr=False)
    _least: float = field(repr=False)

    def confidence_interval(self, confidence_level: float = 0.95) -> tuple[Any, Any]:
        """Return the lower and upper ends of an interval that holds the true value."""
        if not 0 < confidence_level < 1:
            raise ValueError(
                f"`confidence_level` must lie in (0, 1), such as 0.95; got {confidence_level}."
            )
        half = self.error
        if self._simulated:
            half = half * student_factor(self, confidence_level)
        with np.errstate(invalid="ignore"):
            return np.maximum(self.value - half, self._least), self.value + half
