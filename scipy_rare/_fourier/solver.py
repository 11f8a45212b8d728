"""The engine as a back end: queries in, and answers out that are NaN where it declines."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._core.query import DETERMINISTIC_RTOL, Answer, Query
from .._model.tree import Model
from .._numerics.arrays import EPS, Bools, Floats
from .._numerics.logspace import LOG_UNDERFLOW
from .before_onsets import before_onsets
from .engine import BLOCK, Engine, Judge
from .kernels import Function
from .quantiles import Tail, find_quantiles
from .windows import MAX_WAVES

NAME = "fourier"
#: No plan reaches a tolerance under this.
_FINEST = 1e-14
#: Past this, a relative error is not that of the log, and is not trusted.
_COARSEST = 0.01
#: The share of the tolerance that a quantile takes, where a shortfall may cancel it.
_SPARE = 0.25


class Fourier:
    """Call it under ``np.errstate(all="ignore")``. For `source`, see `Engine`."""

    def __init__(self, model: Model, source: Fourier | None = None) -> None:
        self._engine: Engine = Engine(model, source._engine if source else None)
        self._offset = self._engine.tree.offset
        #: A shortfall asks again for the value at risk.
        self._last_quantiles: tuple[Any, Answer | None] = None, None

    @property
    def kept_waves(self) -> int:
        """A measure of the memory that the tables take."""
        return self._engine.kept_waves

    def _evaluate(
        self,
        function: Function,
        u: Floats,
        rtol: float,
        judge: Judge,
        least: Floats | None = None,
        most_waves: int = MAX_WAVES,
    ) -> Answer:
        """A value under ``exp(least)`` may be given as 0."""
        x = self._offset.removed(u)
        if rtol >= _FINEST and np.count_nonzero(x > 0) == len(x):
            log, error, _ = self._engine.evaluate(function, x, judge, least, most_waves)
        else:
            log, error = np.full((2, len(x)), np.nan)
            where = np.flatnonzero((x > 0) & (rtol >= _FINEST))
            found = self._engine.evaluate(
                function,
                x[where],
                lambda a, b, k: judge(a, b, where[k]),
                None if least is None else least[where],
                most_waves,
            )
            log[where], error[where] = found.log, found.error
            if self._offset.onsets and self._engine.takes_the_model and (x <= 0).any():
                where = np.flatnonzero(x <= 0)
                log[where], error[where] = before_onsets(
                    self._engine.tree,
                    function,
                    x[where],
                    lambda a, b, k: judge(a, b, where[k]),
                    -np.inf if least is None else least[where],
                )
        # The value passes through its log, and one next to 1 is rounded more coarsely than that.
        size = np.abs(log)
        error += np.minimum(size, EPS * size + EPS)
        return Answer(log, error, size >= 0, engine=NAME)

    def logs(self, query: Query) -> Answer:
        """The log of the sf, cdf or pdf."""
        assert query.kind != "pmf"
        rtol = min(query.options.get("rtol", DETERMINISTIC_RTOL), _COARSEST)

        slack, least = query.log_slack, None
        if query.form == "value" and query.kind != "pdf":
            least = np.broadcast_to(LOG_UNDERFLOW, len(query.points))
        if slack is not None:
            least = np.maximum(slack + math.log(rtol), -np.inf if least is None else least)

        def judge(log: Floats, error: Floats, index: Any) -> Bools:
            if slack is not None:
                error = error / (1 + np.exp(slack[index] - log))
            if query.form == "log":
                return error <= np.minimum(
                    rtol * np.maximum(np.abs(log), query.kind == "pdf"), _COARSEST
                )
            if np.count_nonzero(good := error <= rtol) == len(good):
                return good
            return good | ((log < LOG_UNDERFLOW) & (error <= np.minimum(rtol * -log, _COARSEST)))

        return self._evaluate(query.kind, query.points, rtol, judge, least)

    def stop_loss(self, u: Floats, log_slack: Floats, rtol: float) -> Answer:
        """The log of ``E max(S - u, 0)``, to `rtol` of itself plus the slack."""

        def judge(log: Floats, error: Floats, index: Any) -> Bools:
            return error <= min(rtol, _COARSEST) / 2 * (1 + np.exp(log_slack[index] - log))

        if not self._engine.tree.has_exact_counts:
            return Answer(u * np.nan, u * np.nan, np.zeros(len(u), dtype=bool))
        return self._evaluate("stop_loss", u, rtol, judge, log_slack + math.log(rtol / 2))

    def within_slack(
        self, function: Function, u: Floats, log_slack: Floats, rtol: float, most_waves: int
    ) -> Answer:
        """The log of any function, to `rtol` of itself plus the slack, if so many waves will do."""

        def judge(log: Floats, error: Floats, index: Any) -> Bools:
            return error <= min(rtol, _COARSEST) * (1 + np.exp(log_slack[index] - log))

        return self._evaluate(function, u, rtol, judge, log_slack + math.log(rtol), most_waves)

    def _found(self, p: Floats, tail: Tail, rtol: float) -> Floats:
        """Rows of quantiles less the offset, their errors, and what those are relative to."""
        x, error, size = rows = find_quantiles(self._engine, p, tail, rtol)
        size[:] = self._offset.size_of_quantile(x, size.copy)
        if self._offset.rounded < 0 and (is_rough := error > _SPARE * rtol * size).any():
            # The search is relative to x, of which the offset takes the first digits.
            finer = max(_SPARE * rtol * float((size / x)[is_rough].min()), _FINEST)
            again = find_quantiles(self._engine, p[is_rough], tail, finer)[:2]
            rows[:2, is_rough] = np.where(again[1] < error[is_rough], again, rows[:2, is_rough])
        return rows

    def quantiles(self, query: Query) -> Answer:
        """Where the sf or cdf takes the given values."""
        p, rtol = query.points, query.options.get("rtol", DETERMINISTIC_RTOL)
        key, (last_key, last) = (p.tobytes(), query.kind, rtol), self._last_quantiles
        if last is not None and key == last_key:
            return last
        x, error, size = rows = np.full((3, len(p)), np.nan)
        is_upper = (p <= 0.5) == (query.kind == "sf")
        tails: list[tuple[Tail, Bools]] = [("sf", is_upper), ("cdf", ~is_upper)]
        for tail, here in tails:
            if rtol >= _FINEST and self._engine.takes_the_model:
                index = here.nonzero()[0]
                for block in (index[k : k + BLOCK // 2] for k in range(0, len(index), BLOCK // 2)):
                    smaller = np.minimum(p[block], 1 - p[block])
                    rows[:, block] = self._found(smaller, tail, rtol)
        u = self._offset.added(x)
        # An atom lies at the decimal that its terms add up to, and so exactly at 0.
        felt = np.where(error <= 2 * EPS * x, np.abs(u) / size, 1)
        error += EPS * size * bool(self._offset.rounded)
        is_met = x < math.inf if self._offset.rounded >= 0 else error <= rtol * size
        answer = Answer(
            np.where(is_met, u, np.nan),
            error / size,
            is_met,
            absolute_error=felt * error if self._offset.rounded < 0 else None,
            engine=NAME,
            is_clear_of_atoms=True,
        )
        self._last_quantiles = key, answer
        return answer
