"""The order of the back ends behind ``method="convolution"``.

Continuous terms that are bounded below go to the transform engine first, with any discrete terms of
few values. The piecewise engine answers what that one declines, and where both miss the tolerance,
the lesser error stands. With many atoms, the lattice engine answers instead, and it takes all other
sums. Before any of these, a long list of gamma and normal terms is inverted from its exact
transform, a merged list on a short lattice is convolved whole, and minus a sum that suits the
transform engine is read from that sum.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.query import DETERMINISTIC_RTOL, Answer, Query, joined
from .._fourier import Fourier
from .._laws.discrete.listing import MAX_LISTED, can_be_listed, clipped
from .._laws.discrete.parts import is_staircase, parts_of
from .._laws.law import Law
from .._laws.mixture import has_many_atoms
from .._model.blocks import in_blocks
from .._model.gamma_terms import GammaTerms, gamma_terms
from .._model.sums import Independent, Merged, unwrapped
from .._model.surplus import has_staircase, loss_within
from .._model.tree import Model, is_discrete, occurrences, terms
from .._model.weights import scaled, with_terms
from .._numerics.arrays import Floats, Ints
from .._numerics.decimals import TYPED, moved_as_typed, onto_atoms
from .mirror import Mirror
from .one_term import OneTerm

if TYPE_CHECKING:
    from .._convolution import Engine
    from .._lattice import LatticeSolver

_PIECEWISE = "piecewise"
#: The transform engine is asked again with tolerances that are so many times as loose.
_LOOSER = 1e3
#: The most values of a discrete term in the transform engine. Each is a kink to take apart.
_MAX_ATOMS = 300
#: Any number is taken beside inner sums that smooth the kinks, since their densities would cost the
#: lattice engine far more. They must fail to with a chance whose log is under this.
_LOG_SELDOM = -12.0
#: The piecewise engine follows the sums of the atoms of no more terms than this.
_FEW_DRAWS = 8
#: From so many distinct terms on, reading each of them is most of the general engines' work.
_MANY_GAMMAS = 16
_Solve = Callable[[Query], Answer]


def has_negative_terms(model: Model, *, from_onsets: bool = False) -> bool:
    """Whether some are negative in a way that no shift removes, by the lower end or the onset."""
    # Whether a count is fixed is all that matters here, and some means are dear.
    if all(term.lower >= 0 for term in terms(model)):
        return False
    times = occurrences(model, lambda _: 1.0)
    return any(
        not isinstance(times[term], int)
        or (math.isinf(term.lower) and not (from_onsets and term.onset))
        for term in terms(model)
        if term.lower < 0
    )


def _has_smoothing_sums(model: Model) -> bool:
    """Whether a list holds inner sums that are seldom 0 at once, and else have no kink."""
    parts = whole.parts if isinstance(whole := unwrapped(model), Independent) else ()
    sums = (law for law in parts if isinstance(law, Law) and law.rests_on_a_sum)
    smooth = (law for law in sums if not law.is_discrete and len(law.kinks) == 1)
    return sum(law.log_mass_at_lower for law in smooth) < _LOG_SELDOM


def _suits_the_transform(model: Model, *, from_onsets: bool = False) -> bool:
    if has_staircase(model):
        return not has_negative_terms(model)
    discrete = [term for term in terms(model) if term.is_discrete]
    most = MAX_LISTED if discrete and _has_smoothing_sums(model) else _MAX_ATOMS
    if discrete and (is_discrete(model) or not all(can_be_listed(t, most) for t in discrete)):
        return False
    is_signed = has_negative_terms(model, from_onsets=from_onsets)
    return not (is_signed or any(map(has_many_atoms, terms(model))))


def _many_gammas(model: Model) -> GammaTerms | None:
    laws = terms(model)
    is_worth_it = len(laws) >= _MANY_GAMMAS or all(
        t.family == "norm" or t.lower == t.upper for t in laws
    )
    found = gamma_terms(model) if is_worth_it else None
    return found if found and (len(found.shapes) or found.deviation) else None


def obstacle(model: Model) -> str | None:
    """Why no engine can take this model, if that is so."""
    if _suits_the_transform(model) or _many_gammas(model):
        return None
    from .. import _lattice

    return _lattice.obstacle(model)


def solver_for(model: Model) -> Engines | LatticeSolver | WithShortCut | OneTerm:
    """The back end of the default method."""
    if isinstance(law := unwrapped(model), Law) and law.rests_on_a_sum:
        return OneTerm(law)
    if gammas := _many_gammas(model):
        from .._fourier.gamma_sums import GammaSums

        exact = GammaSums(gammas)
        return WithShortCut(model, exact.logs, exact.quantiles, exact.stop_loss)
    if has_negative_terms(model) and all(math.isfinite(term.upper) for term in terms(model)):
        opposite = scaled(model, -1)
        if _suits_the_transform(opposite):
            mirror = Mirror(_with_lists(opposite))
            return WithShortCut(model, mirror.logs, mirror.quantiles)
    if isinstance(unwrapped(model), Merged):
        from .._lattice.whole import WholeLaw

        if whole := WholeLaw.of(model):
            return WithShortCut(model, whole.logs)
    return _general_solver(model)


def _general_solver(model: Model) -> Engines | LatticeSolver:
    if (loss_within(model) or has_staircase(model)) and _suits_the_transform(model):
        return ruin_solver(model)
    model = in_blocks(model)
    if not _suits_the_transform(model, from_onsets=True):
        from .._lattice import LatticeSolver

        return LatticeSolver(model)
    if has_negative_terms(model) or _has_many_kinks(model):
        return WithLattice(model)
    return Engines(_with_lists(model))


def _has_many_kinks(model: Model) -> bool:
    """Whether terms with several atoms are added so often that no engine can follow each sum."""
    laws = terms(model)
    several = [t for t in laws if (t.is_discrete and t.lower < t.upper) or has_many_atoms(t, 3)]
    if not several or any(law.rests_on_a_sum for law in laws):
        return False
    times = occurrences(model, lambda count: count.mean() + 4 * math.sqrt(count.var()))
    return sum(times[law] for law in several) > _FEW_DRAWS


def _with_lists(model: Model) -> Model:
    """With each discrete term as a list of its values."""
    if not any(term.is_discrete for term in terms(model)):
        return model

    def listed(term: Any) -> Model:
        return clipped(term, -math.inf, math.inf) if term.is_discrete else term

    def of_merged(node: Merged) -> Model:
        return with_terms(Independent(node.parts), listed)

    return with_terms(model, listed, of_merged)


def ruin_solver(model: Model) -> Engines:
    """The back end of the default method for a sum with ladder heights in it."""
    from .ruin_engines import RuinEngines

    def listed(term: Any) -> Model:
        return parts_of(term).whole() if is_staircase(term) else term

    return RuinEngines(model, with_terms(model, listed) if has_staircase(model) else model)


@dataclass
class WithShortCut:
    """Quick ways for one kind of model. The general engines are made only if those miss."""

    model: Model
    quick_logs: _Solve
    quick_quantiles: _Solve | None = None
    quick_stop_loss: Callable[[Floats, float], Answer] | None = None
    default_rtol = DETERMINISTIC_RTOL

    @cached_property
    def general(self) -> Engines | LatticeSolver:
        return _general_solver(self.model)

    def stop_loss(self, u: Floats, log_slack: Floats, rtol: float | None) -> Answer:
        """The log of ``E max(S - u, 0)``."""
        if not self.quick_stop_loss:
            return self.general.stop_loss(u, log_slack, rtol)
        first = self.quick_stop_loss(u, rtol or self.default_rtol)
        return completed(first, lambda at: self.general.stop_loss(u[at], log_slack[at], rtol))

    def logs(self, query: Query) -> Answer:
        """The log of the sf, cdf, pmf or pdf."""
        first = self.quick_logs(query)
        return completed(first, lambda at: self.general.logs(query.at(at)))

    def quantiles(self, query: Query) -> Answer:
        """The inverse of the sf or cdf."""
        if not self.quick_quantiles:
            return self.general.quantiles(query)
        first = self.quick_quantiles(query)
        return completed(first, lambda at: self.general.quantiles(query.at(at)))


def completed(first: Answer, solve: Callable[[Ints], Answer]) -> Answer:
    """With a second engine's results where the first has missed, if those are better."""
    if not len(missed := np.flatnonzero(~first.converged)):
        return first
    second = solve(missed)
    is_better = second.converged | np.isnan(first.error[missed])
    is_better |= second.error <= first.error[missed]
    rows = [np.array(row) for row in (first.result, first.error, first.converged)]
    for row, own in zip(rows, (second.result, second.error, second.converged), strict=True):
        row[missed[is_better]] = own[is_better]
    is_mixed = is_better.sum() < len(first.error)
    engine = joined(first.engine * bool(is_mixed), second.engine * bool(is_better.any()))
    absolute = _absolute_errors(first, second, missed[is_better], is_better)
    return Answer(rows[0], rows[1], rows[2], second.cause, absolute_error=absolute, engine=engine)


def _absolute_errors(first: Answer, second: Answer, places: Any, taken: Any) -> Floats | None:
    """For quantiles, once those `taken` from the second answer stand at `places` in the first."""
    if first.absolute_error is None and second.absolute_error is None:
        return None
    errors = first.errors_of_quantiles().copy()
    errors[places] = second.errors_of_quantiles()[taken]
    return errors


class Engines:
    """Both engines for one model. The second is imported and made only if it is needed."""

    default_rtol = DETERMINISTIC_RTOL

    def __init__(self, model: Model, piecewise: Callable[[Any], Engine] | None = None) -> None:
        self._model, self._make_piecewise = model, piecewise
        self.fourier = Fourier(model)

    def stop_loss(self, u: Floats, log_slack: Floats, rtol: float | None) -> Answer:
        """The log of ``E max(S - u, 0)``, where it needs no integral of the tail."""
        return self.fourier.stop_loss(u, log_slack, rtol or self.default_rtol)

    @cached_property
    def piecewise(self) -> Engine:
        from .._convolution import Engine

        return (self._make_piecewise or Engine)(self._model)

    def logs(self, query: Query) -> Answer:
        """The log of the sf, cdf or pdf."""
        return self._by(self.fourier.logs, self._piecewise_logs, query)

    def _by(self, fourier: _Solve, piecewise: _Solve, query: Query) -> Answer:
        if query.is_optional or not self._is_nested:
            return _in_order(fourier, piecewise, query)
        # The piecewise engine takes long over the density of an inner sum, and comes last.
        first = _in_order(fourier, _declined, query)
        if len(lost := np.flatnonzero(np.isnan(first.result))):
            last = piecewise(query.at(lost))
            first.result[lost], first.error[lost] = last.result, last.error
            first.converged[lost] = last.converged
            first = replace(first, absolute_error=_absolute_errors(first, last, lost, slice(None)))
        return first

    @cached_property
    def _is_nested(self) -> bool:
        return any(law.rests_on_a_sum for law in terms(self._model))

    def _piecewise_logs(self, query: Query) -> Answer:
        if any(law.survival.has_atoms for law in terms(self._model)):
            query = replace(query, points=onto_atoms(query.points, self._model.kinks))
        return self.piecewise.logs(query)

    def quantiles(self, query: Query) -> Answer:
        """The inverse of the sf or cdf."""
        found = self._by(self.fourier.quantiles, lambda rest: self.piecewise.quantiles(rest), query)
        return self._typed(found)

    def _typed(self, found: Answer) -> Answer:
        """Quantiles on atoms, as decimals: three caps of 0.1 lie at 0.3."""
        is_exact = found.error <= TYPED
        if not (is_exact.any() and any(law.survival.has_atoms for law in terms(self._model))):
            return found
        result = found.result.copy()
        atoms, place = np.unique(result[is_exact], return_inverse=True)
        result[is_exact] = moved_as_typed(atoms)[place]
        return replace(found, result=result)


class WithLattice(Engines):
    """The lattice engine takes the place of the piecewise one."""

    def __init__(self, model: Model) -> None:
        super().__init__(_with_lists(model))
        self._stated = model

    @cached_property
    def _lattice(self) -> LatticeSolver:
        from .._lattice import LatticeSolver

        return LatticeSolver(self._stated)

    def stop_loss(self, u: Floats, log_slack: Floats, rtol: float | None) -> Answer:
        first, rtol = super().stop_loss(u, log_slack, rtol), rtol or self.default_rtol
        return completed(first, lambda at: self._lattice.stop_loss(u[at], log_slack[at], rtol))

    def logs(self, query: Query) -> Answer:
        return completed(self.fourier.logs(query), lambda at: self._lattice.logs(query.at(at)))

    def quantiles(self, query: Query) -> Answer:
        first = self._typed(self.fourier.quantiles(query))
        return completed(first, lambda at: self._lattice.quantiles(query.at(at)))


def _declined(query: Query) -> Answer:
    nothing = np.full(len(query.points), np.nan)
    cause = "the point is next to a kink that comes from an inner sum. Try a larger `rtol`"
    return Answer(nothing, nothing + np.inf, nothing > 0, cause)


def _in_order(fourier: _Solve, piecewise: _Solve, query: Query) -> Answer:
    first = fourier(query)
    if query.is_optional or np.count_nonzero(first.converged) == len(first.converged):
        return first
    declined = ~first.converged
    second = piecewise(query.at(declined))
    result, error, converged = first.result.copy(), first.error.copy(), first.converged.copy()
    result[declined], error[declined] = second.result, second.error
    converged[declined] = second.converged
    absolute = _absolute_errors(first, second, declined, slice(None))
    rtol = query.options.get("rtol", DETERMINISTIC_RTOL)
    for looser in (_LOOSER * rtol, _LOOSER**2 * rtol):
        if len(poor := np.flatnonzero(~converged & declined & ~(error <= looser))):
            rough = fourier(replace(query.at(poor), options={"rtol": looser}))
            is_better = rough.converged & ~(rough.error >= error[poor])
            better = poor[is_better]
            result[better], error[better] = rough.result[is_better], rough.error[is_better]
            declined[better] = False
            if absolute is not None:
                absolute[better] = rough.errors_of_quantiles()[is_better]
    engine = joined(_PIECEWISE * bool(declined.any()), first.engine * (not declined.all()))
    return Answer(result, error, converged, second.cause, absolute_error=absolute, engine=engine)
