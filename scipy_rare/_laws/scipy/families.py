"""What SciPy's laws do not declare: their true supports and their kinks. Each takes the shapes."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..._numerics.arrays import Floats

_LINE = -math.inf, math.inf


def _stable_support(alpha: float, beta: float) -> tuple[float, float]:
    if alpha >= 1 or abs(beta) < 1:
        return _LINE
    return (0.0, math.inf) if beta > 0 else (-math.inf, 0.0)


def _pearson3_support(skew: float) -> tuple[float, float]:
    # With so little skew, SciPy takes the law for a normal one.
    if abs(skew) < 1.6e-5:
        return _LINE
    return (-2 / skew, math.inf) if skew > 0 else (-math.inf, -2 / skew)


#: SciPy gives these the whole line. It repeats the density of vonmises, but draws from one turn.
SUPPORTS: dict[str, Callable[..., tuple[float, float]]] = {
    "levy_stable": _stable_support,
    "pearson3": _pearson3_support,
    "vonmises": lambda kappa: (-math.pi, math.pi),
}

#: The kinks of Kolmogorov's and Smirnov's laws get smoother one by one, and soon do not show.
KINKS: dict[str, Callable[..., Sequence[float] | Floats]] = {
    "crystalball": lambda beta, m: [-beta],
    "ksone": lambda n: np.arange(1, min(n, 12)) / n,
    "kstwo": lambda n: np.arange(2, min(2 * n, 20)) / (2 * n),
    "loglaplace": lambda c: [1.0],
    "trapezoid": lambda c, d: [c, d],
    "triang": lambda c: [c],
}

#: Their `_pdf` is a difference quotient with a fixed step.
WITHOUT_DENSITY = {"kstwo"}
#: Their `ppf` is a search over integrals that are slow, or that fail.
WITHOUT_QUANTILES = {"ksone", "kstwo", "levy_stable", "studentized_range"}
#: Their moments are multiple integrals that take seconds.
WITHOUT_MOMENTS = {"studentized_range"}


def stable_shift(alpha: float, beta: float, scale: float, form: str) -> float:
    """What must be added to `loc`, for a stable law to be ``loc + scale * z`` with z in form S1."""
    if alpha == 1:
        return 2 / math.pi * beta * scale * math.log(scale) if form == "S1" else 0.0
    return 0.0 if form == "S1" else -beta * scale * math.tan(math.pi * alpha / 2)
