"""Risk measures, as integrals of the tail that any method gives."""

from .curve import Curve
from .estimate import RiskEstimate
from .levels import checked_levels
from .measures import expected_shortfall, stop_loss, value_at_risk

__all__ = [
    "Curve",
    "RiskEstimate",
    "checked_levels",
    "expected_shortfall",
    "stop_loss",
    "value_at_risk",
]
