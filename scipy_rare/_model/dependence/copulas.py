"""Copulas, as laws of normal scores, and the two elliptical ones. Parameters come checked."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property, lru_cache

import numpy as np
from scipy import linalg, special, stats

from ..._core.caches import Uncached
from ..._laws.law import Law
from ..._laws.scipy.adapter import law_of
from ..._numerics.arrays import EPS, Floats
from .factors import Factor, Normal
from .scores import score_of, value_at

#: Correlations that are products of loadings but for this much are taken to be those.
_ROUNDED = 32 * EPS
#: The most rows of a matrix, which takes ``8 dim**2`` bytes.
MAX_MATRIX = 2000
#: Past this, a t variable's tail is a power to rounding, and its square is still a float.
_FAR = 1e100
#: With fewer degrees of freedom, the table of a t law misses the mass that lies past all floats.
_FEW = 0.2


class Copula(Uncached, ABC):
    """In `dim` dimensions. Scores have a row for each."""

    dim: int

    @abstractmethod
    def sample(self, size: int, rng: np.random.Generator) -> Floats: ...

    def variables(self, size: int, rng: np.random.Generator) -> Floats:
        """As `sample`, in the scale that is cheapest: an odd and rising function of the scores."""
        return self.sample(size, rng)

    def scores_of(self, variables: Floats) -> Floats:
        return variables

    def variables_at(self, scores: Floats) -> Floats:
        return scores

    @abstractmethod
    def logpdf(self, scores: Floats) -> Floats:
        """The log of the copula's density. It raises `ValueError` if there is none."""

    @abstractmethod
    def log_tail_given(self, first: Floats, second: Floats, upper: bool) -> Floats:
        """In two dimensions, that of the second score, given the first. The two may be swapped."""

    @abstractmethod
    def pair(self, i: int, j: int) -> Copula:
        """That of two of the components."""

    @property
    def common_factor(self) -> tuple[Factor, Floats] | None:
        """One given which the components are independent, and their loadings."""
        return None


class Gaussian(Copula):
    """`corr` is a matrix, or one number for all pairs."""

    def __init__(self, corr: Floats | float, dim: int) -> None:
        self.corr, self.dim = corr, dim

    def __repr__(self) -> str:
        return f"gaussian_copula({self._shown})"

    @property
    def _shown(self) -> str:
        is_small = np.size(self.corr) <= 9
        return (
            str(np.asarray(self.corr).tolist())
            if is_small
            else f"<{self.dim} by {self.dim} matrix>"
        )

    @cached_property
    def correlation(self) -> Floats:
        return np.where(np.eye(self.dim, dtype=bool), 1.0, self.corr)

    @cached_property
    def root(self) -> Floats:
        """A matrix of shape (dim, rank) with ``root @ root.T = correlation``."""
        values, vectors = np.linalg.eigh(self.correlation)
        kept = np.flatnonzero(values > max(16, self.dim) * EPS * values.max())[::-1]
        rows = vectors[:, kept] * np.sqrt(values[kept])
        rows *= np.where(rows.sum(axis=0) < 0, -1, 1)
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)

    @cached_property
    def loadings(self) -> Floats | None:
        """Numbers whose products are the correlations, if there are any."""
        if not np.ndim(self.corr) and self.corr >= 0:
            return np.full(self.dim, math.sqrt(self.corr))
        if not np.ndim(self.corr) and self.dim > 2:
            return None
        between = self.correlation - np.eye(self.dim)
        i, j = np.unravel_index(np.abs(between).argmax(), between.shape)
        k = np.abs(between[i] * between[j]).argmax()
        square = abs(between[i, j])
        if between[i, k] * between[j, k]:
            square = between[i, j] * between[i, k] / between[j, k]
        if not square > 0:
            return None if between.any() else np.zeros(self.dim)
        found = between[i] / math.sqrt(square)
        found[i] = math.sqrt(square)
        found = np.where(np.abs(found) > 1 - _ROUNDED, np.sign(found), found)
        misfit = np.outer(found, found) - np.diag(found**2) - between
        return found if np.abs(misfit).max() <= 4 * _ROUNDED else None

    @property
    def common_factor(self) -> tuple[Factor, Floats] | None:
        return None if self.loadings is None else (Normal(), self.loadings)

    @property
    def _eigenvalues(self) -> tuple[float, float]:
        """With one correlation for all pairs: along the diagonal, and across it."""
        return max(1 + (self.dim - 1) * float(self.corr), 0), 1 - float(self.corr)

    def _normal_sample(self, size: int, rng: np.random.Generator) -> Floats:
        if self.loadings is None and not np.ndim(self.corr):
            along, across = np.sqrt(self._eigenvalues)
            own = rng.standard_normal((self.dim, size))
            return across * own + (along - across) * own.mean(axis=0)
        if self.loadings is None:
            return self.root @ rng.standard_normal((self.root.shape[1], size))
        loadings, common = self.loadings[:, None], rng.standard_normal(size)
        return loadings * common + np.sqrt(1 - loadings**2) * rng.standard_normal((self.dim, size))

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        return self._normal_sample(size, rng)

    def _distances(self, x: Floats) -> tuple[Floats, float]:
        """The squared distances in the law's own metric, and half the log of the determinant."""
        is_common = not np.ndim(self.corr)
        if min(self._eigenvalues) < _ROUNDED if is_common else self.root.shape[1] < self.dim:
            raise ValueError(f"{self!r} has no density, since its correlation matrix is singular.")
        if is_common:
            (along, across), mean = self._eigenvalues, x.mean(axis=0)
            distances = ((x - mean) ** 2).sum(axis=0) / across + self.dim * mean**2 / along
            return distances, (math.log(along) + (self.dim - 1) * math.log(across)) / 2
        lower = np.linalg.cholesky(self.correlation)
        whitened = linalg.solve_triangular(
            lower, x.reshape(self.dim, -1), lower=True, check_finite=False
        )
        return (whitened**2).sum(axis=0).reshape(x.shape[1:]), float(np.log(np.diag(lower)).sum())

    def logpdf(self, scores: Floats) -> Floats:
        distances, log_volume = self._distances(scores)
        return ((scores**2).sum(axis=0) - distances) / 2 - log_volume

    def _between(self, i: int, j: int) -> float:
        return float(np.asarray(self.corr)[(i, j) if np.ndim(self.corr) else ()])

    def with_correlation(self, rho: float) -> Gaussian:
        """One of this kind in two dimensions."""
        return Gaussian(rho, 2)

    def pair(self, i: int, j: int) -> Copula:
        return self.with_correlation(self._between(i, j))

    def score_given(self, first: Floats, logs: Floats, upper: bool) -> Floats:
        """The inverse of `log_tail_given`."""
        return Normal().score_given(first, self._between(0, 1), logs, upper)

    def log_tail_given(self, first: Floats, second: Floats, upper: bool) -> Floats:
        return Normal().log_tail_given(first, self._between(0, 1), second, upper)


@lru_cache(maxsize=32)
def student(df: float) -> Law:
    return law_of(stats.t(df))


class StudentT(Gaussian):
    """The scores of a normal vector over ``sqrt(chi2(df) / df)``."""

    def __init__(self, corr: Floats | float, dim: int, df: float) -> None:
        super().__init__(corr, dim)
        self.df = df

    def __repr__(self) -> str:
        return f"t_copula({self._shown}, {self.df:g})"

    @property
    def common_factor(self) -> tuple[Factor, Floats] | None:
        """Under perfect dependence, the divisor makes no difference."""
        is_perfect = self.loadings is not None and (np.abs(self.loadings) == 1).all()
        return super().common_factor if is_perfect else None

    @property
    def _log_far(self) -> float:
        """That of c, where a t variable's far tail is ``c * x**-df``."""
        return (self.df / 2 - 1) * math.log(self.df) - float(special.betaln(self.df / 2, 0.5))

    def _values(self, scores: Floats) -> tuple[Floats, Floats]:
        """The t variables, as a factor and the log of a unit: with few `df` they overflow."""
        if self.df < _FEW:
            both, half = 2 * special.ndtr(-np.abs(scores)), self.df / 2
            ratio = special.betainccinv(0.5, half, both) / special.betaincinv(half, 0.5, both)
            x = np.sign(scores) * np.sqrt(self.df * ratio)
        else:
            x = value_at(student(self.df), scores)
        if not (is_far := (np.abs(x) > _FAR) & np.isfinite(scores)).any():
            return x, np.zeros(x.shape)
        logs = (self._log_far - special.log_ndtr(-np.abs(scores))) / self.df - math.log(_FAR)
        return np.where(is_far, np.sign(x) * _FAR, x), np.where(is_far, logs, 0)

    def _scores(self, x: Floats, log_units: Floats) -> Floats:
        """The inverse of `_values`."""
        values = x * np.exp(log_units)
        if self.df < _FEW:
            scores: Floats = -np.sign(x) * special.ndtri(special.stdtr(self.df, -np.abs(values)))
        else:
            scores = score_of(student(self.df), values)
        if (is_far := np.abs(values) > _FAR).any():
            logs = self._log_far - self.df * (np.log(np.abs(x)) + log_units)[is_far]
            scores[is_far] = -np.sign(x[is_far]) * special.ndtri_exp(logs)
        return scores

    def _draws(self, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """In the form of `_values`."""
        x, shape = self._normal_sample(size, rng), self.df / 2
        # A gamma variable with a small shape underflows.
        larger = np.log(rng.standard_gamma(shape + 1, size) / shape)
        return x, (rng.standard_exponential(size) / shape - larger) / 2

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        return self._scores(*self._draws(size, rng))

    def variables(self, size: int, rng: np.random.Generator) -> Floats:
        """The t variables themselves, unless they may overflow."""
        if self.df < _FEW:
            return self.sample(size, rng)
        x, log_units = self._draws(size, rng)
        return x * np.exp(log_units)

    def scores_of(self, variables: Floats) -> Floats:
        return variables if self.df < _FEW else self._scores(variables, np.zeros(1))

    def variables_at(self, scores: Floats) -> Floats:
        if self.df < _FEW:
            return scores
        x, log_units = self._values(scores)
        return x * np.exp(log_units)

    def logpdf(self, scores: Floats) -> Floats:
        df, dim, (x, log_units) = self.df, self.dim, self._values(scores)
        own = -(df + 1) * (np.log1p(x * x / df) / 2 + log_units)
        own -= special.betaln(df / 2, 0.5) + math.log(df) / 2
        log_unit = log_units.max(axis=0)
        distances, log_volume = self._distances(x * np.exp(log_units - log_unit))
        log = -(df + dim) / 2 * np.logaddexp(0, np.log(distances / df) + 2 * log_unit)
        log += special.gammaln(dim / 2) - special.betaln(df / 2, dim / 2) - log_volume
        return log - dim / 2 * math.log(df * math.pi) - own.sum(axis=0)

    def with_correlation(self, rho: float) -> Gaussian:
        return StudentT(rho, 2, self.df)

    def _given(self, first: Floats) -> tuple[Floats, Floats, Floats]:
        """The centre, scale and log unit of the second variable, a t with ``df + 1`` degrees."""
        df, rho, (x, log_units) = self.df, self._between(0, 1), self._values(np.asarray(first))
        x = x.clip(-1e300, 1e300)
        spread = np.hypot(x, math.sqrt(df)) * math.sqrt((1 - rho) * (1 + rho) / (df + 1))
        return rho * x, spread, log_units

    def log_tail_given(self, first: Floats, second: Floats, upper: bool) -> Floats:
        (centre, spread, log_unit), (y, log_own) = self._given(first), self._values(second)
        y = np.where(np.isinf(y), y, y * np.exp(log_own - log_unit))
        return student(self.df + 1).log_tail((y - centre) / spread, bool(upper))

    def score_given(self, first: Floats, logs: Floats, upper: bool) -> Floats:
        centre, spread, log_unit = self._given(first)
        return self._scores(centre + spread * student(self.df + 1).quantile(logs, upper), log_unit)
