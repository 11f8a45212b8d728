"""Put a question to a method: settle the trivial points, pass on the rest, and warn of misses."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import _risk
from .._core.options import checked_options, real_array
from .._core.query import DETERMINISTIC_RTOL, SIMULATION_RTOL, Answer, Query
from .._core.results import Form, Kind, TailEstimate, warn_accuracy
from .._laws.law import Law
from .._model.dependence.joint import Joint, apart, is_vector
from .._model.tree import Model, is_discrete, occurrences, terms
from .._numerics.arrays import EPS, Bools, Floats
from .._numerics.decimals import are_typed, as_typed
from .._numerics.logspace import LOG_UNDERFLOW, log1mexp
from .defects import Defects
from .method import CONVOLUTION, Method, Solver
from .methods import canonical, choose, methods_for, simulator_for
from .results import (
    absolute_errors,
    fields_of,
    filled,
    risk_estimate,
    shaped,
    warn_of_missed_thresholds,
    warn_of_misses,
)

LevelMeasure = Literal["value_at_risk", "expected_shortfall"]
_OF_SIMULATION = frozenset({"n_samples", "order", "optimal_control"})


class Answers:
    """A model with the solvers that have been made for it."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._solvers: dict[str, Solver] = {}
        self._chosen: dict[str, Method] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        # Solvers hold locks and tables, and are quickly made again.
        return Answers, (self.model,)

    @cached_property
    @np.errstate(all="ignore")
    def defects(self) -> Defects:
        return Defects(self.model)

    @cached_property
    def law(self) -> Law:
        """The sum as a law."""
        from .solved import law_of_sum

        return law_of_sum(self)

    @cached_property
    @np.errstate(all="ignore")
    def default_rtol(self) -> float:
        """That of the deterministic methods, as far as the model tells."""
        from .._lattice.solver import default_rtol

        return max(default_rtol(apart(self.model)), self._inherited_rtol)

    @cached_property
    def _inherited_rtol(self) -> float:
        laws = terms(apart(self.model))
        return max((law.tolerance for law in laws), default=DETERMINISTIC_RTOL)

    def _deterministic(self, query: Query) -> tuple[Method, Query]:
        method, options = self.prepared("auto", query.options)
        if method.simulates:
            raise ValueError(
                f"{self.model!r} can only be simulated, so it has no tails that another law could "
                "be built on. Apply the terms to draws from its `rvs` instead."
            )
        return method, replace(query, options=options)

    def logs(self, query: Query) -> Answer:
        """By the default method, with no warning; and so are the next two."""
        method, query = self._deterministic(query)
        if query.kind == "pmf":
            return self._masses(query)
        return self._charged_logs(method, query)

    def quantiles(self, query: Query) -> Answer:
        method, query = self._deterministic(query)
        return self._charged_at_levels(self._quiet_quantiles(method, query), method, query)

    def premiums(self, query: Query) -> Answer:
        """The logs of stop-loss premiums."""
        method, query = self._deterministic(query)
        return self._premiums(method, query)

    def partial_means(self, entry: int, way: int, query: Query) -> Answer:
        """As `logs`, with each outcome weighted by the positive or negative part of one entry."""
        from .allocation import partial_means

        return partial_means(self.model, entry, way, query)

    def moment(self, order: int) -> float:
        """The mean (1) or the variance (2), with a warning if a user's formulas put it in doubt."""
        value = np.float64(self.model.mean() if order == 1 else self.model.var())
        unseen, cause = self.defects.unseen(order)
        if self.defects.size > DETERMINISTIC_RTOL:
            warn_accuracy(f"This moment is in doubt: {self.defects.cause}.")
        elif unseen and unseen > DETERMINISTIC_RTOL * self._unit(value, order):
            warn_accuracy(f"This moment may be off by {unseen:.1e}: {cause}.")
        return value

    def _unit(self, moment: float, order: int) -> float:
        """What an error is relative to. A mean of terms with both signs may vanish."""
        if order == 2 or self.model.lower >= 0:
            return abs(moment)
        return max(abs(moment), math.sqrt(self.model.var()))

    def solver(self, name: str) -> Solver:
        """That of the method with this name, which is made once."""
        if name not in self._solvers:
            chosen = {method.name: method for method in list(self._chosen.values())}
            method = chosen.get(name) or methods_for(self.model)[name]
            # Of two threads that get here together, both go on with the first one's solver.
            self._solvers.setdefault(name, method.solver(self.model, self.solver))
        return self._solvers[name]

    def prepared(self, name: str, options: dict[str, Any]) -> tuple[Method, dict[str, Any]]:
        """The method that answers a call, and its checked options."""
        name = self.resolved(name, options)
        if not (isinstance(name, str) and name in self._chosen):
            self._chosen[name] = choose(self.model, name)
        method, options = self._chosen[name], checked_options(options)
        method.check(options, lambda: methods_for(self.model).values())
        if method.automatic and not method.simulates and self._inherited_rtol > DETERMINISTIC_RTOL:
            options = {"rtol": self._inherited_rtol} | options
        return method, options

    def resolved(self, name: str, options: dict[str, Any]) -> str:
        """The name, or that of an estimator if the options make ``"auto"`` simulate."""
        if _OF_SIMULATION.isdisjoint(options) or all(
            options.get(key) is None for key in _OF_SIMULATION
        ):
            return name
        return (canonical(name) == "auto" and simulator_for(self.model)) or name

    @cached_property
    def ends(self) -> tuple[float, float]:
        """Those of the support. For discrete terms, they are sums of the typed decimals."""
        ends = self.model.lower, self.model.upper
        if not is_discrete(self.model):
            # Only an atom at the end makes its last bit matter.
            typed = as_typed(ends[1])
            laws = terms(apart(self.model)) if typed != ends[1] else ()
            is_atom = bool(laws) and all(law.upper in law.atoms[0] for law in laws)
            return ends[0], typed if is_atom else ends[1]
        sizes = [[abs(term.lower), abs(term.upper)] for term in terms(self.model)]
        times = occurrences(self.model, lambda count: min(count.upper, max(count.lower, 1)))
        low, high = np.array([float(times[term]) for term in terms(self.model)]) @ sizes
        return as_typed(ends[0], low if low < math.inf else 0), as_typed(
            ends[1], high if high < math.inf else 0
        )

    @cached_property
    def _atoms(self) -> Solver:
        """What answers for the masses."""
        from .._lattice import LatticeSolver

        def has_atoms(term: Any) -> bool:
            if isinstance(term, Joint):
                return all(law.is_discrete or len(law.atoms[0]) for law in term.marginals)
            return not term.rank or bool(term.radial and len(term.radial.atoms[0]))

        vectors = [term for term in terms(self.model) if is_vector(term) and has_atoms(term)]
        if vectors or is_discrete(self.model):
            method = self.prepared("auto" if vectors else CONVOLUTION.name, {})[0]
            if not method.builds_law:
                raise ValueError(
                    f"`pmf` does not take {vectors[0]!r}, whose dependent sum has atoms."
                )
            if method.name != CONVOLUTION.name or is_discrete(self.model):
                return self.solver(method.name)
            from .dependence import nested_form

            return LatticeSolver(nested_form(self.model), for_masses=True)
        # Any other dependent sum has no atoms, as one of its terms has none.
        return LatticeSolver(apart(self.model), for_masses=True)

    @np.errstate(all="ignore")
    def mass(self, x: ArrayLike, form: Form, options: dict[str, Any]) -> Any:
        """The pmf (`form` ``"value"``), or its log."""
        options, points = checked_options(options), real_array(x, "x")
        answer = self._masses(Query(points.ravel(), "pmf", form, options))
        warn_of_misses(answer, points.ravel(), "x", CONVOLUTION)
        return shaped(answer.result if form == "log" else np.exp(answer.result), points.shape)

    def _masses(self, query: Query) -> Answer:
        flat = query.points
        log, error = np.where(np.isnan(flat), np.nan, -np.inf), np.zeros(len(flat))
        is_finite = np.isfinite(flat)
        with self.defects.reading():
            found = self._atoms.logs(query.at(is_finite))
        converged = filled(np.ones(len(flat), dtype=bool), is_finite, found.converged)
        log[is_finite], error[is_finite] = found.result, found.error
        answer = Answer(log, error, converged, found.cause)
        return self._charged(answer, 0.0, CONVOLUTION, query.options)

    def function(
        self, u: ArrayLike, kind: Kind, form: Form, name: str, options: dict[str, Any]
    ) -> Any:
        """The sf, cdf or pdf (`form` ``"value"``), or its log."""
        method, options = self.prepared(name, options)
        thresholds = real_array(u, "u", exact=_is_finer_than_floats(method, options))
        x = thresholds.ravel()
        answer = self._charged_logs(method, Query(self._as_meant(x, method), kind, form, options))
        warn_of_missed_thresholds(answer, x, method)
        return shaped(answer.result if form == "log" else answer.value, thresholds.shape)

    def estimate(
        self, u: ArrayLike, kind: Kind, name: str, options: dict[str, Any]
    ) -> TailEstimate:
        """The sf or cdf with its error."""
        start = time.perf_counter()
        method, options = self.prepared(name, options)
        thresholds = real_array(u, "u", exact=_is_finer_than_floats(method, options))
        x = thresholds.ravel()
        answer = self._charged_logs(method, Query(self._as_meant(x, method), kind, "both", options))
        warn_of_missed_thresholds(answer, x, method)
        return TailEstimate(**fields_of(answer, method, thresholds.shape, start))

    def _as_meant(self, x: Floats, method: Method) -> Floats:
        """A user's thresholds, so that the engines take each for what it is."""
        if not (method.builds_law and is_discrete(self.model)):
            return x
        from .._lattice.units import Units

        with np.errstate(all="ignore"):
            return x if are_typed(x).all() else Units(apart(self.model), False).kept_short(x)

    def _charged_logs(self, method: Method, query: Query) -> Answer:
        answer = self._quiet_logs(method, query)
        if not self.defects:
            return answer
        logs = answer.result.astype(np.float64)
        # A value that underflows is right as it is, and so is one outside the support.
        is_felt = (query.kind != "cdf") & (query.points < self.model.upper)
        is_felt &= (query.form != "value") | (logs > LOG_UNDERFLOW)
        is_felt &= query.points > self.model.lower
        return self._charged(answer, np.where(is_felt, logs, 0), method, query.options)

    def _charged(
        self, answer: Answer, log_tails: Floats | float, method: Method, options: dict[str, Any]
    ) -> Answer:
        if not self.defects:
            return answer
        return self.defects.charged(answer, log_tails, _rtol(method, options))

    @np.errstate(all="ignore")
    def _charged_at_levels(self, answer: Answer, method: Method, query: Query) -> Answer:
        if not self.defects:
            return answer
        tails = query.points.astype(np.float64) if query.kind == "sf" else 1 - query.points
        logs = np.log(np.where(tails > 0, tails, 1).astype(np.float64))
        if answer.value is None:
            answer = replace(answer, value=answer.result)
        return self._charged(answer, logs, method, query.options)

    def _quiet_logs(self, method: Method, query: Query) -> Answer:
        """The answer at any thresholds, with no warning."""
        x, kind = query.points, query.kind
        with np.errstate(all="ignore"), self.defects.reading():
            if method.builds_law and self._are_inside(x):
                found = self.solver(method.name).logs(query)
                return Answer(**vars(found) | {"value": np.exp(found.result)})
            log, error, open_ = self._at_the_ends(x, kind)
            if method.arbitrary_precision:
                open_ = ~np.isnan(x)
            elif method.builds_law and is_discrete(self.model):
                # The lattice knows best whether a threshold is an end but for rounding.
                open_ = np.isfinite(x)
            converged, cv, value = ~np.isnan(x), np.full(len(x), np.nan), np.exp(log)
            if not open_.any():
                return Answer(log, error, converged, value=value, cv=cv)
            found = self.solver(method.name).logs(query.at(open_))
            found_value = np.exp(found.result) if found.value is None else found.value
        absolute = None
        if found.absolute_error is not None:
            absolute = filled(absolute_errors(value, error), open_, found.absolute_error)
        return Answer(
            filled(log, open_, found.result),
            filled(error, open_, found.error),
            filled(converged, open_, found.converged),
            found.cause,
            value=filled(value, open_, found_value),
            n_samples=filled(np.zeros(len(x)), open_, np.asarray(found.n_samples)),
            cv=filled(cv, open_, np.asarray(found.cv)),
            absolute_error=absolute,
            degrees_of_freedom=filled(
                np.full(len(x), np.inf), open_, np.asarray(found.degrees_of_freedom)
            ),
            engine=found.engine,
        )

    def _are_inside(self, x: Floats) -> bool:
        return np.count_nonzero((x > self.ends[0]) & (x < self.ends[1])) == len(x) > 0

    def _at_the_ends(self, x: Floats, kind: Kind) -> tuple[Floats, Floats, Bools]:
        """Exact logs at and beyond the ends of the support, their errors, and where else x is."""
        lower, upper = self.ends
        log, error = np.full(len(x), np.nan), np.where(np.isnan(x), np.nan, 0)
        if kind == "pdf":
            open_ = (x >= lower) & (x <= upper) & np.isfinite(x) & (lower < upper)
            return np.where(np.isnan(x), np.nan, -np.inf), error, open_
        open_ = (x > lower) & (x < upper)
        log[x <= lower] = -np.inf
        if math.isfinite(lower) and (at_lower := x == lower).any():
            atom = self.model.log_mass_at_lower
            open_ |= at_lower & math.isnan(atom)
            log[at_lower] = atom
            error[at_lower] = 4 * EPS * (1 - atom) if math.isfinite(atom) else 0
        log[x >= upper] = 0
        return (log if kind == "cdf" else log1mexp(log) + 0.0), error, open_

    def quantile(self, q: ArrayLike, kind: Kind, name: str, options: dict[str, Any]) -> Any:
        """The inverse of the sf or cdf; NaN for a level outside [0, 1], as in SciPy."""
        method, options = self.prepared(name, options)
        levels = real_array(q, "q", levels=True, exact=_is_finer_than_floats(method, options))
        query = Query(levels.ravel(), kind, "value", options)
        found = self._charged_at_levels(self._quiet_quantiles(method, query), method, query)
        warn_of_misses(found, levels.ravel(), "q", method)
        return shaped(found.result, levels.shape)

    def _quiet_quantiles(self, method: Method, query: Query) -> Answer:
        """The answer at any levels, with no warning."""
        p, kind = query.points, query.kind
        ends = limits = self.ends
        with np.errstate(all="ignore"), self.defects.reading():
            open_ = (p > 0) & (p < 1)
            if method.builds_law and is_discrete(self.model):
                # The lattice knows its own points best.
                limits = -math.inf, math.inf
            elif math.isfinite(ends[0]) and (atom := self.model.log_mass_at_lower) > -math.inf:
                open_ &= p > math.exp(atom) if kind == "cdf" else p < -math.expm1(atom)
            if method.builds_law and np.count_nonzero(open_) == len(p) > 0:
                found = self.solver(method.name).quantiles(query)
                inside = np.minimum(np.maximum(found.result, limits[0]), limits[1])
                # The solver keeps its last answer, and the user may change this one.
                error, converged = found.error.copy(), found.converged.copy()
                return replace(found, result=inside, error=error, converged=converged)
            error, converged = np.zeros(len(p)), np.ones(len(p), dtype=bool)
            # A level that is not open lies within the atom at the lower end.
            x = np.where((p > 0) & (p < 1), ends[0], np.nan)
            x[p == 0], x[p == 1] = ends if kind == "cdf" else ends[::-1]
            if not open_.any():
                return Answer(x, error, converged)
            found = self.solver(method.name).quantiles(replace(query, points=p[open_]))
        absolute = found.absolute_error
        return Answer(
            filled(x, open_, found.result.clip(*limits)),
            filled(error, open_, found.error),
            filled(converged, open_, found.converged),
            found.cause,
            n_samples=filled(np.zeros(len(p)), open_, np.asarray(found.n_samples)),
            absolute_error=None if absolute is None else filled(np.zeros(len(p)), open_, absolute),
            engine=found.engine,
            is_clear_of_atoms=found.is_clear_of_atoms,
        )

    def stop_loss(self, u: ArrayLike, name: str, options: dict[str, Any]) -> TailEstimate:
        """``E max(S - u, 0)`` with its error."""
        start = time.perf_counter()
        method, options = self.prepared(name, options)
        thresholds = real_array(u, "u")
        answer = self._premiums(method, Query(thresholds.ravel(), "sf", "value", options))
        warn_of_misses(answer, thresholds.ravel(), "u", method)
        return risk_estimate(answer, method, thresholds.shape, 0, start)

    def _premiums(self, method: Method, query: Query) -> Answer:
        curve = self._curve(method, query.options)
        curve.is_optional = query.is_optional
        with np.errstate(all="ignore"), self.defects.reading():
            answer = _risk.stop_loss(curve, query.points, query.log_slack)
        answer = self._charged(answer, 0.0, method, query.options)
        return self.defects.charged_for_mean(answer, 1.0, _rtol(method, query.options))

    def at_level(
        self,
        measure: LevelMeasure,
        level: ArrayLike | None,
        tail_probability: ArrayLike | None,
        name: str,
        options: dict[str, Any],
    ) -> TailEstimate:
        """The value at risk or the expected shortfall, with its error."""
        start = time.perf_counter()
        levels, kind, argument = _risk.checked_levels(level, tail_probability)
        method, options = self.prepared(name, options)
        p = levels.ravel()
        query = Query(p, kind, "value", options)
        with np.errstate(all="ignore"), self.defects.reading():
            if measure == "value_at_risk":
                quantile = self._quiet_quantiles(method, query)
                quantile = self._charged_at_levels(quantile, method, query)
                warn_of_misses(quantile, p, argument, method)
                answer = _risk.value_at_risk(quantile, method.simulates)
            else:
                tail = p if kind == "sf" else 1 - p
                answer = _risk.expected_shortfall(
                    self._curve(method, options),
                    tail,
                    partial(self._quiet_quantiles, method, query),
                )
                answer = self._charged_at_levels(answer, method, query)
                answer = self.defects.charged_for_mean(answer, 1 / tail, _rtol(method, options))
                warn_of_misses(answer, p, argument, method)
        return risk_estimate(answer, method, levels.shape, self.model.lower, start)

    def _curve(self, method: Method, options: dict[str, Any]) -> _risk.Curve:
        if method.arbitrary_precision:
            raise ValueError(
                f"`method` {method.name!r} gives probabilities and quantiles, but not areas under "
                "the tail; use method='auto'."
            )
        curve = _risk.Curve(
            self.model,
            partial(self._quiet_logs, method),
            options,
            simulated=method.simulates,
            asymptotic=method.asymptotic,
        )
        if method.builds_law:
            solver: Callable[[], Any] = partial(self.solver, method.name)
            curve.quantiles = partial(self._quiet_quantiles, method)
            curve.kernel = lambda *arguments: solver().stop_loss(*arguments)
            curve.default_rtol = lambda: solver().default_rtol
        elif method.name in ("line-sampling", "crude"):
            simulation: Any = self.solver(method.name)
            curve.premiums, curve.shortfalls = simulation.premiums, simulation.shortfalls
        return curve


def _rtol(method: Method, options: dict[str, Any]) -> float:
    is_rough = method.simulates or method.asymptotic
    return options.get("rtol", SIMULATION_RTOL if is_rough else DETERMINISTIC_RTOL)


def _is_finer_than_floats(method: Method, options: dict[str, Any]) -> bool:
    return method.arbitrary_precision and options.get("dps", 0) > sys.float_info.dig
