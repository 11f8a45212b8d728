"""A law weighted by its own value: ``E[X; X in A] = E X P(X* in A)``.

Its sf is ``(x sf(x) + E max(X - x, 0)) / E X``, which holds in floats alone. A lognormal law
stays in its family, with its scale times ``exp(sigma**2)``.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..._numerics.arrays import EPS, Floats
from ..._numerics.logspace import LOG_NORMAL, log_sum
from ..._numerics.roots import first_reaching
from ..affine import affine
from ..discrete.base import Discrete
from ..discrete.listed import Listed
from ..discrete.listing import MAX_LISTED, can_be_listed, clipped
from ..floats.excess import excesses_over
from ..floats.integrated import Integrated
from ..floats.survival import Scaled, Standard, Survival
from ..law import Law, SmallerTailLaw
from ..placed import Placed
from .layers import Layer

#: No quantile is sought further out, in the law's scales.
_FARTHEST = 1e100
#: Up to this sigma, the scale of a weighted lognormal law is well within the floats.
_WIDEST = 10.0


def size_biased(law: Law, way: int, cap: float) -> tuple[float, Law] | None:
    """For the positive (1) or negative (-1) part: the log of its mean, and the weighted law.

    None if there is no such part. Values past `cap` may be put on it.
    """
    if not (law.upper if way > 0 else -law.lower) > 0:
        return None
    if isinstance(law, Discrete):
        log_mean, biased = _of_discrete(affine(law, 0.0, way), cap)
    else:
        part = affine(law, 0.0, way)
        if part.lower < 0 or cap < part.upper:
            part = Layer(part, 0.0 if part.lower < 0 else None, cap)
        if part.family == "lognorm" and not part.loc and part.shapes[0] < _WIDEST:
            variance = part.shapes[0] ** 2
            log_mean = math.log(part.scale) + variance / 2
            biased = Placed(part.standard, 0.0, part.scale * math.exp(variance))
        else:
            biased = SizeBiased(part)
            log_mean = biased.log_mean
    return (log_mean, affine(biased, 0.0, way)) if log_mean > -math.inf else None


def _of_discrete(law: Law, cap: float) -> tuple[float, Law]:
    assert isinstance(law, Discrete)
    if isinstance(law, Listed) or cap < math.inf or can_be_listed(law, MAX_LISTED):
        listed = clipped(law, 0, cap)
        values, logs = listed.values[listed.values > 0], listed.log_masses[listed.values > 0]
        logs = logs + np.log(values)
        log_mean = log_sum(logs)
        return log_mean, Listed(values, np.exp(logs - log_mean), logs - log_mean)
    log_mean, (first, second) = law.log_moment(1, 0.0, 1), law.amounts[:2].tolist()
    step = second - first
    start = first + step * max(math.floor(-first / step) + 1, -math.inf if law.lower < 0 else 0)
    return log_mean, affine(_on_the_integers(law, start, step, log_mean), start, step)


def _on_the_integers(law: Discrete, start: float, step: float, log_mean: float) -> Law:
    from scipy import stats

    from ..scipy.adapter import law_of
    from ..scipy.internals import frozen_as_it_is

    class Weighted(stats.rv_discrete):
        def _logpmf(self, k: Floats) -> Floats:
            x = np.asarray(start + step * k, dtype=np.float64)
            return law.logpmf(x.ravel()).reshape(x.shape) + np.log(x) - log_mean

        def _pmf(self, k: Floats) -> Floats:
            return np.exp(self._logpmf(k))

    return law_of(
        frozen_as_it_is(Weighted(b=(law.upper - start) / step, name=f"size_biased({law})"))
    )


class SizeBiased(SmallerTailLaw):
    """For a law that is not negative and has a mean."""

    def __init__(self, parent: Law) -> None:
        self.parent, self.name = parent, parent.name
        self.lower, self.upper = parent.lower, parent.upper
        self.rests_on_a_sum = parent.rests_on_a_sum
        self._areas = Integrated(parent.survival, self._far_share)
        self.log_mean = float(np.log(self._areas.mean))

    def _far_share(self, x: Floats) -> Floats:
        return excesses_over(self.parent.survival, x) / self._areas.mean

    def _float_tail(self, x: Floats, upper: bool) -> Floats:
        own = x * self.parent.survival.sf(x) / self._areas.mean
        return self._areas.sf(x) + own if upper else np.maximum(self._areas.cdf(x) - own, 0)

    def placed_survival(self, loc: float, scale: float) -> Survival:
        whole, areas = self.parent.survival, self._areas
        unit = 2.0 ** round(math.log2(whole.scale))
        law = Standard(
            lambda z: self._float_tail(unit * z, True),
            lambda z: self._float_tail(unit * z, False),
            (self.lower / unit, self.upper / unit),
            whole.edges / unit,
            areas.relative_error,
            areas.absolute_error,
            tuple((self.atoms[0] / unit).tolist()) if whole.has_atoms else (),
            areas.absolute_error + 4 * EPS,
        )
        return Scaled(law, loc, scale * unit)

    def _logpdf(self, x: Floats) -> Floats:
        return (
            np.nan_to_num(self.parent.logpdf(x) + np.log(x), nan=-np.inf, neginf=-np.inf)
            - self.log_mean
        )

    def _log_mass(self, x: Floats, upper: bool) -> Floats:
        return np.log(self._float_tail(x, upper))

    def _point(self, log_mass: Floats, upper: bool) -> Floats:
        ends = np.ones(len(log_mass))
        return first_reaching(
            lambda x: self._log_mass(x, upper),
            log_mass,
            upper,
            self.lower * ends,
            min(self.upper, _FARTHEST * self._areas.scale) * ends,
        )

    @cached_property
    def atoms(self) -> tuple[Floats, Floats]:
        position, logs = (row[self.parent.atoms[0] > 0] for row in self.parent.atoms)
        return position, logs + np.log(position) - self.log_mean

    def _inner_kinks(self) -> Floats:
        return self.parent.kinks

    def tail_index(self, direction: int = 1) -> float:
        return self.parent.tail_index(direction) - 1

    def log_unaccounted(self, upper: bool) -> float:
        return math.log(self._areas.absolute_error + math.exp(LOG_NORMAL))

    def unseen_moment(self, order: int) -> float:
        return 0.0

    @property
    def relative_error(self) -> float:
        return max(self._areas.relative_error, self.parent.relative_error)

    @property
    def tolerance(self) -> float:
        return self.parent.tolerance
