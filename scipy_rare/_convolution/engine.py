"""Decide what to build for a query, check the result, and build again where it falls short."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

import numpy as np

from .._core.query import DETERMINISTIC_RTOL, Answer, Query
from .._model.offset import Offset
from .._model.tree import Model, occurrences, terms
from .._numerics.arrays import EPS, Floats, Ints, sum_error
from .._numerics.budget import BudgetExceededError
from .build import Request, Solution, build
from .error_breakdown import STILL_FROM, ErrorBreakdown, judge_quantiles, judge_values
from .requests import COMMON_DEPTH, ROUGH, RequestPlanner, escalate, slack

#: Depths for the tail that is not asked for: enough to place the bulk, or to read values there too.
_BULK, _FAR_SIDE = 5, 25
#: Enough for the depth to be raised from the first to the last, and the tolerance after it.
_MAX_BUILDS = 12
#: A call starts no further build after this many times the work that one build may take.
_MAX_EFFORT = 1.5
#: Each holds some megabytes at most.
_KEPT_SOLUTIONS = 6
#: Past this share of a bounded sum, thresholds are measured from its exact upper end.
_NEAR_THE_TOP = 0.999


def _minds_rounding(solution: Solution) -> bool:
    # A threshold that is an atom's position but for rounding is meant to be on the atom.
    return len(solution.measure.table.anchors) > 1 and not solution.measure.atoms.position.any()


def _greatest(model: Model) -> Fraction:
    """The upper end of a bounded sum, without the rounding of `model.upper`."""
    most = occurrences(model, lambda count: count.upper)
    ends = ((term, Fraction(term.scale) * Fraction(term.standard.upper)) for term in terms(model))
    return sum((int(most[term]) * (Fraction(term.loc) + end) for term, end in ends), Fraction(0))


class Engine:
    """The law of one sum, built when first asked for and kept for later calls.

    Solutions never change once made, so threads need only take turns at building.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self._offset = Offset(occurrences(model, lambda _: 1.0))
        self._planner = RequestPlanner(model)
        self._solutions: tuple[Solution, ...] = ()
        self._capped: set[Request] = set()
        self._lock = threading.Lock()

    def logs(self, query: Query) -> Answer:
        """The log of the sf, cdf or pdf."""
        kind, form = query.kind, query.form
        rtol = query.options.get("rtol", DETERMINISTIC_RTOL)
        x = np.maximum(self._offset.removed(query.points), 0)

        def judge(solution: Solution, index: Ints, earlier: Floats | None) -> ErrorBreakdown:
            if earlier is not None:
                earlier = np.where(
                    self._planner.many_terms(x[index]) > earlier - 50, np.nan, earlier
                )
            rest = self._rounding(solution, query.points[index], x[index])
            return judge_values(solution, x[index], rest, kind, form, rtol, earlier)

        def right_depth(index: Ints) -> float:
            return self._planner.one_jump(float(x[index].max()))

        def first_request(index: Ints) -> Request:
            top = float(x[index].max())
            if kind == "cdf":
                return self._request(top, rtol, (COMMON_DEPTH, _FAR_SIDE))
            depth = self._planner.first_depth(top, form == "value")
            request = self._request(top, rtol, (_FAR_SIDE if kind == "pdf" else _BULK, depth))
            return self._planner.with_whole_series(request, top)

        # A density that a float can hold may still stand for a far smaller mass.
        floats_only = form == "value" and kind != "pdf"
        answer = self._answer(len(x), rtol, judge, first_request, right_depth, floats_only)
        # A value next to 1 is rounded more coarsely than its log.
        rounding = np.fmin(np.abs(answer.result), EPS)
        return replace(answer, error=np.expm1(answer.error) + rounding)

    def quantiles(self, query: Query) -> Answer:
        """Where the sf or cdf takes the given values."""
        q, rtol = query.points, query.options.get("rtol", DETERMINISTIC_RTOL)

        def judge(solution: Solution, index: Ints, _: Floats | None) -> ErrorBreakdown:
            return judge_quantiles(solution, q[index], query.kind, rtol, self._size)

        def first_request(index: Ints) -> Request:
            own, other = 3 - math.log(q[index].min()), 3 - math.log1p(-q[index].max())
            depth = (other, own) if query.kind == "sf" else (own, other)
            top = math.inf
            if rtol < ROUGH and not self._planner.is_plain:
                # Every kink within the reach costs work, so a rough look first pays.
                rough = self.quantiles(replace(query, points=q[index], options={"rtol": ROUGH}))
                if rough.converged.all():
                    top = float(rough.result.max()) - self._offset.rounded
            return self._request(top, rtol, depth)

        answer = self._answer(len(q), rtol, judge, first_request, lambda _: math.inf, True)
        absolute = None
        if self._offset.rounded < 0:
            absolute = np.where(answer.error == 0, 0, answer.error * self._size(answer.result))
        return replace(answer, result=self._offset.added(answer.result), absolute_error=absolute)

    def _size(self, x: Floats) -> Floats:
        return self._offset.size_of_quantile(x, lambda: math.sqrt(self.model.var()))

    def _rounding(self, solution: Solution, u: Floats, x: Floats) -> Floats | None:
        """What `x` lacks, if its distance from each anchor is to be that of the threshold `u`."""
        if not _minds_rounding(solution):
            return None
        anchors = solution.measure.table.anchors
        offset = self._offset
        rest = sum_error(u, -offset.rounded) + sum_error(u - offset.rounded, -offset.rest)
        if math.isfinite(self.model.upper):
            excess = float(Fraction(anchors[-1]) + offset.exact - _greatest(self.model))
            if abs(excess) < 1e-13 * anchors[-1]:
                rest += excess * (x > _NEAR_THE_TOP * anchors[-1])
        return np.where((x > 0) & (x < solution.request.reach), rest, 0)

    def _request(self, top: float, rtol: float, depth: tuple[float, float]) -> Request:
        """A request for thresholds up to `top`, and for tails down to ``exp(-depth)``."""
        outgrown = [s.request.reach for s in self._solutions if s.request.reach < top]
        left, right = (side + slack(rtol) for side in depth)
        # Far out, series start short and are lengthened until the result stands still.
        series_depth = max(left, right) - 3 if max(depth) < -STILL_FROM else 50
        return Request(self._planner.reach(top, outgrown), rtol, (left, right), series_depth)

    def _answer(
        self,
        size: int,
        rtol: float,
        judge: Callable[[Solution, Ints, Floats | None], ErrorBreakdown],
        first_request: Callable[[Ints], Request],
        right_depth: Callable[[Ints], float],
        floats_only: bool,
    ) -> Answer:
        best, index = ErrorBreakdown.blank(size), np.arange(size)
        for known in self._solutions:
            index = best.absorb(index, judge(known, index, None)) if len(index) else index
        if not len(index):
            return Answer(best.result, best.error, best.converged)
        request: Request | None = first_request(index)
        earlier, earlier_series = np.full(size, np.nan), math.inf
        capped, effort = False, 0.0
        for _ in range(_MAX_BUILDS):
            if request is None:
                break
            solution = self._solve(request)
            if solution is None:
                rough = replace(request, rtol=ROUGH)
                request, capped = (rough if request.rtol < ROUGH else None), True
                continue
            longer = solution.request.series_depth >= 2 * earlier_series
            breakdown = judge(solution, index, earlier[index] if longer else None)
            earlier[index], earlier_series = breakdown.result, solution.request.series_depth
            effort += solution.effort
            capped |= effort > _MAX_EFFORT
            if not len(index := best.absorb(index, breakdown)) or capped:
                break
            request = escalate(solution, breakdown, rtol, right_depth(index), floats_only)
        return Answer(best.result, best.error, best.converged, best.explain(capped))

    def _solve(self, request: Request) -> Solution | None:
        """A solution for the request, or None if that takes more work than is allowed."""
        if self._planner.is_intricate:
            # The left tails of later modes show in the right tail of the whole.
            request = replace(request, depth=(max(request.depth), request.depth[1]))
        with self._lock:
            for solution in self._solutions:
                if solution.request.covers(request):
                    return solution
            if request in self._capped:
                return None
            try:
                solution = build(self.model, request)
            except BudgetExceededError:
                self._capped.add(request)
                return None
            others = (old for old in self._solutions if not request.covers(old.request))
            self._solutions = (solution, *others)[:_KEPT_SOLUTIONS]
            return solution
