"""The routes as a back end: queries in, and answers out."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.query import Answer, Query
from .._core.readings import read_repeatedly
from .._core.results import Kind
from .._laws.discrete.base import Discrete
from .._laws.discrete.listing import MAX_LISTED, can_be_listed
from .._laws.law import Law
from .._model.dependence.factors import Normal
from .._model.dependence.joint import Joint, as_joint, is_vector
from .._model.sums import unwrapped
from .._model.tree import Model, is_discrete, occurrences, terms
from .._numerics.arrays import EPS, Bools, Floats, Ints
from .._numerics.logspace import LOG_UNDERFLOW, log1mexp
from .._numerics.tail_search import search_tail
from .choice import Routes
from .common_factor import Sum
from .route import Function, Logs, Weight

NAME = "copula"
#: An atom within this share of an end of the support may be that end.
_NEAR = 1e-12
#: The least relative width of terms given their factor. A grid for less takes 1e4 waves or more.
_NARROWEST = 5e-3
#: Distances from a law's start, in its own scale, between which its body lies.
_BODY = np.geomspace(1 / 64, 8, 800)
#: Takes a sum, and points below and at quantiles on its atoms. Gives the atoms; NaN where unknown.
Snap = Callable[[Model, Floats, Floats], Floats]


def _is_all_but_fixed(joint: Joint) -> bool:
    """Whether a normal factor leaves densities so narrow that lines serve far better."""
    assert joint.common_factor is not None
    factor, loadings = joint.common_factor
    if not isinstance(factor, Normal) or any(law.is_discrete for law in joint.marginals):
        return False
    widths = [min(law.shapes[0], 1) if law.family == "lognorm" else 1 for law in joint.marginals]
    is_fixed = all(map(factor.is_fixed_by, loadings))
    return not is_fixed and (np.sqrt(1 - loadings**2) * widths).max() < _NARROWEST


def obstacle(model: Model) -> str | None:
    """Why the back end does not take a model, if that is so."""
    vectors = list(filter(is_vector, terms(model)))
    times = occurrences(model, lambda _: math.inf)
    if len(vectors) != 1 or times[vectors[0]] != 1:
        return "it needs one multivariate law, taken once"
    if (joint := as_joint(vectors[0])) is None:
        return "it takes a log-elliptical law only by itself"
    if joint.common_factor is None and joint.dim > 2:
        return f"it needs two terms or one common factor, but {joint.dim} terms have none"
    if joint.common_factor is None and unwrapped(model) is not vectors[0]:
        return "two terms with no common factor cannot be joined by others"
    if joint.dim > 2 and unwrapped(model) is vectors[0] and _is_all_but_fixed(joint):
        return "given their common factor, the terms are too nearly constant for a grid"
    for law in set(joint.marginals):
        if (
            isinstance(law, Discrete)
            and not len(law.atoms[0])
            and not can_be_listed(law, MAX_LISTED)
        ):
            return f"{law} has too many values to list"
        if law.rests_on_a_staircase:
            # A sum of data refuses here if it cannot be smoothed.
            with read_repeatedly():
                law.logsf(law.lower + law.natural_scale * _BODY)
    return None


class CopulaSolver:
    """Call it under ``np.errstate(all="ignore")``.

    `solve` makes the solvers of independent sums. If the sum lies on a lattice, `floor` gives the
    last point of that at or below each threshold.
    """

    def __init__(
        self,
        model: Model,
        solve: Callable[[Model], Sum],
        snap: Snap,
        floor: Callable[[Floats], Floats] | None,
        default_rtol: float,
    ) -> None:
        self._model, self._snap, self._floor = model, snap, floor
        self._route, self.default_rtol = Routes(model, solve), default_rtol
        self._joint = self._route.joint
        #: A shortfall asks again for the value at risk.
        self._last_quantiles: tuple[Any, Answer | None] = None, None

    def _answer(self, found: Logs, allowed: Floats | float, log_slack: Floats) -> Answer:
        value, error = found
        relative = np.where(
            error == -np.inf, 0, np.nan_to_num(np.exp(error - value), nan=np.inf, posinf=np.inf)
        )
        is_met = error <= np.logaddexp(value, log_slack) + np.log(allowed)
        relative[is_met & (value == -np.inf)] = 0
        return Answer(
            value, relative, is_met, f"{self._route.cause}. Try a larger `rtol`", engine=NAME
        )

    def _may_be_positive(self, function: Function, u: Floats) -> Bools:
        """An integral would seek in vain, out to the end of the floats, for what is 0."""
        if function == "pdf" and is_discrete(self._model):
            return np.zeros(len(u), dtype=bool)
        near = _NEAR * np.abs(u) * (function == "pmf")
        is_below, is_above = u + near < self._model.lower, u - near > self._model.upper
        return ~(is_below & (function != "sf")) & ~(is_above & (function != "cdf"))

    def _logs(self, function: Function, query: Query, weight: Weight | None = None) -> Answer:
        u, rtol = query.points, query.options.get("rtol", self.default_rtol)
        slack = np.full(len(u), -np.inf) if query.log_slack is None else query.log_slack
        if query.form == "value":
            slack = np.maximum(slack, LOG_UNDERFLOW - math.log(rtol))
        value, error = np.full((2, len(u)), -np.inf)
        if (is_open := self._may_be_positive(function, u)).any():
            found = self._route.logs(function, u[is_open], rtol, slack[is_open], weight)
            value[is_open], error[is_open] = found
        if query.form == "log" and function in ("sf", "cdf") and (is_large := value > -0.3).any():
            # A log next to 0 has its digits from the other tail.
            other = self._route.logs(
                "cdf" if function == "sf" else "sf", u[is_large], rtol / 2, slack[is_large]
            )
            value[is_large], error[is_large] = log1mexp(other.value), other.error
        is_of_log = (value < LOG_UNDERFLOW) | (query.form == "log")
        of_log = np.minimum(rtol * np.maximum(np.abs(value), function == "pdf"), 0.01)
        return self._answer(Logs(value, error), np.where(is_of_log, of_log, rtol), slack)

    def logs(self, query: Query) -> Answer:
        """The log of the sf, cdf, pdf or pmf."""
        return self._logs(query.kind, query)

    def partial_means(self, entry: int, way: int, query: Query) -> Answer:
        """The same, with each outcome weighted by the positive or negative part of one entry."""
        return self._logs(query.kind, query, Weight(entry, way))

    def stop_loss(self, u: Floats, log_slack: Floats, rtol: float | None) -> Answer:
        """The log of ``E max(S - u, 0)``, to `rtol` of itself plus the slack."""
        rtol = (rtol or self.default_rtol) / 2
        return self._answer(self._route.logs("stop_loss", u, rtol, log_slack), rtol, log_slack)

    def _sum_of_quantiles(self, logs: Floats, upper: bool) -> Floats:
        """Where the sum would be if all terms were that far out together."""
        times = occurrences(self._model, lambda count: min(count.mean(), 1e6))
        laws: Counter[Law] = Counter(self._joint.marginals)
        laws.update({term: times[term] for term in terms(self._model) if not is_vector(term)})
        return sum((n * law.quantile(logs, upper) for law, n in laws.items()), np.zeros(len(logs)))

    def quantiles(self, query: Query) -> Answer:
        """Where the sf or cdf takes the given values."""
        p, rtol = query.points, query.options.get("rtol", self.default_rtol)
        key, (last_key, last) = (p.tobytes(), query.kind, rtol), self._last_quantiles
        if last is not None and key == last_key:
            return last
        x, error, absolute = np.empty((3, len(p)))
        is_upper = (p <= 0.5) == (query.kind == "sf")
        for upper, here in ((True, is_upper), (False, ~is_upper)):
            if here.any():
                x[here], error[here], absolute[here] = self._search(
                    np.log(np.minimum(p[here], 1 - p[here])), upper, rtol
                )
        cause = f"{self._route.cause}. Try a larger `rtol`"
        answer = Answer(x, error, error <= rtol, cause, absolute_error=absolute, engine=NAME)
        self._last_quantiles = key, answer
        return answer

    def _atoms_at(self, low: Floats, high: Floats) -> Floats:
        """As `Snap`. The listed marginals show atoms that an inner sum does not."""
        atoms = self._snap(self._model, low, high)
        if not isinstance(unwrapped(self._model), Joint) or not np.isnan(atoms).any():
            return atoms
        if self._joint.dim > 2:
            return np.where(np.isnan(atoms), self._snap(self._joint.apart, low, high), atoms)
        first, second = (law.atoms[0] for law in self._joint.marginals)
        for k in np.flatnonzero(np.isnan(atoms)) if len(first) and len(second) else ():
            slack = _NEAR * abs(high[k])
            sums = first + second.take(second.searchsorted(low[k] - slack - first), mode="clip")
            if len(inside := sums[(sums >= low[k] - slack) & (sums <= high[k] + slack)]):
                atoms[k] = inside.min() if np.ptp(inside) <= slack else np.nan
        return atoms

    def _search(self, levels: Floats, upper: bool, rtol: float) -> Floats:
        """Rows of the quantiles, their relative errors, and their absolute ones."""
        kind: Kind = "sf" if upper else "cdf"
        lower, highest = self._model.lower, self._model.upper
        known: dict[tuple[float, float, float], Floats] = {}

        def gap(index: Ints, x: Floats, tolerance: float) -> tuple[Floats, Floats]:
            logs, errors = np.where((x < lower) == upper, 0, -np.inf), np.full(len(x), -np.inf)
            if (inside := (x >= lower) & (x < highest)).any():
                points, slacks = x[inside], levels[index][inside] - 1
                points = self._floor(points) if self._floor else points
                keys = [(*pair, tolerance) for pair in zip(points, slacks, strict=True)]
                if new := list(dict.fromkeys(key for key in keys if key not in known)):
                    points, slacks, _ = np.array(new).T
                    found = self._route.logs(kind, points, tolerance, slacks)
                    known.update(zip(new, np.transpose(found), strict=True))
                logs[inside], errors[inside] = np.transpose([known[key] for key in keys])
            relative = np.exp(errors - np.maximum(logs, levels[index] - 1))
            return (levels[index] - logs) * (1 if upper else -1), relative

        together = self._sum_of_quantiles(levels, upper)
        middle, wide = (self._sum_of_quantiles(np.log([share]), True)[0] for share in (0.5, 0.001))
        spread = (
            wide - self._sum_of_quantiles(np.log([0.001]), False)[0] or abs(together).max() or 1.0
        )
        # Dependence is mostly short of perfect.
        start = middle + 0.7 * (together - middle) if upper or lower < 0 else together
        origin = lower if lower == 0 else 0.0
        nearest = np.abs(start) if lower == 0 and not len(self._joint.kinks) > 1 else spread
        unit = (
            1e-3 * np.where(nearest > 0, np.minimum(nearest, spread), spread) * np.ones(len(levels))
        )
        low, high = (
            np.full(len(levels), lower) - 10 * rtol * (unit + abs(lower)),
            np.full(len(levels), highest),
        )
        found = search_tail(gap, start, (low, high), origin, unit, rtol, bool(self._floor))
        atoms = np.where(found.is_atom, self._atoms_at(found.low, found.x), np.nan)
        is_known = ~np.isnan(atoms) & (found.error < np.inf)
        error = np.where(is_known, 0, found.error + 4 * EPS * np.abs(found.x))
        return np.array(
            [np.where(is_known, atoms, found.x), error / np.hypot(found.x, unit), error]
        )
