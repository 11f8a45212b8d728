"""Exact log-tails and their inverses, in standard units and inside the support."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import special

from ..._numerics.arrays import Floats
from ..._numerics.logspace import log1mexp

Size = int | tuple[int, ...]


class Formulas(Protocol):
    """The four functions."""

    def logsf(self, z: Floats) -> Floats: ...
    def logcdf(self, z: Floats) -> Floats: ...
    def ilogsf(self, logq: Floats) -> Floats: ...
    def ilogcdf(self, logp: Floats) -> Floats: ...


@dataclass(frozen=True)
class OwnFormulas:
    """Those of one of this package's laws."""

    generator: Any
    shapes: tuple[float, ...]

    def _call(self, name: str, values: Floats) -> Floats:
        shapes = (np.full(values.shape, shape) for shape in self.shapes)
        return np.asarray(getattr(self.generator, name)(values, *shapes), dtype=np.float64)

    def logsf(self, z: Floats) -> Floats:
        return self._call("_logsf", z)

    def logcdf(self, z: Floats) -> Floats:
        return self._call("_logcdf", z)

    def ilogsf(self, logq: Floats) -> Floats:
        return self._call("_ilogsf", logq)

    def ilogcdf(self, logp: Floats) -> Floats:
        return self._call("_ilogcdf", logp)


@dataclass(frozen=True)
class Normal:
    """A standard normal variable; with `sigma`, the exponential of a multiple of one."""

    sigma: float | None = None

    def _normal(self, z: Floats) -> Floats:
        return z if self.sigma is None else np.log(z) / self.sigma

    def _variable(self, normal: Floats) -> Floats:
        if self.sigma is None:
            return normal
        normal *= self.sigma
        return np.exp(normal, out=normal)

    def logsf(self, z: Floats) -> Floats:
        return special.log_ndtr(-self._normal(z))

    def logcdf(self, z: Floats) -> Floats:
        return special.log_ndtr(self._normal(z))

    def ilogsf(self, logq: Floats) -> Floats:
        return self._variable(-special.ndtri_exp(logq))

    def ilogcdf(self, logp: Floats) -> Floats:
        return self._variable(special.ndtri_exp(logp))

    def draw(self, size: Size, rng: np.random.Generator) -> Floats:
        return self._variable(rng.standard_normal(size))


@dataclass(frozen=True)
class Hazard:
    """A law with ``-log(sf) = index * g(z)**power``, where g is `transform`."""

    index: float = 1.0
    power: float = 1.0
    transform: tuple[np.ufunc, np.ufunc] = np.positive, np.positive

    def _variable(self, hazard: Floats) -> Floats:
        return self.transform[1]((hazard / self.index) ** (1 / self.power))

    def logsf(self, z: Floats) -> Floats:
        return -self.index * self.transform[0](z) ** self.power

    def logcdf(self, z: Floats) -> Floats:
        # Where the hazard underflows, its log is the log of the cdf.
        log_hazard = np.log(self.index) + self.power * np.log(self.transform[0](z))
        return np.where(log_hazard < -40, log_hazard, log1mexp(self.logsf(z)))

    def ilogsf(self, logq: Floats) -> Floats:
        return self._variable(-logq)

    def ilogcdf(self, logp: Floats) -> Floats:
        small = self.transform[1](np.exp((logp - np.log(self.index)) / self.power))
        return np.where(logp < -40, small, self._variable(-log1mexp(logp)))

    def draw(self, size: Size, rng: np.random.Generator) -> Floats:
        return self._variable(rng.standard_exponential(size))


#: By SciPy's name; each takes the shapes.
FORMULAS: dict[str, Callable[..., Normal | Hazard]] = {
    "expon": Hazard,
    "lognorm": Normal,
    "lomax": lambda c: Hazard(c, transform=(np.log1p, np.expm1)),
    "norm": Normal,
    "pareto": lambda b: Hazard(b, transform=(np.log, np.exp)),
    "weibull_min": lambda c: Hazard(power=c),
}
