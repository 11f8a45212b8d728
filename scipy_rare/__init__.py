"""Tail probabilities of sums of heavy-tailed risks, with relative accuracy at any depth."""

from ._distributions.capped_families import capped_pareto, capped_weibull
from ._distributions.integrated import integrated_tail
from ._distributions.layers import capped, layer
from ._distributions.log_elliptical import logelliptical
from ._distributions.log_t import logt
from ._distributions.multivariate import multivariate_logelliptical, multivariate_lognormal
from ._distributions.tilting import tilted
from ._distributions.truncated_families import truncated_pareto, truncated_weibull
from ._distributions.truncation import truncated
from ._lundberg import lundberg_root
from ._model.results import AccuracyWarning, TailEstimate
from ._ruin import MG1, CramerLundberg
from ._sum_tail import SumTail

__all__ = [
    "MG1",
    "AccuracyWarning",
    "CramerLundberg",
    "SumTail",
    "TailEstimate",
    "capped",
    "capped_pareto",
    "capped_weibull",
    "integrated_tail",
    "layer",
    "logelliptical",
    "logt",
    "lundberg_root",
    "multivariate_logelliptical",
    "multivariate_lognormal",
    "tilted",
    "truncated",
    "truncated_pareto",
    "truncated_weibull",
]
__version__ = "0.1.0"
