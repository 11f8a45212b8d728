"""What a method returns, and the warning that goes with a result that falls short."""

from __future__ import annotations

import sys
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from types import FrameType
from typing import Any, Literal

import numpy as np
from scipy import special

#: The function asked for: the upper tail, the lower tail or the density.
Kind = Literal["sf", "cdf", "pdf"]
#: What must be accurate: the value, its log, or the value with its log taking over at underflow.
Form = Literal["value", "log", "both"]


class AccuracyWarning(UserWarning):
    """A result misses the tolerance asked for, or its error cannot be trusted.

    The message names the cause and what to try. To make these warnings errors, call
    ``warnings.simplefilter("error", AccuracyWarning)``.
    """

    __module__ = "scipy_rare"


def warn_accuracy(message: str) -> None:
    """Issue an `AccuracyWarning` that points at the first caller outside this package."""
    package = str(Path(__file__).parents[1] / "_")
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)


@dataclass(frozen=True, kw_only=True, eq=False)
class TailEstimate:
    """A probability with its error, as `SumTail.estimate` returns it.

    The numeric fields have the shape of the thresholds. With ``method="mpmath"``, `value`,
    `log_value` and `error` hold ``mpmath.mpf`` numbers.

    Attributes
    ----------
    value : float or ndarray
        The probability. It is 0 below about 1e-324, where `log_value` goes on.
    log_value : float or ndarray
        Its natural logarithm.
    error : float or ndarray
        For a deterministic method, an estimate of the absolute error, meant to be no smaller than
        the true error. For simulation, one standard error, with an allowance for events too rare
        to have been drawn. NaN for an asymptotic formula.
    relative_error : float or ndarray
        The error over the probability; it is meaningful even if both underflow.
    method : str
        The method that ran; never ``"auto"``.
    converged : bool or ndarray
        Whether the tolerance was met. If not, an `AccuracyWarning` was issued.
    seconds : float
        The time that the call took.
    n_samples : int or ndarray
        The number of replicates behind each value; a plain 0 if nothing was simulated.
    cv : float or ndarray
        One replicate's standard deviation over its mean; NaN for a deterministic method.
    """

    __module__ = "scipy_rare"

    value: Any
    log_value: Any
    error: Any
    relative_error: Any
    method: str
    converged: Any
    seconds: float
    n_samples: Any
    cv: Any
    _degrees_of_freedom: Any = field(default=np.inf, repr=False)

    def confidence_interval(self, confidence_level: float = 0.95) -> tuple[Any, Any]:
        """Return the lower and upper ends of an interval that holds the true probability.

        Parameters
        ----------
        confidence_level : float, default: 0.95
            The chance that the interval holds it. Simulation gives Student's interval. A
            deterministic method gives ``value - error`` and ``value + error`` at every level.

        Returns
        -------
        low, high : float or ndarray
            Both lie in [0, 1].
        """
        if not 0 < confidence_level < 1:
            raise ValueError(
                f"`confidence_level` must lie in (0, 1), such as 0.95; got {confidence_level}."
            )
        half = self.error
        if np.any(self.n_samples):
            half = half * special.stdtrit(self._degrees_of_freedom, (1 + confidence_level) / 2)
        return np.maximum(self.value - half, 0), np.minimum(self.value + half, 1)
