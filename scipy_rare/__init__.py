"""Tail probabilities of sums of heavy-tailed risks, with relative accuracy at any depth."""

from ._distributions.capped_families import capped_pareto, capped_weibull
from ._distributions.integrated import integrated_tail
from ._distributions.layers import capped, layer
from ._distributions.log_elliptical import logelliptical
from ._distributions.log_t import logt
from ._distributions.tilting import tilted
from ._distributions.truncated_families import truncated_pareto, truncated_weibull
from ._distributions.truncation import truncated
from ._model.results import AccuracyWarning, TailEstimate
from ._sum_tail import SumTail

__all__ = [
    "AccuracyWarning",
    "SumTail",
    "TailEstimate",
    "capped",
    "capped_pareto",
    "capped_weibull",
    "integrated_tail",
    "layer",
    "logelliptical",
    "logt",
    "tilted",
    "truncated",
    "truncated_pareto",
    "truncated_weibull",
]
__version__ = "0.1.0"
