"""Tail probabilities of sums of heavy-tailed risks, with relative accuracy at any depth."""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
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

#: As with SciPy's subpackages, a name is loaded when it is first used.
_HOMES = {
    "AccuracyWarning": "_model.results",
    "CramerLundberg": "_ruin",
    "MG1": "_ruin",
    "SumTail": "_sum_tail",
    "TailEstimate": "_model.results",
    "capped": "_distributions.layers",
    "capped_pareto": "_distributions.capped_families",
    "capped_weibull": "_distributions.capped_families",
    "integrated_tail": "_distributions.integrated",
    "layer": "_distributions.layers",
    "logelliptical": "_distributions.log_elliptical",
    "logt": "_distributions.log_t",
    "lundberg_root": "_lundberg",
    "multivariate_logelliptical": "_distributions.multivariate",
    "multivariate_lognormal": "_distributions.multivariate",
    "tilted": "_distributions.tilting",
    "truncated": "_distributions.truncation",
    "truncated_pareto": "_distributions.truncated_families",
    "truncated_weibull": "_distributions.truncated_families",
}

if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> _typing.Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(_importlib.import_module(f".{_HOMES[name]}", __name__), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
