"""Common factors: given the value z of one, the terms are independent.

A term with the loading b and the score s then has the cdf ``ndtr((s - b z) / sqrt(1 - b**2))``
under a normal factor. Under a frailty V, with ``z = log V``, it has ``exp(-V t(s))``, where t is
the copula's generator. Its loading is then 1, or -1 if the term falls as its copula score rises.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import linalg, special, stats

from ..._laws.law import Law
from ..._laws.scipy.adapter import law_of
from ..._numerics.arrays import EPS, Floats, Ints
from ..._numerics.budget import Budget
from ..._numerics.logspace import log1mexp
from ..._numerics.quadrature import LogIntegrand, integrate
from .scores import depth_of_tail, log_expm1, log_log1p, tail_at_depth

if TYPE_CHECKING:
    from .archimedean import Archimedean

#: The nodes of a rule.
ORDER = 16
#: Integers past this are as good as a continuum.
_LOG_DENSE = 30.0
#: Where even the least E has a greater log, the stable density is under exp(-20000).
_LOG_GONE = 10.0
#: Cuts about a peak of the stable law's integrand, in its widths.
_AROUND = np.array([-60.0, -25, -10, -4, -1, 1, 3, 6])
#: A sharper peak is narrower than the error of its place in a table, so that is refined.
_SHARP = 100.0


class Rule(NamedTuple):
    """Values of the factor, and their log masses."""

    z: Floats
    logs: Floats
    #: Rows that take the terms of the rule's sum to the coefficients of the last six orthonormal
    #: polynomials. None if the rule is exact.
    checks: Floats | None


@lru_cache(maxsize=256)
def _gauss(points: float) -> tuple[Floats, Floats, Floats]:
    """The rule for the middles of so many equal parts of [0, 1], from its Jacobi matrix."""
    k = np.arange(1.0, ORDER)
    links = k / 2 * np.sqrt((1 - (k / points) ** 2) / (4 * k * k - 1))
    nodes, vectors = linalg.eigh_tridiagonal(np.full(ORDER, 0.5), links)
    return nodes.astype(np.float64), vectors[0] ** 2, vectors[-6:] / vectors[0]


class Factor(ABC):
    """The law of a factor, and what it does to a term."""

    #: A value in its bulk, and a length over which it, or its effect, changes.
    centre, width = 0.0, 2.0

    @abstractmethod
    def logpdf(self, z: Floats) -> Floats: ...

    @abstractmethod
    def log_tails(self, z: float) -> tuple[float, float]:
        """The logs of ``P(Z < z)`` and ``P(Z >= z)``."""

    @abstractmethod
    def log_tail_given(self, z: Any, loading: Any, scores: Floats, upper: bool) -> Floats:
        """That of a term at its unconditional scores."""

    @abstractmethod
    def marks(self, loading: float, scores: Floats) -> Floats:
        """The step from scores toward `tail_at_marks` that no value of the factor changes."""

    @abstractmethod
    def tail_at_marks(self, z: float, loading: float, marks: Floats, upper: bool) -> Floats:
        """The exponential of `log_tail_given`."""

    @abstractmethod
    def score_given(self, z: Any, loading: Any, logs: Floats, upper: bool) -> Floats:
        """The inverse of `log_tail_given`."""

    @abstractmethod
    def log_density_ratio(self, z: Any, loading: Any, scores: Floats) -> Floats:
        """That of the term's conditional density to its own."""

    def is_fixed_by(self, loading: float) -> bool:
        """Whether the factor leaves the term no randomness of its own."""
        return False

    def step_width(self, loading: float) -> float:
        """A length of z over which a term leaves one of its atoms for the next."""
        return 1.0

    def is_dense(self, start: float) -> bool:
        """Whether the factor is a continuum from there on."""
        return True

    def rule(self, start: float, stop: float) -> Rule:
        nodes, weights, checks = _gauss(math.inf)
        z = start + (stop - start) * nodes
        return Rule(z, self.logpdf(z) + np.log((stop - start) * weights), checks)


class Normal(Factor):
    """That of a Gaussian copula."""

    def logpdf(self, z: Floats) -> Floats:
        return -z * z / 2 - math.log(2 * math.pi) / 2

    def log_tails(self, z: float) -> tuple[float, float]:
        return float(special.log_ndtr(z)), float(special.log_ndtr(-z))

    def is_fixed_by(self, loading: float) -> bool:
        return abs(loading) == 1

    def step_width(self, loading: float) -> float:
        return float(_spread(loading)) / abs(loading)

    def log_tail_given(self, z: Any, loading: Any, scores: Floats, upper: bool) -> Floats:
        return special.log_ndtr((scores - loading * z) / (_spread(loading) * (-1 if upper else 1)))

    def marks(self, loading: float, scores: Floats) -> Floats:
        return scores

    def tail_at_marks(self, z: float, loading: float, marks: Floats, upper: bool) -> Floats:
        return special.ndtr((marks - loading * z) / (_spread(loading) * (-1 if upper else 1)))

    def score_given(self, z: Any, loading: Any, logs: Floats, upper: bool) -> Floats:
        return loading * z + special.ndtri_exp(logs) * _spread(loading) * (-1 if upper else 1)

    def log_density_ratio(self, z: Any, loading: Any, scores: Floats) -> Floats:
        own = (scores - loading * z) / _spread(loading)
        return (scores - own) * (scores + own) / 2 - np.log(_spread(loading))


def _spread(loading: Any) -> Any:
    return np.sqrt((1 - loading) * (1 + loading))


class Frailty(Factor):
    """The log of the variable whose Laplace transform is the inverse of the generator."""

    def __init__(self, copula: Archimedean) -> None:
        self.copula, self.theta = copula, copula.theta

    def log_tail_given(self, z: Any, loading: Any, scores: Floats, upper: bool) -> Floats:
        return tail_at_depth(z + self.marks(loading, scores), (loading > 0) == upper)

    def marks(self, loading: Any, scores: Floats) -> Floats:
        return self.copula.log_generator(loading * scores)

    def tail_at_marks(self, z: float, loading: float, marks: Floats, upper: bool) -> Floats:
        log_cdf = -np.exp(z + marks)
        return -np.expm1(log_cdf) if (loading > 0) == upper else np.exp(log_cdf)

    def score_given(self, z: Any, loading: Any, logs: Floats, upper: bool) -> Floats:
        return loading * self.copula.score_at(depth_of_tail(logs, (loading > 0) == upper) - z)

    def log_density_ratio(self, z: Any, loading: Any, scores: Floats) -> Floats:
        scores = loading * scores
        return z + self.copula.log_slope(scores) - np.exp(z + self.copula.log_generator(scores))

    @abstractmethod
    def sample(self, size: int, rng: np.random.Generator) -> Floats: ...


class Gamma(Frailty):
    """Clayton's, with the shape ``1 / theta``."""

    def __init__(self, copula: Archimedean) -> None:
        super().__init__(copula)
        self._shape = 1 / self.theta
        self.centre, self.width = -math.log(min(self.theta, 1)), 2 * min(math.sqrt(self.theta), 1)

    @cached_property
    def _law(self) -> Law:
        return law_of(stats.gamma(self._shape))

    def logpdf(self, z: Floats) -> Floats:
        shape = self._shape
        if shape < 100:
            return shape * z - np.exp(z) - math.lgamma(shape)
        # Stirling's series takes out what would cancel.
        offset, rest = (
            z - math.log(shape),
            (1 / 12 - (1 / 360 - shape**-2 / 1260) / shape**2) / shape,
        )
        return shape * (offset - np.expm1(offset)) + math.log(shape / (2 * math.pi)) / 2 - rest

    def log_tails(self, z: float) -> tuple[float, float]:
        if z < -40:
            below = self._shape * z - math.lgamma(self._shape + 1)
            return below, float(log1mexp(np.array(below)))
        tails = np.array([f(self._shape, np.exp(z)) for f in (special.gammainc, special.gammaincc)])
        if tails.min() < 1e-300 and z < 700:
            return float(self._law.logcdf(math.exp(z))), float(self._law.logsf(math.exp(z)))
        return float(np.log(tails[0])), float(np.log(tails[1]))

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        # A gamma variable with a small shape underflows.
        larger = np.log(rng.standard_gamma(self._shape + 1, size))
        return larger - self.theta * rng.standard_exponential(size)


class Stable(Frailty):
    """Gumbel's: the positive stable law of index ``a = 1 / theta``.

    Its power ``V**(a / (1 - a))`` is ``A(phi) / E``, for an exponential E and a uniform
    angle. The angle is ``pi * expit(t)`` here, since the far tail comes from next to pi.
    """

    def _log_a(self, t: Floats) -> Floats:
        index, rest = 1 / self.theta, (self.theta - 1) / self.theta
        angle, left = np.pi * special.expit(t), np.pi * special.expit(-t)
        log_sine = np.log(np.pi * np.sinc(special.expit(-np.abs(t)))) + special.log_expit(
            -np.abs(t)
        )
        sines = (
            np.log(np.sin(np.minimum(share * angle, other * np.pi + share * left))) - log_sine
            for share, other in ((index, rest), (rest, index))
        )
        return next(sines) / (self.theta - 1) + next(sines)

    def _log_mean(self, z: Floats, log_function: Any) -> Floats:
        """Over the angle, of a function of ``log E``."""
        least = self._log_a(np.array([-60.0])) - z / (self.theta - 1)
        logs, is_felt = log_function(least), least < _LOG_GONE
        if is_felt.any():
            logs[is_felt] = self._integrated(z[is_felt], least[is_felt], log_function)
        return logs

    def _integrated(self, z: Floats, least: Floats, log_function: Any) -> Floats:
        y, sharpness = z / (self.theta - 1), self.theta / (self.theta - 1)
        grid = np.append(np.arange(-4, 30, 0.05), 30 + 2 * max(z.max(), 1) / self.theta)
        peaks = np.interp(y, heights := self._log_a(grid), grid)
        if sharpness > _SHARP:
            slopes = np.interp(peaks, grid, np.gradient(heights, grid))
            for _ in range(7):
                peaks = peaks + np.nan_to_num((y - self._log_a(peaks)) / slopes).clip(-0.05, 0.05)
        peaks = peaks[:, None]
        fixed = np.broadcast_to([-60.0, -25, -12, -7, -4, -2, 0, 2, 5, 12], (len(z), 10))
        ends = np.maximum(peaks, 12) + np.array([5, 15, 45])
        cuts = np.sort(np.hstack([fixed, peaks + _AROUND / sharpness, ends]), axis=1)

        def integrand(k: Ints, t: Floats) -> Floats:
            logs = (
                log_function(self._log_a(t) - y[k]) + special.log_expit(t) + special.log_expit(-t)
            )
            return np.maximum(logs, -1e300)

        return log_integrals(
            integrand, cuts, EPS * 8 * (sharpness + np.abs(y)) * (3 + np.exp(least))
        )

    def logpdf(self, z: Floats) -> Floats:
        return self._log_mean(z, lambda e: e - np.exp(e)) - math.log(self.theta - 1)

    def log_tails(self, z: float) -> tuple[float, float]:
        at = np.array([z])
        smaller = self._log_mean(
            at, (lambda e: log_expm1(e, -1)) if z > 0 else lambda e: -np.exp(e)
        )
        pair = float(log1mexp(smaller)[0]), float(smaller[0])
        return pair if z > 0 else pair[::-1]

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        logs = self._log_a(rng.logistic(size=size)) - np.log(rng.standard_exponential(size))
        return (self.theta - 1) * logs


class Logarithmic(Frailty):
    """Frank's: k = 1, 2, ... has the mass ``p**k / (k theta)``, with ``p = 1 - exp(-theta)``."""

    centre = 1.0

    @cached_property
    def _log_rate(self) -> float:
        """``log(-log p)``."""
        return float(log_log1p(-self.theta, -1))

    def logpdf(self, z: Floats) -> Floats:
        """The mass over a unit of z, were it spread between the integers."""
        return -np.exp(z + self._log_rate) - math.log(self.theta)

    def log_tails(self, z: float) -> tuple[float, float]:
        """The mass from k on is the integral of ``exp(-k s) / (1 - exp(-s))`` from -log p."""
        if z <= 0:
            return -math.inf, 0.0
        log_k, start = z if z > _LOG_DENSE else math.log(math.ceil(math.exp(z))), self._log_rate
        ends = np.logaddexp(start, np.log([0.01, 0.3, 2, 8, 20, 50]) - log_k)

        def integrand(_: Ints, t: Floats) -> Floats:
            return np.maximum(t - np.exp(t + log_k) - log_expm1(t, -1), -1e300)

        cuts = np.append(np.linspace(start, ends[0], 5), ends[1:])[None]
        above = min(
            log_integrals(integrand, cuts, np.full(1, 8 * EPS))[0] - math.log(self.theta), 0
        )
        return float(log1mexp(np.array(above))), float(above)

    def is_dense(self, start: float) -> bool:
        return start > _LOG_DENSE

    def rule(self, start: float, stop: float) -> Rule:
        if self.is_dense(start):
            return super().rule(start, stop)
        first, end = (max(np.ceil(np.exp(min(z, 700))), 1) for z in (start, stop))
        if end - first <= ORDER:
            z = np.log(np.arange(first, end))
            return Rule(z, self.logpdf(z) - z, None)
        nodes, weights, checks = _gauss(end - first)
        z = np.log(first - 0.5 + (end - first) * nodes)
        return Rule(z, self.logpdf(z) - z + np.log((end - first) * weights), checks)

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        """It is geometric, given a ratio ``1 - exp(-theta U)``."""
        logs = np.log(rng.standard_exponential(size)) - log_log1p(
            -self.theta * rng.random(size), -1
        )
        return np.where(logs > _LOG_DENSE, logs, np.log1p(np.floor(np.exp(logs))))


def log_integrals(integrand: LogIntegrand, cuts: Floats, rounding: Floats) -> Floats:
    """One for each row of cuts."""
    widths = np.diff(cuts, axis=1)
    row, column = np.nonzero(widths > 0)
    found = integrate(
        integrand,
        np.arange(len(cuts)),
        np.ptp(cuts, axis=1),
        rounding,
        groups=len(cuts),
        tolerance=1e-13,
        order=20,
        budget=Budget(math.inf),
        panels=(row, cuts[row, column], widths[row, column]),
    ).log_value
    return np.where(found > -1e299, found, -np.inf)
