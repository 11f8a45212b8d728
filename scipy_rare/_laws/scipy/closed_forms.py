"""Log-densities of laws for which SciPy's underflows, cancels or is slow.

A density that has become a power of z by the time it underflows needs no entry, since it is
extended exactly.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special, stats

from ..._numerics.arrays import Floats
from .stable import log_stable
from .statistic_laws import log_ksone, log_kstwobign, log_studentized_range

_LOG_ROOT_2PI = math.log(2 * math.pi) / 2


def _foldnorm(z: Floats, c: float) -> Floats:
    return np.log1p(np.exp(-2 * c * z)) - (z - c) ** 2 / 2 - _LOG_ROOT_2PI


def _genhalflogistic(z: Floats, c: float) -> Floats:
    log_gap = np.where(c * z < 0.5, np.log1p(-c * z), np.log(c * (1 / c - z)))
    return math.log(2) + (1 / c - 1) * log_gap - 2 * np.log1p(np.exp(log_gap / c))


def _hypsecant(z: Floats) -> Floats:
    return math.log(2 / math.pi) - np.logaddexp(z, -z)


def _jf_skew_t(z: Floats, a: float, b: float) -> Floats:
    # The logs of 1 + z / sqrt(a + b + z**2) and of 1 - z / sqrt(a + b + z**2), less log 2.
    angle = 2 * np.arcsinh(z / math.sqrt(a + b))
    logs = (a + 0.5) * special.log_expit(angle) + (b + 0.5) * special.log_expit(-angle)
    return logs + math.log(4 / math.sqrt(a + b)) - float(special.betaln(a, b))


def _johnsonsb(z: Floats, a: float, b: float) -> Floats:
    left, right = np.log(z), np.log1p(-z)
    return math.log(b) - left - right - (a + b * (left - right)) ** 2 / 2 - _LOG_ROOT_2PI


def _johnsonsu(z: Floats, a: float, b: float) -> Floats:
    return np.log(b / np.hypot(1, z)) - (a + b * np.arcsinh(z)) ** 2 / 2 - _LOG_ROOT_2PI


def _landau(z: Floats) -> Floats:
    log = stats.landau.logpdf(z)
    lost = (z < 0) & ~(log > -600)
    log[lost] = log_stable(z[lost], 1, 1)
    return log


def _moyal(z: Floats) -> Floats:
    return -(z + np.exp(-z)) / 2 - _LOG_ROOT_2PI


def _ncf(z: Floats, dfn: float, dfd: float, nc: float) -> Floats:
    a, b, log_odds = dfn / 2, dfd / 2, np.log(z) + math.log(dfn / dfd)
    central = a * special.log_expit(log_odds) + b * special.log_expit(-log_odds) - np.log(z)
    # Kummer's transformation takes the exponential growth out of the series.
    factor = np.log(special.hyp1f1(-b, a, -nc / 2 * special.expit(log_odds)))
    log = central - float(special.betaln(a, b)) + factor - nc / 2 * special.expit(-log_odds)
    if (overflowed := ~np.isfinite(factor)).any():
        log[overflowed] = stats.ncf.logpdf(z[overflowed], dfn, dfd, nc)
    return log


def _norminvgauss(z: Floats, a: float, b: float) -> Floats:
    radius = np.hypot(1, z)
    bessel = np.log(special.k1e(a * radius)) - np.log(radius)
    return math.log(a / math.pi) + bessel + b * z - a * radius + math.sqrt((a - b) * (a + b))


def _rice(z: Floats, b: float) -> Floats:
    return np.log(z) - (z - b) ** 2 / 2 + np.log(special.i0e(z * b))


def _laplace(z: Floats) -> Floats:
    return -np.abs(z) - math.log(2)


def _levy(z: Floats) -> Floats:
    return -0.5 / z - 1.5 * np.log(z) - 0.5 * math.log(2 * math.pi)


def _invweibull(z: Floats, c: float) -> Floats:
    return math.log(c) - (c + 1) * np.log(z) - z**-c


def _pareto(z: Floats, b: float) -> Floats:
    return math.log(b) - (b + 1) * np.log(z)


def _truncweibull_min(z: Floats, c: float, a: float, b: float) -> Floats:
    return math.log(c / -math.expm1(a**c - b**c)) + (c - 1) * np.log(z) - (z**c - a**c)


#: By SciPy's name; each takes points inside the support, then the shapes.
LOG_DENSITIES: dict[str, Callable[..., Floats]] = {
    "foldnorm": _foldnorm,
    "genhalflogistic": _genhalflogistic,
    "hypsecant": _hypsecant,
    "invweibull": _invweibull,
    "jf_skew_t": _jf_skew_t,
    "johnsonsb": _johnsonsb,
    "johnsonsu": _johnsonsu,
    "ksone": log_ksone,
    "kstwobign": log_kstwobign,
    "landau": _landau,
    "laplace": _laplace,
    "levy": _levy,
    "levy_l": lambda z: _levy(-z),
    "levy_stable": log_stable,
    "moyal": _moyal,
    "ncf": _ncf,
    "norminvgauss": _norminvgauss,
    "pareto": _pareto,
    "rice": _rice,
    "studentized_range": log_studentized_range,
    "truncweibull_min": _truncweibull_min,
}
