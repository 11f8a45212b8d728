"""What a method returns, and the warning that goes with a result that falls short."""

from __future__ import annotations

import sys
import warnings
from dataclasses import dataclass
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
        An estimate of the absolute error, meant to be no smaller than the true error.
    relative_error : float or ndarray
        The error over the probability; it is meaningful even if both underflow.
    method : str
        The method that ran; never ``"auto"``.
    converged : bool or ndarray
        Whether the tolerance was met. If not, an `AccuracyWarning` was issued.
    seconds : float
        The time that the call took.
    n_samples : int
        The number of replicates; 0 for a deterministic method.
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

    def confidence_interval(self, confidence_level: float = 0.95) -> tuple[Any, Any]:
        """Return the lower and upper ends of an interval that holds the true probability.

        Parameters
        ----------
        confidence_level : float, default: 0.95
            The chance that the interval holds it. A deterministic method gives
            ``value - error`` and ``value + error`` at every level.

        Returns
        -------
        low, high : float or ndarray
            Both lie in [0, 1].
        """
        if not 0 < confidence_level < 1:
            raise ValueError(
                f"`confidence_level` must lie in (0, 1), such as 0.95; got {confidence_level}."
            )
        simulated = np.any(self.n_samples)
        half = self.error * (special.ndtri((1 + confidence_level) / 2) if simulated else 1)
        return np.maximum(self.value - half, 0), np.minimum(self.value + half, 1)
