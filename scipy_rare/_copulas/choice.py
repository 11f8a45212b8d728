"""Choose the route for a model, and list its discrete marginals as far as a call needs them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from .._core.readings import SMOOTHING, read_repeatedly
from .._laws.discrete.base import Discrete
from .._laws.discrete.listing import MAX_LISTED, clipped
from .._laws.law import Law
from .._model.dependence.joint import Joint, as_joint, is_vector
from .._model.sums import unwrapped
from .._model.tree import Model, terms
from .._numerics.arrays import Floats, just_below
from .._numerics.decimals import TYPED
from .common_factor import CommonFactor, Sum
from .one_score import OneScore
from .pair import Pair
from .route import Function, Logs, Route, Weight

#: With more kinks times thresholds, two terms are quicker by their common factor, if they have one.
_MANY_PANELS = 100_000
#: With fewer kinks they never are, as each threshold has about so many panels anyway.
_FEW_KINKS = 200
_UNLISTED = "it lies past the values of a discrete marginal that can be listed"
_SMOOTHED = "a marginal is a sum of data on no lattice, whose far tails are followed only roughly"


@dataclass
class _Listing:
    """The routes for marginals whose lists may stop short of their ends."""

    joint: Joint
    first: Route
    #: For many thresholds.
    second: Route
    #: The logs of the masses below and above the lists.
    log_lost: Floats
    #: No sum between these has a term that is left out.
    whole: tuple[float, float]


class Routes:
    """The best route for each call."""

    def __init__(self, model: Model, solve: Callable[[Model], Sum]) -> None:
        [self._vector] = filter(is_vector, terms(model))
        given = as_joint(self._vector)
        assert given is not None
        self._model, self._solve, self._given, self.cause = model, solve, given, ""
        self._discrete = [
            law for law in dict.fromkeys(given.marginals) if isinstance(law, Discrete)
        ]
        self._usual, self._longer = self._listing(math.inf), lru_cache(2)(self._listing)
        self.joint = self._usual.joint

    def _listing(self, reach: float) -> _Listing:
        """A term that passes its start by `reach` is put there."""
        given, model = self._given, self._model
        lists: dict[Law, Law] = {
            law: clipped(law, -math.inf, law.lower + reach if reach < math.inf else reach)
            for law in self._discrete
        }
        joint = Joint(
            [lists.get(law, law) for law in given.marginals], given.copula, given.signs, given.name
        )
        lost, low, high = np.full(2, -np.inf), -math.inf, math.inf
        for law, own in lists.items():
            if own.lower - law.lower > TYPED * abs(own.lower):
                lost[0] = max(lost[0], law.logcdf(just_below(np.array([own.lower])))[0])
                low = max(low, own.lower + np.nan_to_num(model.upper - law.upper, nan=np.inf))
            if own.upper < law.upper and math.isinf(reach):
                lost[1] = max(lost[1], law.logsf(np.array([own.upper]))[0])
                high = min(high, own.upper + np.nan_to_num(model.lower - law.lower, nan=-np.inf))
        return _Listing(joint, *self._routes(joint), lost + math.log(joint.dim), (low, high))

    def _routes(self, joint: Joint) -> tuple[Route, Route]:
        factor, is_alone = joint.common_factor, unwrapped(self._model) is self._vector
        varying = [law.lower < law.upper for law in joint.marginals]
        if is_alone and factor and all(map(factor[0].is_fixed_by, factor[1][varying])):
            return (OneScore(joint),) * 2
        if not factor:
            return (Pair(joint),) * 2
        common = CommonFactor(self._model, self._vector, joint, self._solve)
        if not is_alone or joint.dim > 2 or any(law.rests_on_a_sum for law in joint.marginals):
            return common, common
        return Pair(joint), common

    def logs(
        self,
        function: Function,
        u: Floats,
        rtol: float,
        log_slack: Floats,
        weight: Weight | None = None,
    ) -> Logs:
        """As `Route.logs`."""
        found, lost = self._read(self._usual, function, u, rtol, log_slack, weight)
        is_short = lost > np.logaddexp(found.value, log_slack) + math.log(rtol / 10)
        if not is_short.any():
            return found
        self.cause, distance = _UNLISTED, u[is_short].max() - self._model.lower
        if function not in ("cdf", "stop_loss") and weight is None and 0 < distance < 1e300:
            # These functions cannot tell where a term lies, once it alone passes the threshold.
            reach = 2.0 ** math.ceil(math.log2(1.01 * distance))
            sizes = (law.count_between(law.lower, law.lower + reach) for law in self._discrete)
            if max(sizes) <= MAX_LISTED / 4:
                own = u[is_short], rtol, log_slack[is_short], None
                longer = self._read(self._longer(reach), function, *own)[0]
                found.value[is_short], found.error[is_short] = longer
        return found

    @cached_property
    def _smoothed(self) -> int:
        """How many marginals rest on sums of data."""
        return sum(law.rests_on_a_staircase for law in self._given.marginals)

    def _with_smoothing(self, found: Logs, function: Function, log_unit: Floats) -> Logs:
        """The misfits of those marginals swing, and so add like noise."""
        amount = np.log(SMOOTHING.of_cdf if function == "cdf" else SMOOTHING.of_sf) + log_unit
        misfit = np.logaddexp(found.value + math.log(SMOOTHING.relative), amount)
        misfit = np.where(found.value > -np.inf, misfit + math.log(self._smoothed) / 2, -np.inf)
        if (amount > found.error).any():
            self.cause = _SMOOTHED
        return Logs(found.value, np.logaddexp(found.error, misfit))

    def _read(
        self,
        listing: _Listing,
        function: Function,
        u: Floats,
        rtol: float,
        log_slack: Floats,
        weight: Weight | None,
    ) -> tuple[Logs, Floats]:
        """With the part of the error that is due to the ends of the lists."""
        route = listing.first
        if isinstance(route, Pair):
            kinks = route.kinks_met(function, u, weight)
            route = route if kinks < max(_FEW_KINKS, _MANY_PANELS / len(u)) else listing.second
        below = listing.log_lost[0] + np.log((u < listing.whole[0]) | (function == "cdf"))
        above = listing.log_lost[1] + np.log(
            (u > listing.whole[1]) | (function in ("sf", "stop_loss"))
        )
        lost = np.logaddexp(below, above)
        with read_repeatedly():
            value, error = route.logs(function, u, rtol, np.maximum(log_slack, lost), weight)
        self.cause = route.cause
        if function in ("pmf", "pdf"):
            # Within the lists' range, a point that they miss is not one of the sum's.
            is_within = (u >= listing.joint.lower) & (u <= listing.joint.upper)
            is_gap = is_within & (value == -np.inf) & (error <= lost)
            lost[is_gap] = error[is_gap] = -np.inf
        found = Logs(value, np.logaddexp(error, lost))
        if self._smoothed:
            power = (function == "stop_loss") + (weight is not None) - (function == "pdf")
            found = self._with_smoothing(found, function, special.xlogy(power, np.abs(u)))
        return found, lost
