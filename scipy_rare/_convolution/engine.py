"""Decide what to build for a query, check the result, and build again where it falls short."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._model.counts import Fixed
from .._model.query import DETERMINISTIC_RTOL, Answer, Query
from .._model.sums import Independent, Model
from .._model.tabulation import LARGEST
from .._model.term import Term
from .._numerics.arrays import Floats, Ints
from .._numerics.budget import BudgetExceededError
from .._numerics.logspace import LOG_UNDERFLOW
from .build import Request, Solution, build
from .plan import offset
from .verdict import Verdict, judge_quantiles, judge_values

_MAX_BUILDS = 9
_KEPT_SOLUTIONS = 6
#: Every probability that a float can hold is above ``exp(-_FLOAT_DEPTH)`` by a safe margin.
_FLOAT_DEPTH = 780.0
#: The tolerance of a build that only has to locate something, or that follows one that was capped.
_ROUGH = 1e-4


def obstacle(model: Model) -> str | None:
    """Why the engine cannot take this model, if it cannot."""
    for term in model.terms():
        if math.isinf(term.lower):
            return f"the term {term!r} is not bounded below"
    if not _has_negative_terms_under_a_count(model):
        return None
    return "a random number of terms can be negative"


def _has_negative_terms_under_a_count(model: Model) -> bool:
    if isinstance(model, Term):
        return False
    if isinstance(model, Independent):
        return any(map(_has_negative_terms_under_a_count, dict.fromkeys(model.parts)))
    if isinstance(model.count, Fixed):
        return model.count.n > 0 and _has_negative_terms_under_a_count(model.part)
    return any(term.lower < 0 for term in model.terms())


class Engine:
    """The law of one sum, built when first asked for and kept for later calls.

    Solutions never change once made, so threads need only take turns at building.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        exact = offset(model)
        self._offset = float(exact)
        self._offset_rest = float(exact - type(exact)(self._offset))
        self._solutions: tuple[Solution, ...] = ()
        self._capped: set[Request] = set()
        self._lock = threading.Lock()

    def logs(self, query: Query) -> Answer:
        """The log of the sf, cdf or pdf."""
        kind, form = query.kind, query.form
        rtol = query.options.get("rtol", DETERMINISTIC_RTOL)
        x = np.maximum(query.points - self._offset - self._offset_rest, 0)

        def judge(solution: Solution, index: Ints, earlier: Floats) -> Verdict:
            return judge_values(solution, x[index], kind, form, rtol, earlier)

        def hint(index: Ints) -> float:
            return self._single_depth(float(x[index].max())) if kind != "cdf" else math.inf

        def first_request(index: Ints) -> Request:
            # A far greater depth is more likely a light tail, summed many times, than a rare event.
            single = hint(index)
            depth = (max(single + 3, 25) if single < 150 else 30) - math.log(rtol) + 5
            return Request(self._reach(float(x[index].max())), rtol, depth, depth)

        answer = self._answer(len(x), rtol, judge, first_request, hint, form == "value")
        return replace(answer, error=np.expm1(answer.error))

    def quantiles(self, query: Query) -> Answer:
        """Where the sf or cdf takes the given values."""
        q, rtol = query.points, query.options.get("rtol", DETERMINISTIC_RTOL)

        def judge(solution: Solution, index: Ints, _: Floats) -> Verdict:
            return judge_quantiles(solution, q[index], query.kind, rtol, self._offset)

        def first_request(index: Ints) -> Request:
            depth = -math.log(np.minimum(q, 1 - q)[index].min()) - math.log(rtol) + 7
            reach = LARGEST
            if rtol < _ROUGH and self._has_kinks():
                # Every kink within the reach costs work, so a rough look first pays.
                rough = self.quantiles(replace(query, points=q[index], options={"rtol": _ROUGH}))
                top = float(rough.result.max()) - self._offset
                if rough.converged.all() and top > 0:
                    reach = self._reach(top)
            return Request(reach, rtol, depth, depth)

        answer = self._answer(len(q), rtol, judge, first_request, lambda _: math.inf, True)
        return replace(answer, result=answer.result + self._offset_rest + self._offset)

    def _answer(
        self,
        size: int,
        rtol: float,
        judge: Callable[[Solution, Ints, Floats], Verdict],
        first_request: Callable[[Ints], Request],
        depth_hint: Callable[[Ints], float],
        floats_only: bool,
    ) -> Answer:
        best = Verdict.blank(size)
        index = np.arange(size)
        for solution in self._solutions:
            index = best.absorb(index, judge(solution, index, np.full(len(index), np.nan)))
            if not len(index):
                return Answer(best.result, best.error, best.converged, "")
        request: Request | None = first_request(index)
        earlier = np.full(size, np.nan)
        capped = False
        for _ in range(_MAX_BUILDS):
            if request is None:
                break
            solution = self._solve(request)
            if solution is None:
                rough = replace(request, rtol=_ROUGH)
                request, capped = (rough if request.rtol < _ROUGH else None), True
                continue
            verdict = judge(solution, index, earlier[index])
            earlier[index] = verdict.result
            left = index[~verdict.converged]
            if not len(index := best.absorb(index, verdict)) or capped:
                break
            request = _escalate(request, verdict, rtol, depth_hint(left), floats_only)
        return Answer(best.result, best.error, best.converged, best.explain(capped))

    def _solve(self, request: Request) -> Solution | None:
        """A solution for the request, or None if that takes more work than is allowed."""
        with self._lock:
            for solution in self._solutions:
                if _covers(solution.request, request):
                    return solution
            if request in self._capped:
                return None
            try:
                solution = build(self.model, request)
            except BudgetExceededError:
                self._capped.add(request)
                return None
            others = (s for s in self._solutions if not _covers(request, s.request))
            self._solutions = (solution, *others)[:_KEPT_SOLUTIONS]
            return solution

    def _reach(self, top: float) -> float:
        """Room for later calls; the more often it was outgrown, the more. No round number."""
        factor = 1.1377 if self._has_kinks() else 3.1377
        reaches = [s.request.reach for s in self._solutions if s.request.reach < top]
        if reaches:
            factor *= 2 if self._has_kinks() else 1e4 * max(reaches) / min(reaches)
        smallest = 1e-6 * min(term.scale for term in self.model.terms()) if top == 0 else 1e-280
        return min(max(top * factor, smallest), LARGEST)

    def _has_kinks(self) -> bool:
        return any(len(term.breakpoints) > 1 or term.lower > 0 for term in self.model.terms())

    def _single_depth(self, x: float) -> float:
        """How rare one term of size x is. In a heavy tail, the sum is about as rare."""
        terms = list(self.model.terms())[:20]
        z = [np.array([term.source.support[0] + x / term.scale]) for term in terms]
        levels = [
            term.source.logpdf(at)[0] + np.log(x / term.scale)
            for term, at in zip(terms, z, strict=True)
        ]
        return -float(np.nan_to_num(levels, nan=-np.inf, neginf=-np.inf).max())


def _covers(have: Request, want: Request) -> bool:
    return (
        have.reach >= want.reach
        and have.rtol <= want.rtol
        and have.depth >= want.depth
        and have.series_depth >= want.series_depth
    )


def _escalate(
    request: Request, verdict: Verdict, rtol: float, hint: float, floats_only: bool
) -> Request | None:
    """A request that mends what the last one lacked; None if nothing would help."""
    failed = ~verdict.converged
    slack = 8 - math.log(rtol)
    # A tail that was dropped whole may lie at any depth.
    known = verdict.depth[failed & np.isfinite(verdict.depth)]
    needed = float(known.max(initial=0)) * (1 + 1e-6) + slack
    if np.isinf(verdict.depth[failed]).any():
        guess = max(_FLOAT_DEPTH, min(request.depth, 1e150) ** 1.5 * (request.depth > 700))
        if request.depth < hint * (1 + 1e-3) + slack < math.inf:
            guess = min(guess**2 if guess > _FLOAT_DEPTH else guess, hint * (1 + 1e-3) + slack)
        needed = max(needed, guess)
    if floats_only:
        needed = min(needed, slack - LOG_UNDERFLOW)
    wanted = request
    if verdict.too_shallow[failed].any() and needed > request.depth:
        wanted = replace(wanted, depth=needed)
    if verdict.too_short[failed].any() or wanted != request:
        # Series grow with the depth, but far out one term often does all: lengthen them by stages.
        series_depth = min(max(needed, wanted.depth), max(_FLOAT_DEPTH, 6 * request.series_depth))
        wanted = replace(wanted, series_depth=max(series_depth, request.series_depth))
    if verdict.out_of_reach[failed].any():
        wanted = replace(wanted, reach=LARGEST)
    shortfall = float(verdict.shortfall[failed].max())
    if wanted == request and shortfall > 1 and request.rtol >= rtol / 2:
        wanted = replace(wanted, rtol=request.rtol / min(10 * shortfall, 1e6))
    return None if wanted == request else wanted
