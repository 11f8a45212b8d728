"""Judge readings against the tolerance, and name what is wrong with those that miss it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from .._core.results import Form, Kind
from .._laws.density.tabulation import LARGEST
from .._numerics.arrays import EPS, Bools, Floats, Ints
from .._numerics.logspace import LOG_UNDERFLOW
from .build import Solution
from .reading import Reading, read, read_quantile

#: Above this log of a probability, a series must be long enough for its rest not to matter at all.
STILL_FROM = -250.0


@dataclass
class ErrorBreakdown:
    """Results, and for each of them what a further build would have to improve."""

    result: Floats
    error: Floats
    converged: Bools
    #: Minus the log of the tail that was read.
    depth: Floats
    is_upper: Bools
    #: The numerical error over the error allowed.
    shortfall: Floats
    too_shallow: Bools
    too_short: Bools
    out_of_reach: Bools
    stray: Bools

    @classmethod
    def blank(cls, size: int) -> ErrorBreakdown:
        converged, is_upper, *flags = np.zeros((6, size), dtype=bool)
        result, error, depth, shortfall = np.repeat([[np.nan], [np.inf], [0], [0]], size, axis=1)
        return cls(result, error, converged, depth, is_upper, shortfall, *flags)

    def absorb(self, index: Ints, other: ErrorBreakdown) -> Ints:
        """Keep what is better in `other`, for the entries `index`; return those still open."""
        better = other.converged | ((other.error <= self.error[index]) & ~np.isnan(other.result))
        if len(index) == len(self.result) and better.all():
            vars(self).update(vars(other))
        else:
            for field in fields(self):
                getattr(self, field.name)[index[better]] = getattr(other, field.name)[better]
        return index[~other.converged]

    def explain(self, capped: bool) -> str:
        """The cause of the worst miss, and what to try."""
        failed = np.flatnonzero(~self.converged)
        if not len(failed):
            return ""
        worst = failed[self.error[failed].argmax()]
        if capped:
            return (
                "the engine reached its cap on work, as it does on sums with very many kinks or "
                "modes. Try a larger `rtol`, or thresholds that are less far out"
            )
        if np.isnan(self.result[worst]):
            return f"the threshold is past {LARGEST:.0e}. State the model in larger units"
        if self.stray[worst]:
            return (
                "a term's density or the count's pmf does not account for all of the probability. "
                "Check that the law is normalised, that its support is declared, and that its "
                "scale is above 1e-280"
            )
        if self.too_shallow[worst]:
            return (
                "a term's log-density fails so far out, or the density is zero there. "
                "Give the law, or the one that it is derived from, a `_logpdf` that works in logs"
            )
        if self.too_short[worst]:
            return "too many values of the count matter so far out. Try method='mpmath'"
        return (
            "rounding errors are too large; they grow with the number of terms, and with any "
            "noise in a term's own density. Try a larger `rtol`, or method='mpmath'"
        )


def judge_values(
    solution: Solution,
    x: Floats,
    rest: Floats | None,
    kind: Kind,
    form: Form,
    rtol: float,
    earlier: Floats | None,
) -> ErrorBreakdown:
    """Judge logs of the sf, cdf or pdf at ``x + rest``.

    `earlier` may hold the results with shorter series. Far past the range of floats no series is
    long enough for a proof, so a result that stands still is accepted.
    """
    reach = solution.request.reach
    reading = read(solution, np.minimum(x, reach), kind, rest)
    log, size = reading.log, np.abs(reading.log)
    if form == "log":
        allowed = rtol * (np.maximum(size, 1) if kind == "pdf" else size)
    else:
        allowed = rtol * np.where(log < LOG_UNDERFLOW, size, 1)
    if earlier is not None:
        change = np.abs(log - earlier)
        still = (change <= allowed / 4) & (reading.omitted > log + np.log(allowed / 4))
        still &= reading.log_tail < STILL_FROM
        reading = reading._replace(
            omitted=np.where(still, -np.inf, reading.omitted),
            numeric=reading.numeric + np.where(still, change, 0),
        )
    breakdown = _judge(reading, log, allowed)
    # Under the least float, nothing matters: neither a value, nor the complement in a log of 1.
    absent = np.maximum(np.maximum(reading.dropped, reading.omitted), reading.stray)
    small = log if kind == "pdf" else reading.log_tail
    bound = np.fmax(absent, small + np.minimum(reading.numeric, np.abs(small) / 2))
    breakdown.converged |= (bound < LOG_UNDERFLOW) & ((form == "value") | (log > LOG_UNDERFLOW))
    beyond = x > reach
    if kind != "pdf" and form == "value" and reach >= solution.measure.median:
        # The tail at the reach bounds it further out, which is enough if that underflows.
        beyond &= bound >= LOG_UNDERFLOW
    if beyond.any():
        breakdown.result = np.where(beyond, np.nan, log)
        breakdown.error[beyond], breakdown.converged[beyond] = np.inf, False
    return breakdown


def judge_quantiles(
    solution: Solution, q: Floats, kind: Kind, rtol: float, size: Callable[[Floats], Floats]
) -> ErrorBreakdown:
    """Judge quantiles by their error, relative to the `size` of each."""
    x, log_slope, reading = read_quantile(solution, q, kind)
    # Errors of the smaller tail become errors in x through its slope.
    small = reading.log_tail
    numeric = reading.numeric * np.exp(np.maximum(reading.log - small, 0))
    reading = reading._replace(log=small, numeric=np.where(np.isinf(log_slope), 0, numeric))
    gain = np.exp(small - log_slope) / size(x)
    gain = np.where(np.isnan(gain), 0, gain)
    breakdown = _judge(reading, x, np.minimum(rtol / gain, 1e-3 if rtol < 1e-3 else rtol))
    # A tail that may be off by half says nothing of where it meets the level.
    missed = np.where(
        breakdown.error < 0.5, np.expm1(breakdown.error * np.maximum(gain, 1)), np.inf
    )
    breakdown.error = np.where(breakdown.converged, breakdown.error * gain, missed)
    breakdown.out_of_reach = np.isinf(x) & (solution.request.reach < LARGEST)
    breakdown.converged = np.where(np.isinf(x), ~breakdown.out_of_reach, breakdown.converged)
    breakdown.error[breakdown.out_of_reach] = np.inf
    return breakdown


def _judge(reading: Reading, result: Floats, allowed: Floats) -> ErrorBreakdown:
    log = reading.log
    numeric = reading.numeric + 2 * EPS * np.where(np.isinf(log), 0, np.abs(log))
    absolute = np.array([reading.dropped, reading.omitted, reading.stray])
    # An absolute error e changes the log of a value v by log(1 + e / v).
    shares = np.logaddexp(0, np.where(absolute == -np.inf, -np.inf, absolute - log))
    error = numeric + shares.sum(axis=0)
    matters = (shares > allowed / 20) | np.isinf(shares)
    return ErrorBreakdown(
        result=result,
        error=error,
        converged=(error <= allowed) & np.isfinite(error),
        depth=-reading.log_tail,
        is_upper=reading.is_upper,
        shortfall=np.where(numeric > 0, numeric / allowed, 0),
        too_shallow=matters[0],
        too_short=matters[1],
        out_of_reach=np.zeros(len(log), dtype=bool),
        stray=matters[2],
    )
