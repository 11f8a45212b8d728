"""The integrated tail of a law: its equilibrium, or ladder-height, law."""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._core.query import OFF_LATTICE_RTOL
from ..._numerics.arrays import Floats
from ..._numerics.decimals import common_step
from ..._numerics.roots import first_reaching
from ..density.source import NO_ATOMS
from ..density.tabulated import Normalised
from ..discrete.base import Discrete
from ..discrete.parts import is_staircase, parts_of
from ..floats.integrated import Integrated, IntegratedParts
from ..floats.survival import Mixed, Survival
from ..law import Law, SmallerTailLaw
from ..mixture import Mixture
from ..scipy.arguments import parse_law, warn_of_unseen_mean
from .base import Reweighted
from .facade import frozen
from .integrated_atoms import OfAtoms, log_far_excess
from .integrated_forms import ClosedTails, recognise

#: No quantile of `ByPanels` is sought further out, in its scales.
_FARTHEST = 1e100
#: Under this, the tail past a seam is so small that its teeth count as an absolute error.
_REMOTE = 1e-12
#: Under this log, a tail may owe something to the values past the end of a list.
_PAST_THE_LIST = -720.0
#: So few amounts are taken apart one by one, and get all digits on any lattice or none.
_FEW_AMOUNTS = 2
#: A lattice is held if the greatest amount has no more steps. The work grows with their square.
_HELD_STEPS = 1 << 13


class ByPanels(SmallerTailLaw):
    """The integrated tail in floats alone, for claims too dear to tabulate in logs."""

    def __init__(self, claims: Law) -> None:
        self._claims, self.lower, self.upper = claims, 0.0, claims.upper
        self.log_total = math.log(claims.mean())

    def _far_sf(self, x: Floats) -> Floats:
        logs = [self._claims.log_moment(1, each, 1) for each in x.tolist()]
        return np.exp(np.array(logs) - self.log_total)

    def placed_survival(self, loc: float, scale: float) -> Survival:
        return Integrated(self._claims.survival, self._far_sf)

    def _logpdf(self, x: Floats) -> Floats:
        return self._claims.logsf(x) - self.log_total

    def _log_mass(self, x: Floats, upper: bool) -> Floats:
        return np.log((self.survival.sf if upper else self.survival.cdf)(x))

    def _point(self, log_mass: Floats, upper: bool) -> Floats:
        ends = np.ones(len(log_mass))
        return first_reaching(
            lambda x: self._log_mass(x, upper),
            log_mass,
            upper,
            0 * ends,
            min(self.upper, _FARTHEST * self.survival.scale) * ends,
        )


class OfParts(Mixture):
    """The integrated tail of claims with many atoms, which is a mixture of those of their parts."""

    def __init__(self, claims: Law) -> None:
        self.claims, self.split = claims, parts_of(claims)
        laws: list[Law] = []
        means = []
        if self.split.atoms.upper > 0:
            laws.append(own := OfAtoms(self.split.atoms))
            means.append(self.split.chance * math.exp(own.log_total))
        for chance, other in self.split.others:
            laws.append(IntegratedTail(other))
            means.append(chance * other.mean())
        super().__init__(laws, np.array(means))
        self.log_total, self.upper = math.log(math.fsum(means)), claims.upper
        self._is_cut_short = self.split.whole().upper < claims.upper

    def _log_mass(self, x: Floats, upper: bool) -> Floats:
        log = super()._log_mass(x, upper)
        is_lattice = isinstance(self.claims, Discrete) and not isinstance(self.claims, Mixture)
        if upper and self._is_cut_short and is_lattice and (far := log < _PAST_THE_LIST).any():
            assert isinstance(self.claims, Discrete)
            log[far] = log_far_excess(self.claims, x[far]) - self.log_total
        return log

    def _point(self, log_mass: Floats, upper: bool) -> Floats:
        if len(self.parts) == 1:
            return self.parts[0].quantile(log_mass, upper)
        return super()._point(log_mass, upper)

    def placed_survival(self, loc: float, scale: float) -> Survival:
        whole = Mixed([part.survival for part in self.parts], self.weights.tolist())
        claims, mean = self.split.whole(), math.exp(self.log_total)
        found = IntegratedParts(whole, partial(getattr, claims, "survival"), mean)
        found.upper = self.upper
        for at, teeth in self.split.seams:
            if (tail := float(whole.sf(np.array([at]))[0])) < _REMOTE and math.isinf(
                self.claims.tail_index()
            ):
                found.absolute_error += teeth / mean
            else:
                found.relative_error += teeth / mean / tail
        return found


class IntegratedTail(Reweighted):
    """The law with density ``sf(x) / mean``, for claims that are not negative and have a mean."""

    atoms = NO_ATOMS

    def __init__(self, claims: Law) -> None:
        self.parent, self.name = claims, f"integrated_tail({claims})"
        self.lower, self.upper = 0.0, claims.upper

    @cached_property
    @np.errstate(all="ignore")
    def inner(self) -> ClosedTails | ByPanels | OfParts | Normalised:
        if is_staircase(self.parent):
            return OfParts(self.parent)
        if (claim := recognise(self.parent)) is not None:
            return ClosedTails(claim, self.upper)
        if self.rests_on_a_sum:
            return ByPanels(self.parent)
        return Normalised(self.parent.logsf, (0.0, self.upper), self.parent.kinks)

    @cached_property
    def tolerance(self) -> float:
        if not is_staircase(self.parent):
            return self.parent.tolerance
        amounts = parts_of(self.parent).atoms.values
        if len(amounts) <= _FEW_AMOUNTS or not len(self.parent.atoms[0]):
            return self.parent.tolerance
        step = common_step(amounts)
        is_held = self.parent.is_discrete and step is not None and amounts[-1] <= _HELD_STEPS * step
        return max(self.parent.tolerance, 0.0 if is_held else OFF_LATTICE_RTOL)

    @property
    def relative_error(self) -> float:
        if is_staircase(self.parent):
            return max(self.inner.relative_error, self.survival.relative_error)
        return self.parent.relative_error

    def log_moment(self, order: int, centre: float, direction: int) -> float:
        if direction > 0 and centre >= 0 and is_staircase(self.parent):
            own = self.parent.log_moment(order + 1, centre, 1)
            return own - math.log(order + 1) - self.inner.log_total
        return super().log_moment(order, centre, direction)

    @cached_property
    @np.errstate(all="ignore")
    def _mean_and_var(self) -> tuple[float, float]:
        if not is_staircase(self.parent):
            return super()._mean_and_var
        # A falling density has a variance of at least a third of its mean's square.
        mean, square = (math.exp(self.log_moment(order, 0.0, 1)) for order in (1, 2))
        return mean, square - mean * mean if square < math.inf else math.inf

    def _logpdf(self, x: Floats) -> Floats:
        # At a cap the density is its limit from the left.
        if self.parent.is_discrete or self.upper in self.parent.atoms[0]:
            x = np.minimum(x, np.nextafter(self.upper, 0))
        return self.parent.logsf(x) - self.inner.log_total

    def _inner_kinks(self) -> Floats:
        return self.inner.kinks if is_staircase(self.parent) else self.parent.kinks

    def tail_index(self, direction: int = 1) -> float:
        return super().tail_index(direction) - 1

    def placed_survival(self, loc: float, scale: float) -> Survival:
        if (loc, scale) != (0, 1):
            return super().placed_survival(loc, scale)
        if self.rests_on_a_sum or is_staircase(self.parent):
            return self.inner.survival
        return Integrated(self.parent.survival, partial(self._float_tail, upper=True))

    @np.errstate(all="ignore")
    def log_unaccounted(self, upper: bool) -> float:
        """The claims' error adds up all the way to where their tail ends, and beyond a power's."""
        if not upper or (error := self.parent.log_unaccounted(True)) == -math.inf:
            return -math.inf
        if self.rests_on_a_sum:
            return error / 2 if self.tail_index() < math.inf else error
        near, far = self.parent.ilogsf(np.minimum(error + np.array([6.0, 3.0]), -1))
        index = 3 / np.log(far / near)
        length = min(far * math.exp(3 / index) / (1 - 1 / max(index, 1.01)), self.upper)
        return min(error + math.log(length) - self.inner.log_total, 0)


def integrated_tail(dist: Any) -> Any:
    r"""The integrated tail of a law, also called its equilibrium law.

    Its density is ``dist.sf(x) / dist.mean()`` for ``x >= 0``. It is the law of the ladder heights
    in the Pollaczek-Khinchine formula, and of the residual service time in a queue.

    Parameters
    ----------
    dist : law or SumTail
        Any law without negative values, and with a finite mean, or a positive number.

    Returns
    -------
    frozen rv_continuous
        A law on ``[0, upper]``, where ``upper`` is the upper end of `dist`. It has no atoms.

    Raises
    ------
    ValueError
        If `dist` can be negative, or its mean is infinite or zero.

    Notes
    -----
    The survival function is

    .. math::

        \bar F_I(x) = \frac{1}{E X} \int_x^\infty P(X > y) \, dy.

    It has a closed form for ``lomax``, ``pareto``, ``weibull_min``, ``lognorm``, ``gamma`` and
    ``expon``, and for caps and layers of these. For a discrete law it runs straight between the
    values, and for any other it is tabulated once. A power
    tail of index ``alpha`` becomes one of index ``alpha - 1``, so one finite moment is lost.

    Examples
    --------
    >>> from scipy import stats
    >>> from scipy_rare import integrated_tail
    >>> law = integrated_tail(stats.lomax(2.5))
    >>> law.sf(1e100)
    1e-150
    >>> law.mean(), law.var()
    (2.0, inf)
    >>> integrated_tail(stats.weibull_min(0.5)).logsf(1e8)
    -9990.789559633
    """
    term = parse_law(dist, may_be_discrete=True)
    if term.lower < 0:
        raise ValueError(
            f"`dist` must not be negative, but the support of {term} starts at {term.lower:g}."
        )
    if term.upper <= 0:
        raise ValueError(f"`dist` must have a positive mean, but {term} is always zero.")
    if not term.surely_has_a_mean() and term.tail_index() <= 1:
        raise ValueError(
            f"`dist` has an infinite mean, so {term} has no integrated tail. "
            "A cap makes the mean finite: see `capped`."
        )
    warn_of_unseen_mean(term, "dist")
    law = IntegratedTail(term)
    return frozen(law, law.name)
