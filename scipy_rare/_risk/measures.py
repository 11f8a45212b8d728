"""The three risk measures, each with its error."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._core.query import Answer, Query, joined
from .._model.tree import is_discrete
from .._numerics.arrays import EPS, Bools, Floats
from .._numerics.logspace import LOG_UNDERFLOW
from . import features
from .curve import COVERAGE, Curve
from .routes import from_above, from_the_mean

#: A run of a given size is warned of only if its error bar is this wide, or is in doubt.
_USELESS = 0.25


def stop_loss(curve: Curve, u: Floats, log_slack: Floats | None = None) -> Answer:
    """``E max(S - u, 0)``; the result is its log."""
    if features.has_infinite_excess(curve.model):
        log = np.where(u < curve.model.upper, np.inf, np.where(np.isnan(u), np.nan, -np.inf))
        log_error = np.where(np.isnan(u), np.nan, -np.inf)
    else:
        log, log_error = _excess(
            curve, u, np.full(len(u), -np.inf) if log_slack is None else log_slack
        )
    value = np.exp(log)
    if (below := _is_mean_less_threshold(curve, u)).any() and math.isfinite(curve.model.mean()):
        # The way through the log would cost an exact value its last digits.
        value = np.where(below, np.maximum(curve.model.mean() - u, 0), value)
    error = np.where(np.isneginf(log_error), 0, np.exp(log_error - log))
    # As for a probability, the tolerance passes to the log where the value underflows.
    met = _within(curve, error / np.where(log < LOG_UNDERFLOW, -log, 1))
    met &= _in_range(curve, u)
    return _answer(curve, log, value, error, np.exp(log_error), met | np.isnan(u))


def value_at_risk(quantile: Answer, simulated: bool) -> Answer:
    """Quantiles in the form of the other measures."""
    value = quantile.result
    # A simulated quantile comes with the half-width of its interval.
    absolute = quantile.errors_of_quantiles() / (COVERAGE if simulated else 1)
    relative = quantile.error / (COVERAGE if simulated else 1)
    if quantile.absolute_error is not None:
        relative = np.where(absolute == 0, 0, np.fmax(absolute / np.abs(value), relative))
    return Answer(
        np.log(value.astype(np.float64)),
        relative,
        quantile.converged,
        value=value,
        n_samples=np.full(len(value), quantile.n_samples),
        absolute_error=absolute,
        engine=quantile.engine,
    )


def expected_shortfall(curve: Curve, tail: Floats, find_quantiles: Callable[[], Answer]) -> Answer:
    """The mean of all quantiles above those whose tail probabilities are `tail`."""
    if features.has_infinite_excess(curve.model):
        endless, exact = np.full(len(tail), np.inf), np.zeros(len(tail))
        return _answer(curve, endless, endless, exact, exact, exact == 0)
    query = Query(tail, "sf", "value", curve.options)
    if curve.shortfalls is not None and (direct := curve.shortfalls(query)) is not None:
        return direct
    quantile = find_quantiles()
    curve.engine = joined(curve.engine, quantile.engine)
    at_risk, log_tail = quantile.result, np.log(tail)
    log, log_error = _excess(curve, at_risk, log_tail + np.log(np.maximum(at_risk, 0)))
    excess = np.exp(log - log_tail)
    value = np.minimum(at_risk + excess, curve.model.upper)
    error = np.exp(log_error - log_tail)
    moved = np.fmax(quantile.errors_of_quantiles(), 0)
    if quantile.is_clear_of_atoms:
        # No atom lies within the error of these quantiles, so the slope below is at most 1.
        error += moved
    elif (inexact := (moved > 0) & np.isfinite(at_risk)).any():
        # The value is the least of a convex function of the quantile, with this slope.
        heights = np.exp(curve.at(at_risk[inexact], curve.first_samples) - log_tail[inexact])
        slope = np.abs(1 - heights[0]) + heights[1]
        if curve.simulated:
            # A short run may say nothing of the slope, but the quantile's own run has placed it.
            slope = np.where(heights[1] > 0.5, 1, slope) / COVERAGE
        error[inexact] += moved[inexact] * slope
    # A negative quantile cancels, and a result near zero has no relative error to speak of.
    met = _within(curve, np.where(error == 0, 0, error / np.maximum(np.abs(value), excess)))
    met &= _in_range(curve, at_risk)
    if not (curve.has_tolerance and np.isfinite(quantile.error).all()):
        met &= quantile.converged
    if not quantile.converged[~met].all():
        curve.cause = quantile.cause
    relative = np.where(error == 0, 0, error / np.abs(value))
    return _answer(curve, np.log(value), value, relative, error, met & ~np.isnan(value))


def _excess(curve: Curve, thresholds: Floats, slack: Floats) -> Floats:
    """The logs of ``E max(S - u, 0)`` and of its error, as two rows, for a finite mean."""
    model = curve.model
    found = np.full((2, len(thresholds)), -np.inf)
    found[:, np.isnan(thresholds)] = np.nan
    open_ = thresholds < model.upper
    found[0, thresholds == -np.inf] = np.inf
    open_ &= np.isfinite(thresholds)
    if (below := open_ & _is_mean_less_threshold(curve, thresholds)).any():
        found[0, below] = np.log(np.maximum(model.mean() - thresholds[below], 0))
        found[1, below] = np.log(4 * EPS * abs(model.mean()))
    if not (open_ := open_ & ~below).any():
        return found
    query = Query(thresholds[open_], "sf", "value", curve.options)
    if curve.premiums is not None and (direct := curve.premiums(query)) is not None:
        # An error bar that cannot be trusted is worth no more than the value itself.
        assert direct.absolute_error is not None
        is_doubted = ~direct.converged & _within(curve, direct.error)
        log_error = np.where(is_doubted, direct.result, np.log(direct.absolute_error))
        found[:, open_] = direct.result, log_error
        curve.most_samples = int(np.max(direct.n_samples))
        curve.degrees_of_freedom = float(np.min(direct.degrees_of_freedom))
        curve.exhausted = not direct.converged.all()
        return found
    if curve.kernel is not None:
        direct = curve.kernel(thresholds[open_], slack[open_], curve.options.get("rtol"))
        found[:, open_] = direct.result, direct.result + np.log(direct.error)
        if direct.converged.any():
            curve.engine = joined(curve.engine, direct.engine)
        # The lattice engine has no better tails to integrate, unless a count denied it a window.
        is_final = direct.engine == "lattice" and math.isinf(features.count_index(model))
        if direct.converged.all() or is_final or curve.is_optional:
            curve.cause = direct.cause
            return found
        open_[open_] = ~direct.converged
    u, back = np.unique(thresholds[open_], return_inverse=True)
    log_slack = np.full(len(u), np.inf)
    np.minimum.at(log_slack, back, slack[open_])
    found[:, open_] = _by_the_better_route(curve, u, log_slack)[:, back]
    return found


def _is_mean_less_threshold(curve: Curve, u: Floats) -> Bools:
    """That is so up to the lower end. A lattice does better where the subtraction would cancel."""
    below = u <= curve.model.lower
    if below.any() and curve.kernel is not None and is_discrete(curve.model):
        below &= curve.model.mean() - u > 1e-3 * np.abs(u)
    return below


def _by_the_better_route(curve: Curve, u: Floats, log_slack: Floats) -> Floats:
    model = curve.model
    has_mean = math.isfinite(model.lower) and not curve.asymptotic
    # Under a count with a power tail, far thresholds are dear or out of reach.
    heavy_count = math.isfinite(features.count_index(model))
    mean_first = has_mean & (heavy_count | (curve.simulated & (u < model.mean())))
    best = np.array([np.full(len(u), np.nan), np.full(len(u), np.inf)])
    for route, suits in (
        (from_the_mean, mean_first),
        (from_above, True),
        (from_the_mean, has_mean & ~mean_first),
    ):
        share = np.where(
            np.isneginf(best[1]), 0, np.exp(best[1] - np.logaddexp(best[0], log_slack))
        )
        if (rows := suits & ~_within(curve, share)).any():
            log, log_error = route(curve, u[rows], log_slack[rows])
            better = (log_error < best[1, rows]) | np.isnan(best[0, rows])
            best[:, rows] = np.where(better, [log, log_error], best[:, rows])
    return best


def _within(curve: Curve, error: Floats) -> Bools:
    return error <= (curve.tolerance if curve.has_tolerance else _USELESS)


def _in_range(curve: Curve, u: Floats) -> Bools:
    """Whether a formula holds at each threshold; it does further out, then."""
    valid = np.ones(len(u), dtype=bool)
    if curve.asymptotic and (rows := (u > curve.model.lower) & (u < curve.model.upper)).any():
        valid[rows] = curve.holds_at(u[rows])
    return valid


def _answer(
    curve: Curve, log: Floats, value: Floats, relative: Floats, error: Floats, met: Bools
) -> Answer:
    if curve.asymptotic:
        relative = error = np.full(len(log), np.nan)
    return Answer(
        log,
        relative,
        met,
        _cause(curve),
        value=value,
        n_samples=np.full(len(log), curve.most_samples),
        absolute_error=error,
        degrees_of_freedom=curve.degrees_of_freedom,
        engine=curve.engine,
    )


def _cause(curve: Curve) -> str:
    if curve.simulated:
        cause = "the cap on work was reached" if curve.exhausted else "its far part is too rare"
        return (
            f"the tail beyond is not known well enough, since {cause}; raise `rtol` or "
            "`n_samples`, or try another of the model's `methods`"
        )
    return curve.cause or (
        "the area under the tail is not known that well, as happens next to an end of the "
        "support, and where the mean is barely finite. Try a larger `rtol`"
    )
