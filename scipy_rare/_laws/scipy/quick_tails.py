"""Which of SciPy's laws have tails that keep their digits, and formulas for some that do not."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special, stats

from ..._numerics.arrays import Floats

_ACCURATE = """
arcsine betaprime cauchy chi chi2 erlang expon exponpow exponweib f fatiguelife genexpon
genextreme gengamma genpareto gibrat gompertz gumbel_r halfcauchy halfgennorm halflogistic halfnorm
invgamma invweibull johnsonsb johnsonsu levy logistic loglaplace lognorm loguniform lomax maxwell
nakagami ncx2 norm pareto powerlaw powerlognorm rayleigh reciprocal t truncexpon truncpareto
weibull_min
"""
#: Both ``sf`` and ``cdf`` are relatively accurate until they underflow; a test holds them to it.
ACCURATE_FAMILIES = frozenset(_ACCURATE.split())


#: The sizes of the shapes for which that is so. Outside them some power overflows, or the series of
#: a special function is cut short.
_MODERATE = 0.25, 20.0
_SHAPE_RANGES = {
    **dict.fromkeys(["genpareto", "lognorm", "lomax", "pareto", "weibull_min"], (0.0, 1000.0)),
    **dict.fromkeys(["chi", "chi2", "erlang", "gamma", "invgauss", "nakagami"], (0.02, 1000.0)),
    **dict.fromkeys(["beta", "burr", "burr12", "fisk"], (0.1, 30.0)),
    **dict.fromkeys(["gengamma", "halfgennorm"], (0.25, 3.0)),
    "genextreme": (0.0, 2.0),
    **dict.fromkeys(["ncx2", "rice"], (0.25, 5.0)),
}


def shape_range(family: str) -> tuple[float, float]:
    """The least and the greatest size of a shape for which the family's quick tails hold."""
    return _SHAPE_RANGES.get(family, _MODERATE)


def has_quick_tails(family: str, shapes: tuple[float, ...]) -> bool:
    """Whether `BETTER_TAILS`, or else SciPy's own, serve this law."""
    least, most = shape_range(family)
    is_listed = family in BETTER_TAILS or family in ACCURATE_FAMILIES
    return is_listed and all(least <= abs(shape) <= most for shape in shapes)


def _burr_logcdf(z: Floats, c: float, d: float) -> Floats:
    # The power overflows long before a small `d` lets the cdf underflow.
    power = z**-c
    return -d * np.where(np.isinf(power), -c * np.log(z), np.log1p(power))


def _burr_sf(z: Floats, c: float, d: float) -> Floats:
    return -np.expm1(_burr_logcdf(z, c, d))


def _burr_cdf(z: Floats, c: float, d: float) -> Floats:
    return np.exp(_burr_logcdf(z, c, d))


def _inverse_gaussian_tail(z: Floats, mu: float, side: int) -> Floats:
    """``ndtr(-side a) - side exp(2 / mu) ndtr(-b)``; SciPy's sf is NaN here and there far out."""
    root = np.sqrt(2 * z)
    a, b = side * (z / mu - 1) / root, (z / mu + 1) / root
    half = np.exp(-a * a) / 2
    near, far = special.erfcx(np.abs(a)), special.erfcx(b)
    return np.where(a > 0, half * np.maximum(near - side * far, 0), 1 - half * (near + side * far))


def _by_complement(cdf: Floats, z: Floats, sf: Callable[..., Any]) -> Floats:
    """One less the cdf, where that loses nothing. SciPy's own complements are far slower there."""
    values, small = 1 - cdf, ~(cdf < 0.8)
    values[small] = sf(z[small])
    return values


def _beta_sf(z: Floats, a: float, b: float) -> Floats:
    values, low = np.empty(len(z)), z < 0.5
    values[~low] = special.betainc(b, a, 1 - z[~low])
    values[low] = _by_complement(
        special.betainc(a, b, z[low]), z[low], partial(special.betaincc, a, b)
    )
    return values


def _gamma_sf(z: Floats, a: float) -> Floats:
    cdf, low = np.ones(len(z)), z < a + 1
    cdf[low] = special.gammainc(a, z[low])
    return _by_complement(cdf, z, partial(special.gammaincc, a))


#: The sf and the cdf, in standard units; each takes the shapes after its argument.
BETTER_TAILS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    "beta": (_beta_sf, lambda z, a, b: special.betainc(a, b, z)),
    "gamma": (_gamma_sf, lambda z, a: special.gammainc(a, z)),
    "burr": (_burr_sf, _burr_cdf),
    "burr12": (lambda z, c, d: _burr_cdf(z, -c, d), lambda z, c, d: _burr_sf(z, -c, d)),
    "fisk": (lambda z, c: special.expit(-c * np.log(z)), lambda z, c: special.expit(c * np.log(z))),
    "invgauss": (partial(_inverse_gaussian_tail, side=1), partial(_inverse_gaussian_tail, side=-1)),
    "mielke": (lambda z, k, s: _burr_sf(z, s, k / s), lambda z, k, s: _burr_cdf(z, s, k / s)),
    "rice": (
        lambda z, b: stats.ncx2.sf(z * z, 2, b * b),
        lambda z, b: stats.ncx2.cdf(z * z, 2, b * b),
    ),
}

#: The knots of a density of straight pieces, and its heights at the start and the end of each.
POLYGONS: dict[str, Callable[..., tuple[list[float], list[float], list[float]]]] = {
    "trapezoid": lambda c, d: ([0, c, d, 1], [0, 1, 1], [1, 1, 0]),
    "triang": lambda c: ([0, c, 1], [0, 1], [1, 0]),
    "uniform": lambda: ([0, 1], [1], [1]),
}
