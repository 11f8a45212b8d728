"""Allocate a measure to the entries of a sum: choose the way, and warn of misses."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.query import Answer, Query
from .._core.readings import Readings
from .._core.reals import shown
from .._core.results import Kind, TailEstimate, collected_warnings
from .._model.dependence.joint import as_joint, is_vector
from .._model.size_bias import biased_sums, entries_of
from .._model.sums import Compound
from .._model.tree import Model, UnsupportedError, is_discrete, terms
from .._numerics.arrays import Floats
from .._risk import checked_levels, features
from .._risk.allocation import Amount, Shares, allocated
from .answers import Answers
from .dependence import BY_COPULA, nested_form
from .method import Method
from .methods import canonical, simulator_for
from .results import risk_estimate, warn_of_misses

_MEASURES = "expected_shortfall", "value_at_risk"
#: Each distinct entry costs a sum of its own, or one for each value of a common factor.
_MAX_ENTRIES, _MAX_DEPENDENT_ENTRIES = 2000, 100
_PartialMeans = Callable[[int, int, Query], Answer]


def partial_means(model: Model, entry: int, way: int, query: Query) -> Answer:
    """`Answers.partial_means`, for independent terms."""
    size, cap = len(query.points), math.inf
    if query.kind != "sf" and way > 0:
        # A greater term has no part in a sum that lies at these points.
        cap = 2 * (float(query.points.max()) - min(model.lower, 0))
    value, error = np.full((2, size), -np.inf)
    # Weighting a law that rests on a sum reads all of its tail.
    with Readings().kept() as readings:
        sums = list(biased_sums(model, entry, way, cap))
    cause = readings.cause
    for log, biased in sums:
        slack = None if query.log_slack is None else query.log_slack - log
        found = Answers(biased).logs(replace(query, log_slack=slack))
        own = np.where(
            found.result == -np.inf,
            np.log(~found.converged * 1.0),
            found.result + np.log(found.error + readings.typical),
        )
        own = np.logaddexp(own, readings.log_missed)
        value, error = np.logaddexp(value, log + found.result), np.logaddexp(error, log + own)
        cause = cause if found.converged.all() else found.cause
    relative = np.where(error == -np.inf, 0, np.exp(error - value))
    return Answer(value, relative, (relative <= query.options["rtol"]) | (not cause), cause)


def _no_means(entry: int, way: int, query: Query) -> Answer:
    raise UnsupportedError("the terms are dependent")


def _deterministic_way(answers: Answers, method: Method) -> tuple[_PartialMeans, int] | None:
    """With its cap on distinct entries."""
    model = answers.model
    if not any(map(is_vector, terms(model))):
        return partial(partial_means, model), _MAX_ENTRIES
    if method.name == "convolution":
        form = nested_form(model)
        if entries_of(form):
            return partial(partial_means, form), _MAX_ENTRIES
        # Entries of one kind divide the measure evenly, and no mean is read.
        is_even = len(set(_kinds(model, entries_of(model) or ()))) == 1
        return (_no_means, 1) if is_even else None
    if BY_COPULA.refusal(model):
        return None
    solver: Any = answers.solver(method.name)
    if not hasattr(solver, "partial_means"):
        solver = BY_COPULA.solver(model, answers.solver)
    return solver.partial_means, _MAX_DEPENDENT_ENTRIES


def _kinds(model: Model, entries: tuple[Model, ...]) -> list[Hashable]:
    """Entries of one kind have equal shares."""
    while isinstance(model, Compound):
        model = model.part
    if (joint := as_joint(model)) is None:
        return list(enumerate(entries)) if is_vector(model) else list(entries)
    if joint.common_factor is None and joint.dim > 2:
        return list(enumerate(entries))
    loadings = joint.common_factor[1] if joint.common_factor else joint.signs
    return list(zip(entries, loadings.tolist(), strict=True))


@np.errstate(all="ignore")
def allocate(
    answers: Answers,
    measure: Any,
    level: ArrayLike | None,
    tail_probability: ArrayLike | None,
    name: str,
    options: dict[str, Any],
) -> TailEstimate:
    """The shares with their errors, along a last axis."""
    start, model = time.perf_counter(), answers.model
    if measure not in _MEASURES:
        raise ValueError(
            f"`measure` must be {' or '.join(map(repr, _MEASURES))}; got {shown(measure)}."
        )
    if not (entries := entries_of(model)):
        raise ValueError(
            f"`allocate` shares a measure among parts, but {model!r} has none. "
            "Give `SumTail` a list of the parts, or a `joint` law."
        )
    levels, kind, argument = checked_levels(level, tail_probability)
    if isinstance(name, str) and name in _MEASURES:
        raise ValueError(f"`method` is {name!r}, which is a measure. Write `measure={name!r}`.")
    method, checked = answers.prepared(name, options)
    if method.arbitrary_precision or method.asymptotic:
        raise ValueError(f"`method` {method.name!r} gives no shares; use method='auto'.")
    way = None if method.simulates else _deterministic_way(answers, method)
    kinds = _kinds(model, entries)
    if not method.simulates and (way is None or len(set(kinds)) > way[1]):
        if way is not None or canonical(name) != "auto":
            reason = (
                f"more than {way[1]} distinct entries"
                if way
                else "dependent parts that it cannot tell apart"
            )
            raise ValueError(
                f"Method {method.name!r} cannot allocate to {reason}; use method='crude'."
            )
        method, checked = answers.prepared(simulator_for(model) or "crude", options)
    query = Query(levels.ravel(), kind, "value", checked)
    if way is None:
        solver: Any = answers.solver(method.name)
        found = solver.shares(query, measure)
    else:
        try:
            found = _exact_shares(answers, way[0], kinds, measure, method, query)
        except UnsupportedError as reason:
            raise ValueError(f"The shares cannot be worked out, since {reason}.") from None
    counts = np.repeat(np.broadcast_to(found.n_samples, levels.size), len(entries))
    value, error, absolute, converged = (
        np.ravel(each) for each in (found.value, found.error, found.absolute_error, found.converged)
    )
    flat = Answer(
        np.log(value),
        error,
        converged,
        found.cause,
        value,
        counts,
        absolute_error=absolute,
        engine=found.engine,
    )
    warn_of_misses(flat, query.points.repeat(len(entries)), argument, method)
    return risk_estimate(flat, method, (*levels.shape, len(entries)), -math.inf, start)


def _exact_shares(
    answers: Answers,
    means: _PartialMeans,
    kinds: list[Hashable],
    measure: Any,
    method: Method,
    query: Query,
) -> Answer:
    model, p = answers.model, query.points
    level, tail_probability = (None, p) if query.kind == "sf" else (p, None)
    with collected_warnings() as missed:
        quantiles, totals = (
            answers.at_level(each, level, tail_probability, method.name, query.options)
            for each in ("value_at_risk", measure)
        )
    rtol, entries = query.options.get("rtol", answers.default_rtol), entries_of(model) or ()
    sizes, firsts = Counter(kinds), {kind: kinds.index(kind) for kind in dict.fromkeys(kinds)}
    order = sorted(
        firsts, key=lambda kind: np.nan_to_num(sizes[kind] * abs(entries[firsts[kind]].mean()))
    )
    places = [order.index(kind) for kind in firsts]
    place_of = dict(zip(firsts, places, strict=True))

    def read(kind: Kind, x: float, weight: tuple[int, int] | None, log_slack: float) -> Answer:
        slack = np.array([log_slack]) if log_slack > -math.inf else None
        own = Query(np.array([x]), kind, "both", {"rtol": rtol / 3}, log_slack=slack)
        if weight is None:
            return answers.logs(own)
        entry = entries[weight[0]]
        if all(
            weight[1] * (law.upper if weight[1] > 0 else law.lower) <= 0 for law in terms(entry)
        ):
            return Answer(np.array([-np.inf]), np.zeros(1), np.ones(1, dtype=bool))
        return means(*weight, own)

    is_endless = cache(lambda entry: features.has_infinite_excess(entries[entry]))
    rows, cause = [], ""
    for k, tail in enumerate((p if query.kind == "sf" else 1 - p).tolist()):
        q = float(quantiles.value[k])
        is_on_a_kink = bool(np.isclose(model.kinks, q, rtol=1e-12, atol=0).any())
        shares = Shares(read, q, tail, rtol, is_discrete(model), is_on_a_kink)

        def share(entry: int, shares: Shares = shares) -> Amount:
            if measure == "value_at_risk":
                return shares.of_value_at_risk(entry)
            return Amount(math.inf, 0) if is_endless(entry) else shares.of_shortfall(entry)

        total = Amount(totals.value[k], totals.error[k] if totals.value[k] < math.inf else math.nan)
        counts: Floats = np.array([sizes[kind] for kind in order], dtype=np.float64)
        rows.append(allocated(share, total, [firsts[kind] for kind in order], counts, rtol))
        cause = shares.cause or cause
    value, error = (
        np.array(rows)
        .reshape(len(p), 2, len(order))
        .swapaxes(0, 1)[..., [place_of[kind] for kind in kinds]]
    )
    # A share next to 0, of terms with both signs, has no relative error to speak of.
    scale = np.maximum(np.abs(value), 1e-3 * np.abs(quantiles.value[:, None]) * (model.lower < 0))
    relative = np.where(error == 0, 0, error / np.abs(value))
    is_met = ((error <= rtol * scale) | (error == 0)) & quantiles.converged[:, None]
    cause = (
        cause
        or "".join(missed[:1]).partition(": ")[2].rstrip(".")
        or "its parts cancel. Try a larger `rtol`"
    )
    return Answer(
        np.log(value), relative, is_met, cause, value, absolute_error=error, engine=totals.engine
    )
