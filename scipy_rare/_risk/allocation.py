"""Euler shares of the two measures, from the entries' means over events of the sum.

With q the value at risk and a its tail probability, an entry's share of q is ``c = E[X | S = q]``,
and its share of the shortfall is ``(E[X; S > q] + (a - P(S > q)) c) / a``: of an atom, both take
the same part.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._core.query import Answer
from .._core.results import Kind
from .._numerics.arrays import EPS, Floats

#: Where a sum is a fine staircase, its steps within this share of q stand in for the one at q.
_NEARBY = 2e-3
#: If the tail at q is short of its level by this share, it has stepped down there.
_STEP = 1e-3
_UNPLACED = "the value at risk is on an atom that could not be placed exactly. Try method='crude'"
_STAIRCASE = (
    "the sum is a staircase with too many steps to count, so the step at its value at risk is "
    "shared as those nearby are. Round the amounts to a coarser unit"
)


class Amount(NamedTuple):
    """With its absolute error."""

    value: float
    error: float


@dataclass
class Shares:
    """At one level. `read` gives a function at a point; weighted, given an entry and a sign.

    Its last argument is the log of a slack that the tolerance is also relative to.
    """

    read: Callable[[Kind, float, tuple[int, int] | None, float], Answer]
    quantile: float
    tail: float
    rtol: float
    #: Whether the sum is all atoms, and whether it may have one at the quantile.
    is_discrete: bool
    is_on_a_kink: bool
    cause: str = field(default="", init=False)
    _known: dict[object, Floats] = field(default_factory=dict, init=False)

    def _logs(
        self,
        kind: Kind,
        x: float,
        weight: tuple[int, int] | None = None,
        log_slack: float = -np.inf,
    ) -> Floats:
        """Those of a value and of its error."""
        if (key := (kind, x, weight)) not in self._known:
            found = self.read(kind, x, weight, log_slack)
            self.cause = self.cause if found.converged[0] else found.cause
            log = found.result[0]
            of_zero = log_slack + np.log(self.rtol / 3) if found.converged[0] else 0.0
            error = log + np.log(found.error[0]) if log > -np.inf else of_zero
            self._known[key] = np.array([log, error])
        return self._known[key]

    def _ratio(self, kind: Kind, x: float, entry: int, log_unit: float) -> Amount:
        positive = self._logs(kind, x, (entry, 1))
        # The negative part of a share is mostly small, and needs only the digits that are felt.
        negative = self._logs(kind, x, (entry, -1), positive[0] - 2)
        (above, over), (below, under) = np.exp(np.array([positive, negative]) - log_unit)
        return Amount(above - below, over + under)

    def _given(self, kind: Kind, entry: int) -> Amount:
        log, log_error = self._logs(kind, self.quantile)
        value, error = self._ratio(kind, self.quantile, entry, log)
        return Amount(value, error + abs(value) * np.exp(log_error - log))

    def _rest(self) -> Amount:
        """The share of the tail that lies on the quantile."""
        logs = self._logs("sf", self.quantile) - np.log(self.tail)
        return Amount(-np.expm1(logs[0]), np.exp(logs[1]))

    def of_value_at_risk(self, entry: int) -> Amount:
        if self.is_discrete or self.is_on_a_kink or self._rest().value > 1e3 * self.rtol:
            log, log_error = self._logs("pmf", self.quantile)
            if log_error < log + np.log(100 * self.rtol):
                return self._given("pmf", entry)
        if not self.is_discrete:
            share, rest = self._given("pdf", entry), self._rest()
            if not rest.value > max(_STEP, 1e3 * self.rtol):
                return share
            self.cause = _UNPLACED
            return Amount(share.value, abs(share.value) + abs(self.quantile))
        ends = self.quantile + _NEARBY * abs(self.quantile) * np.array([-1, 1])
        log, later = (self._logs("sf", x)[0] for x in ends.tolist())
        before, after = (self._ratio("sf", x, entry, log).value for x in ends.tolist())
        self.cause = _STAIRCASE
        return Amount((before - after) / -np.expm1(later - log), _NEARBY * abs(self.quantile))

    def of_shortfall(self, entry: int) -> Amount:
        rest = self._rest()
        if rest.value < 100 * self.rtol:
            # So little is only the quantile's own error, or a step that is hardly felt.
            value, error = self._given("sf", entry)
            return Amount(value, error + abs(rest.value) * abs(value) / 100)
        beyond = self._ratio("sf", self.quantile, entry, np.log(self.tail))
        at = self.of_value_at_risk(entry)
        error = beyond.error + rest.value * at.error + rest.error * abs(at.value)
        return Amount(beyond.value + rest.value * at.value, error)


def allocated(
    share: Callable[[int], Amount], total: Amount, entries: list[int], sizes: Floats, rtol: float
) -> tuple[Floats, Floats]:
    """The shares of these entries, each of which stands for `sizes` equal ones, and their errors.

    They add up to the total. The last is what the others leave, unless that has lost its digits.
    """
    if len(entries) == 1 and not np.isnan(total.error):
        return total.value / sizes, total.error / sizes
    values, errors = np.array([*map(share, entries[:-1]), (0, 0)], dtype=np.float64).T
    values[-1] = (total.value - sizes @ values) / sizes[-1]
    errors[-1] = (total.error + sizes @ (errors + EPS * np.abs(values))) / sizes[-1]
    if errors[-1] <= rtol * abs(values[-1]):
        return values, errors
    values[-1], errors[-1] = share(entries[-1])
    if np.isfinite(missing := total.value - sizes @ values) and missing:
        doubts = errors + EPS * np.abs(values)
        moves = missing * doubts / (sizes @ doubts)
        values, errors = values + moves, np.maximum(errors, np.abs(moves))
    return values, errors
