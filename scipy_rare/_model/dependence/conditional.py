"""The law of one term, given the value of a common factor."""

from __future__ import annotations

import math
from collections.abc import Hashable
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import special, stats

from ..._laws.discrete.listed import Listed
from ..._laws.floats.survival import Branch, Function, Survival
from ..._laws.inheriting import Inheriting
from ..._laws.law import Law
from ..._laws.placed import Placed
from ..._laws.scipy.adapter import law_of
from ..._laws.scipy.internals import frozen_as_it_is
from ..._numerics.arrays import EPS, Floats, just_below
from ..._numerics.logspace import log_difference
from .factors import Factor, Normal
from .marks import KeptMarks
from .scores import score_of, value_at

#: Past this log of the factor's tail, a term's own tail may matter where floats have lost it.
_LOG_FAR = -400.0
#: Past this one, a term's body may have moved too far for its scale to be of use.
_LOG_MOVED = -12.0
#: The way through a score costs some digits.
_RELATIVE_ERROR = 3e-14
#: Every value of a factor needs them.
_SCORES: WeakKeyDictionary[Listed, Floats] = WeakKeyDictionary()


class Link(NamedTuple):
    """What one value of a factor does to a term with some loading, or to rows of terms."""

    factor: Factor
    #: Numbers, or columns of them.
    z: Any
    loading: Any
    #: The log of the factor's smaller tail there, roughly.
    log_tail: float

    def log_tail_at(self, scores: Floats, upper: bool) -> Floats:
        return self.factor.log_tail_given(self.z, self.loading, scores, upper)

    def log_masses(self, before: Floats, after: Floats) -> Floats:
        """Those between two scores."""
        cdf, sf = self.log_tail_at(after, False), self.log_tail_at(before, True)
        from_below = log_difference(cdf, self.log_tail_at(before, False))
        return np.where(cdf < sf, from_below, log_difference(sf, self.log_tail_at(after, True)))


def listed_scores(law: Listed) -> Floats:
    """The scores before its first value and after each."""
    if law not in _SCORES:
        _SCORES[law] = np.append(-np.inf, score_of(law, law.values))
    return _SCORES[law]


def listed_masses(law: Listed, link: Link) -> Floats:
    """The logs of the conditional masses of all its values."""
    if not link.loading:
        return law.log_masses
    scores = listed_scores(law)
    if link.factor.is_fixed_by(link.loading):
        score = link.loading * link.z
        return np.log((scores[:-1] < score) & (score <= scores[1:]), dtype=np.float64)
    return link.log_masses(scores[:-1], scores[1:])


def conditional(law: Law, link: Link, kept: KeptMarks) -> Law:
    """For a term that has a density, or is listed."""
    if not link.loading or law.lower == law.upper:
        return law
    if link.factor.is_fixed_by(link.loading):
        return Listed(value_at(law, np.array([link.loading * link.z])), np.ones(1))
    if isinstance(link.factor, Normal) and law.family in ("norm", "lognorm"):
        return _of_normal_score(law, link.loading * link.z, math.sqrt(1 - link.loading**2))
    if not isinstance(law, Listed):
        return Conditional(law, link, kept)
    logs = listed_masses(law, link)
    return Listed(law.values, np.exp(logs), logs)


def _of_normal_score(law: Law, mean: float, deviation: float) -> Law:
    """A term that is linear in its score, or whose log is, stays in its family."""
    if law.family == "norm":
        return Placed(law.standard, law.loc + law.scale * mean, law.scale * deviation)
    [sigma] = law.shapes
    return Placed(
        _lognormal(sigma * deviation),
        law.loc,
        law.scale * math.exp(min(max(sigma * mean, -600), 600)),
    )


@lru_cache(maxsize=256)
def _lognormal(sigma: float) -> Law:
    return law_of(frozen_as_it_is(stats.lognorm, sigma))


class Conditional(Inheriting):
    """Its tails are a function of those of `parent`."""

    def __init__(self, parent: Law, link: Link, kept: KeptMarks) -> None:
        self.parent, self.link, self.name, self._kept = parent, link, parent.name, kept
        self.lower, self.upper = parent.lower, parent.upper

    def _logpdf(self, x: Floats) -> Floats:
        link, scores = self.link, score_of(self.parent, x)
        logs = self.parent.logpdf(x) + link.factor.log_density_ratio(link.z, link.loading, scores)
        return np.where(np.isnan(logs), -np.inf, logs)

    def _log_tail(self, x: Floats, upper: bool) -> Floats:
        return self.link.log_tail_at(score_of(self.parent, x), upper)

    def _quantile(self, log_tail: Floats, upper: bool) -> Floats:
        factor, z, loading, _ = self.link
        return value_at(self.parent, factor.score_given(z, loading, log_tail, upper))

    @cached_property
    def atoms(self) -> tuple[Floats, Floats]:
        if not len(position := self.parent.atoms[0]):
            return self.parent.atoms
        scores = (score_of(self.parent, x) for x in (just_below(position), position))
        return position, self.link.log_masses(*scores)

    @cached_property
    def log_mass_at_lower(self) -> float:
        has_atom = self.parent.log_mass_at_lower > -math.inf
        return float(self.logcdf(self.lower)) if has_atom else -math.inf

    def _inner_kinks(self) -> Floats:
        return self.parent.kinks

    def tail_index(self, direction: int = 1) -> float:
        """A bound: no factor makes a tail heavier."""
        return self.parent.tail_index(direction)

    def surely_has_a_mean(self) -> bool:
        return self.parent.surely_has_a_mean() or self.parent.tail_index() > 1

    @property
    def defect(self) -> float:
        """The joint law's own model is charged for that of the parent."""
        return 0.0

    def unseen_moment(self, order: int) -> float:
        return 0.0

    def log_unaccounted(self, upper: bool) -> float:
        score = special.ndtri_exp(np.array([self.parent.log_unaccounted(upper)]))
        return float(self.link.log_tail_at(-score if upper else score, upper)[0])

    @property
    def relative_error(self) -> float:
        return self.parent.relative_error + _RELATIVE_ERROR

    def placed_survival(self, loc: float, scale: float) -> Survival:
        if self.link.log_tail < _LOG_FAR:
            return super().placed_survival(loc, scale)
        is_plain = (loc, scale) == (0, 1)
        whole = self.parent.survival if is_plain else self.parent.placed_survival(loc, scale)
        found = _Distorted(whole, self.link, self._kept, (self.parent, loc, scale))
        if self.link.log_tail < _LOG_MOVED:
            found.scale = max(found.scale, scale * (self.median - max(self.lower, 0)))
        return found


class _Distorted(Survival):
    """The same in floats. `term` names `whole` among those whose marks are `kept`."""

    shares_samples = True
    #: A score's rounding is magnified by the log of the tail.
    jitter = 256 * EPS

    def __init__(self, whole: Survival, link: Link, kept: KeptMarks, term: Hashable) -> None:
        self.whole, self._link, self._kept, self._term = whole, link, kept, term
        self.lower, self.upper, self.scale = whole.lower, whole.upper, whole.scale
        self.edges, self.relative_error = whole.edges, whole.relative_error + _RELATIVE_ERROR
        self.has_atoms, self.has_atom_at_lower = whole.has_atoms, whole.has_atom_at_lower
        self.is_dear = whole.is_dear
        if whole.absolute_error or whole.cdf_error:
            scores = special.ndtri(np.array([[whole.absolute_error], [whole.cdf_error]]))
            self.absolute_error = math.exp(link.log_tail_at(-scores[0], True)[0])
            self.cdf_error = math.exp(link.log_tail_at(scores[1], False)[0])

    def _marks(self, x: Floats) -> Floats:
        tails = self.whole.sf(x)
        is_lower = tails > 0.9
        tails[is_lower] = self.whole.cdf(x[is_lower])
        scores = np.where(is_lower, 1, -1) * special.ndtri(tails)
        return self._link.factor.marks(self._link.loading, scores)

    def _tail(self, x: Floats, upper: bool) -> Floats:
        factor, z, loading, _ = self._link
        marks = self._kept.at((self._term, loading > 0), x, self._marks)
        return factor.tail_at_marks(z, loading, marks, upper)

    def sf(self, x: Floats) -> Floats:
        return self._tail(x, True)

    def cdf(self, x: Floats) -> Floats:
        return self._tail(x, False)

    def shifted(self, by: float) -> Survival:
        return _Distorted(self.whole.shifted(by), self._link, self._kept, (self._term, by))

    def _continued(self, branch: Function, end: float, x: Floats) -> Floats:
        tails = np.exp(self._link.log_tail_at(-special.ndtri(branch(x)), True))
        tails[x < end] = self.sf(x[x < end])
        return tails

    def branches(self) -> list[Branch]:
        starts, formulas = zip(*self.whole.branches(), strict=True)
        pieces = zip(starts, formulas, [*starts[1:], math.inf], strict=True)
        return [(start, partial(self._continued, own, end)) for start, own, end in pieces]

    def hidden_edges(self) -> Floats:
        return self.whole.hidden_edges()
