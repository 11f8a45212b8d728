"""Formulas that become exact far in the tail, and the variances predicted for estimators."""

from .dependent import DependentExpansion, DependentHeaviestTail
from .dependent_quality import AsymptoticQuality, asymptotic_quality
from .expansion import Expansion
from .formula import Formula
from .heaviest_tail import HeaviestTail
from .shifted_tail import ShiftedTail
from .variances import PREDICTION_OPTIONS, predicted_cv

__all__ = [
    "FORMULAS",
    "PREDICTION_OPTIONS",
    "AsymptoticQuality",
    "asymptotic_quality",
    "predicted_cv",
]

#: To serve another kind of model under one of these names, add its class to the tuple.
FORMULAS = {
    "asymptotic": Formula((Expansion, DependentExpansion), options=("order",)),
    "shifted-tail": Formula((ShiftedTail,)),
    "heaviest-tail": Formula((HeaviestTail, DependentHeaviestTail)),
}
