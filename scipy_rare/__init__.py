"""Tail probabilities of sums of heavy-tailed risks, with relative accuracy at any depth."""

from ._model.results import AccuracyWarning, TailEstimate
from ._sum_tail import SumTail

__all__ = ["AccuracyWarning", "SumTail", "TailEstimate"]
__version__ = "0.1.0"
