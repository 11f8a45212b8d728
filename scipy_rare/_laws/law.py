"""The law of one random variable, as everything above this floor reads it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from .._core.caches import Uncached
from .._core.query import DETERMINISTIC_RTOL
from .._numerics.arrays import Floats
from .._numerics.logspace import log1mexp, log_sum
from . import moments, sum_moments
from .density.profile import Profile
from .density.source import NO_ATOMS, Size, SourceOfLaw
from .floats.onset import Onset, onset_of
from .floats.survival import Scaled, Standard, Survival
from .sampling import MANY_DRAWS, InverseSampler

LOG_HALF = -math.log(2)
#: So many of its scales out, a tail has long since shown its power.
_FAR = 1e200
#: A variance under this share of the mean's square may have lost digits in a formula's subtraction.
_NARROW = 1e-4
#: Logs of the tails at a law's `landmarks`: its shoulders, its flanks and its far ends.
_LANDMARKS = -np.array([1.0, 5.0, 30.0])


class Law(Uncached, ABC):
    """A density and any atoms, on an interval. Its functions are logs, right at any depth.

    A subclass sets `lower` and `upper`, and gives `_logpdf`, `_log_tail` and `_quantile`. All else
    has a default. The public functions keep the shape of their argument, and are to be called under
    ``np.errstate(all="ignore")``. Laws compare by identity, and never change once they are made.
    """

    lower: float
    upper: float
    #: The call that made it, for messages.
    name = "a law"
    #: The variable is ``loc + scale * standard``.
    loc, scale = 0.0, 1.0
    #: The name in `scipy.stats`, and the shapes, of the standard law if it is one of SciPy's.
    family: str | None = None
    shapes: tuple[float, ...] = ()
    #: If so, it has no density and may have too many atoms to list: `logpmf` alone tells of them.
    is_discrete = False
    #: If so, its functions are read from a solved sum: they are dear, and report to `Readings`.
    rests_on_a_sum = False

    @abstractmethod
    def _logpdf(self, x: Floats) -> Floats:
        """For a flat array within the support. Atoms have no part in the density."""

    @abstractmethod
    def _log_tail(self, x: Floats, upper: bool) -> Floats:
        """``log P(X > x)`` if `upper`, else ``log P(X <= x)``, for a flat array in the support."""

    @abstractmethod
    def _quantile(self, log_tail: Floats, upper: bool) -> Floats:
        """The least x at which `_log_tail` has reached each of these finite, negative logs."""

    @property
    def atoms(self) -> tuple[Floats, Floats]:
        """Positions, in order, and log masses."""
        return NO_ATOMS

    def _inner_kinks(self) -> Floats:
        """Where the density is known not to be smooth."""
        return np.empty(0)

    def tail_index(self, direction: int = 1) -> float:
        """The order from which moments of the right (1) or left (-1) tail are infinite."""
        return self.profile.tail_index(direction)

    def log_unaccounted(self, upper: bool) -> float:
        """The log of the absolute error of one tail: mass that the law's formulas have lost."""
        return -math.inf

    @property
    def defect(self) -> float:
        """By how much the total of a user's formulas exceeds 1. They are scaled to make it 1."""
        return 0.0

    @property
    def relative_error(self) -> float:
        """That of the tails; infinite if it is not known. The default allows for a few logs."""
        return 5e-14

    @property
    def tolerance(self) -> float:
        """The relative error that results which rest on this law are held to by default."""
        return DETERMINISTIC_RTOL

    @property
    def natural_scale(self) -> float:
        """A length of the order of the law's own."""
        return self.scale

    def __repr__(self) -> str:
        return self.name

    @property
    def standard(self) -> Law:
        return self

    def logpdf(self, x: ArrayLike) -> Floats:
        x = np.asarray(x, dtype=np.float64)
        inside = (x >= self.lower) & (x <= self.upper) & np.isfinite(x)
        log = np.where(np.isnan(x), np.nan, -np.inf)
        if inside.any():
            log[inside] = self._logpdf(x[inside])
        return log

    def logpmf(self, x: Floats) -> Floats:
        position, log_mass = self.atoms
        if not len(position):
            return np.full(x.shape, -np.inf)
        index = position[:-1].searchsorted(x)
        return np.where(position[index] == x, log_mass[index], -np.inf)

    def log_tail(self, x: ArrayLike, upper: bool) -> Floats:
        x, upper = np.asarray(x, dtype=np.float64), bool(upper)
        if x.size and x.min() > self.lower and x.max() < self.upper:
            return self._log_tail(x.ravel(), upper).reshape(x.shape)
        inside = (x >= self.lower) & (x < self.upper) & np.isfinite(x)
        log = np.where(np.isnan(x), np.nan, np.where((x < self.upper) == upper, 0.0, -np.inf))
        if inside.any():
            log[inside] = self._log_tail(x[inside], upper)
        return log

    def quantile(self, log_tail: ArrayLike, upper: bool) -> Floats:
        log, ends = np.asarray(log_tail, dtype=np.float64), (self.lower, self.upper)
        x = np.where(log == 0, ends[not upper], np.where(log == -np.inf, ends[upper], np.nan))
        if (inside := (log < 0) & (log > -np.inf)).any():
            x[inside] = self._quantile(log[inside], upper).clip(*ends)
        return x

    def logsf(self, x: ArrayLike) -> Floats:
        return self.log_tail(x, True)

    def logcdf(self, x: ArrayLike) -> Floats:
        return self.log_tail(x, False)

    def ilogsf(self, logq: ArrayLike) -> Floats:
        return self.quantile(logq, True)

    def ilogcdf(self, logp: ArrayLike) -> Floats:
        return self.quantile(logp, False)

    @cached_property
    def kinks(self) -> Floats:
        """The finite ends, the atoms and the inner kinks, in order."""
        known = np.concatenate([self._inner_kinks(), self.atoms[0], [self.lower, self.upper]])
        return np.unique(known[np.isfinite(known) & (known >= self.lower) & (known <= self.upper)])

    @cached_property
    def landmarks(self) -> Floats:
        """A few quantiles, in order, which keep a quadrature from missing a narrow law."""
        points = np.append(self.ilogsf(_LANDMARKS), self.ilogcdf(_LANDMARKS))
        return np.unique(points[np.abs(points) < 1e300])

    @property
    def median(self) -> float:
        return float(self.ilogcdf(LOG_HALF))

    @property
    def modes(self) -> Floats:
        """The position and the width of each, as two rows."""
        return self.scale * self.profile.modes + np.array([[self.loc], [0]])

    @property
    def log_mass_at_lower(self) -> float:
        return log_sum(self.atoms[1][self.atoms[0] == self.lower])

    @cached_property
    def profile(self) -> Profile:
        """The density of `standard`, ready to be tabulated."""
        return Profile(SourceOfLaw(self))

    @cached_property
    @np.errstate(all="ignore")
    def survival(self) -> Survival:
        """Both tails in plain floats, which for common laws needs no table."""
        return self.placed_survival(0.0, 1.0)

    @property
    def rests_on_a_staircase(self) -> bool:
        """Whether on a sum of data on no lattice, which has six digits."""
        return self.rests_on_a_sum and self.tolerance > DETERMINISTIC_RTOL

    @cached_property
    @np.errstate(all="ignore")
    def onset(self) -> Onset | None:
        """Where its mass sets in, if a grid had better start there than at `lower`."""
        return None if self.is_discrete or self.rests_on_a_sum else onset_of(self.survival)

    def placed_survival(self, loc: float, scale: float) -> Survival:
        """The `survival` of ``loc + scale * X``."""
        unit = self.natural_scale if self.rests_on_a_sum else 1.0

        def tail(z: Floats, upper: bool) -> Floats:
            return self._float_tail(unit * z, upper)

        def excess(z: float) -> float:
            return math.exp(self.log_moment(1, unit * z, 1)) / unit

        sf, cdf = (partial(tail, upper=upper) for upper in (True, False))
        absolute_error = math.exp(max(map(self.log_unaccounted, (True, False))))
        errors, atoms = (self.relative_error, absolute_error), (self.atoms[0] / unit).tolist()
        support = self.lower / unit, self.upper / unit
        law = Standard(sf, cdf, support, self.kinks / unit, *errors, tuple(atoms))
        if self.rests_on_a_sum:
            law = law._replace(excess=excess, masses=tuple(np.exp(self.atoms[1]).tolist()))
        return Scaled(law, loc, scale * unit)

    def _float_tail(self, x: Floats, upper: bool) -> Floats:
        return np.exp(self._log_tail(x, upper))

    @property
    def samples_by_inversion(self) -> bool:
        """If so, `MANY_DRAWS` at once take hardly longer than a few."""
        return type(self).sample is Law.sample

    @np.errstate(all="ignore")
    def sample(self, size: Size, rng: np.random.Generator) -> Floats:
        levels = np.asarray(rng.random(size))
        return self.ppf(levels) if levels.size < MANY_DRAWS else self.fast_ppf(levels)

    def ppf(self, levels: Floats) -> Floats:
        return self.ilogsf(np.log1p(-levels))

    @cached_property
    def fast_ppf(self) -> InverseSampler:
        return InverseSampler(self.ppf)

    def mean(self) -> float:
        return self._mean_and_var[0]

    def var(self) -> float:
        return self._mean_and_var[1]

    def log_moment(self, order: int, centre: float, direction: int) -> float:
        """``log E max(direction * (X - centre), 0)**order``."""
        way = sum_moments if self.rests_on_a_sum else moments
        return way.log_partial_moment(self, order, centre, direction)

    def unseen_moment(self, order: int) -> float:
        """About what `log_unaccounted` hides of ``E |X - median|**order``."""
        return sum(moments.unseen(self, order, upper) for upper in (False, True))

    def _reported_moments(self) -> tuple[float, float]:
        """The mean and the variance by a formula, which is not believed on whether they exist."""
        return math.nan, math.nan

    @cached_property
    @np.errstate(all="ignore")
    def _mean_and_var(self) -> tuple[float, float]:
        left, right = self.tail_index(-1), self.tail_index(1)
        if min(left, right) <= 1:
            mean = (math.inf if right <= 1 else 0) - (math.inf if left <= 1 else 0)
            return mean, math.nan if math.isnan(mean) else math.inf
        mean, var = self._reported_moments()
        var = math.inf if min(left, right) <= 2 else var
        if self.lower <= mean <= self.upper and var >= _NARROW * mean * mean:
            return mean, var
        # A formula that agrees with the integral has the more digits of the two.
        found = moments.summary(self, 2).tolist()
        error = max(min(self.relative_error, 1e-6), 1e-11)
        has_mean = abs(mean - found[0]) <= error * (abs(mean) + math.sqrt(abs(found[1])))
        return mean if has_mean else found[0], var if abs(var - found[1]) <= error * var else found[
            1
        ]

    @np.errstate(all="ignore")
    def surely_has_a_mean(self) -> bool:
        """A look at one far point, which saves fitting the tail's index."""
        if self.is_discrete or self.rests_on_a_sum or math.isinf(self.lower):
            return False
        if math.isfinite(self.upper):
            return True
        far = np.array([self.lower + self.survival.scale * _FAR])
        return bool(self.survival.sf(far)[0] + self.survival.absolute_error < _FAR**-1.1)


def describe_defect(law: Law) -> str:
    """What is wrong with a law that has a `defect`, and what to do, as the end of a sentence."""
    what = "probabilities of {} add up" if law.is_discrete else "density of {} integrates"
    return (
        f"the {what.format(law)} to {1 + law.defect:.12g}, not 1, and results are for the law that "
        "is scaled to a total of 1. Check that it is normalised and that its support is declared"
    )


def describe_unseen(law: Law) -> str:
    """As `describe_defect`, for a law that has an `unseen_moment`."""
    formulas = "`_logpmf`" if law.is_discrete else "`_logpdf`, `_pdf` or `_sf`"
    return (
        f"the formulas of {law} have no digits left in its far tail, where a part of the moment "
        f"lies. Give it a {formulas} that holds there"
    )


class SmallerTailLaw(Law):
    """A law of which only the smaller tail is read: the log of the larger has its digits from that.

    `_log_mass` and `_point` are as `_log_tail` and `_quantile`, but only right where it is small.
    """

    @abstractmethod
    def _log_mass(self, x: Floats, upper: bool) -> Floats: ...

    @abstractmethod
    def _point(self, log_mass: Floats, upper: bool) -> Floats: ...

    def _log_tail(self, x: Floats, upper: bool) -> Floats:
        log = self._log_mass(x, upper)
        if (large := log > LOG_HALF).any():
            log[large] = log1mexp(np.minimum(self._log_mass(x[large], not upper), 0))
        return log

    def _quantile(self, log_tail: Floats, upper: bool) -> Floats:
        x, large = np.empty(len(log_tail)), log_tail > LOG_HALF
        for here, log, side in ((~large, log_tail, upper), (large, log1mexp(log_tail), not upper)):
            if here.any():
                x[here] = self._point(log[here], side)
        return x
