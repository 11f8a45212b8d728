"""Two terms under any copula: ``P(X + Y > u) = E P(Y > u - X | X)``, over the normal score of X.

A density is that of Y given X where X is small or on an atom, and that of X given Y elsewhere, so
that neither meets a narrow peak. A premium is ``E[X; S > u] + E[Y; S > u] - u P(S > u)``.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from .._model.dependence.archimedean import Clayton
from .._model.dependence.joint import Joint
from .._model.dependence.scores import log_normal_density, score_of, value_at
from .._numerics.arrays import Floats, Ints, just_below
from .._numerics.decimals import TYPED
from .._numerics.logspace import log_difference
from .._numerics.roots import first_float
from .route import Function, Logs, Weight
from .scores_integral import (
    FLOAT_RANGE,
    as_premium,
    grid_of_scores,
    integral_over_scores,
    scores_around,
    turns,
)

#: First panels, over all thresholds, that are held at once.
_PANELS = 1 << 15
#: The range of the scores is widened by this factor, at most so many times. A sum's far quantiles
#: are dear, so its range starts narrower by as much.
_WIDER, _WIDENINGS = 4.0, 8
#: A tail at the hypotenuse of a score and this one is under 1e-17 of that at the score. Far cuts
#: lie within the second factor of each other.
_FELT, _GRID_RATIO = 9.0, 1.25
#: Each panel is looked at in these places for the edge of a copula's support.
_LOOKS = np.arange(4) / 4


class Pair:
    """Its marginals have a density, or are listed."""

    cause = "rounding is magnified here, as happens with very narrow terms and next to an end"

    def __init__(self, joint: Joint) -> None:
        self._laws, self._signs, self._copula = joint.marginals, joint.signs, joint.copula
        self._error = sum(law.relative_error for law in self._laws if law.relative_error < math.inf)
        # A list is integrated over where it can be, the shorter of two: only its own steps are met.
        sizes = [len(law.atoms[0]) for law in self._laws]
        is_listed = all(law.is_discrete for law in self._laws)
        self._outer = int(np.argmin(sizes) if is_listed else np.argmax(sizes))

    def kinks_met(self, function: Function, u: Floats, weight: Weight | None) -> int:
        """About how many the integral for each threshold has."""
        if weight is None and function != "stop_loss" and self._laws[self._outer].is_discrete:
            return len(_Given(self, function, u, self._outer, None).kinks)
        return sum(len(law.kinks) for law in self._laws)

    def logs(
        self,
        function: Function,
        u: Floats,
        rtol: float,
        log_slack: Floats,
        weight: Weight | None = None,
    ) -> Logs:
        if function == "stop_loss":
            parts = [
                Weight(i, way)
                for i, law in enumerate(self._laws)
                for way in (1, -1)
                if way * (law.upper if way > 0 else law.lower) > 0
            ]
            means = [self.logs("sf", u, rtol / 100, log_slack, part) for part in parts]
            return as_premium(
                means, [part.way for part in parts], u, self.logs("sf", u, rtol / 100, log_slack)
            )
        if function == "pdf":
            outers = [i for i in (0, 1) if not self._laws[1 - i].is_discrete]
        else:
            outers = [weight.entry if weight else self._outer]
        step = max(_PANELS // (200 + 2 * self.kinks_met(function, u, weight)), 1)
        found = [np.full((2, len(u)), -np.inf)]
        for outer in outers:
            blocks = np.split(np.array([u, log_slack]), range(step, len(u), step), axis=1)
            found.append(
                np.hstack([self._widened(function, x, rtol, outer, weight) for x in blocks])
            )
        value, error = np.logaddexp.reduce(found)
        # The caller knows where the end of a list is felt.
        whole = [law for law in self._laws if not law.is_discrete]
        lost = max((law.log_unaccounted(function != "cdf") for law in whole), default=-math.inf)
        return Logs(
            value,
            np.logaddexp(np.logaddexp(error, lost), value + math.log(4 * self._error + 1e-300)),
        )

    def _widened(
        self, function: Function, rows: Floats, rtol: float, outer: int, weight: Weight | None
    ) -> Floats:
        """For thresholds and their slacks. What lies beyond the scores taken counts as an error."""
        u, log_slack = rows
        found, index = np.empty((2, len(u))), np.arange(len(u))
        reach = FLOAT_RANGE / (_WIDER if self._laws[outer].rests_on_a_sum else 1)
        for _ in range(_WIDENINGS):
            own = _Given(self, function, u[index], outer, weight)
            value, error = integral_over_scores(
                own.log_function, own.cuts(reach), max(rtol / 100, 1e-13)
            )
            ends = np.array([[-reach], [reach]]) * np.ones(len(index))
            heights = np.fmax(own.log_function(np.arange(len(index)), ends).max(axis=0), 0)
            rest = np.where(value == -np.inf, -np.inf, heights + log_normal_density(reach))
            found[:, index] = value, np.logaddexp(error, rest)
            is_short = (rest > error) | (
                (value == -np.inf) & (function in ("sf", "cdf")) & (weight is None)
            )
            is_short &= log_normal_density(reach) + heights > log_slack[index] + math.log(
                rtol / 100
            )
            if not len(index := index[is_short]):
                break
            reach *= _WIDER
        return found


class _Given:
    """One function of the other term, given the score of the `outer` one."""

    def __init__(
        self, pair: Pair, function: Function, u: Floats, outer: int, weight: Weight | None
    ) -> None:
        self._function, self._u, self._outer, self._weight = function, u, outer, weight
        self._law, self._other = pair._laws[outer], pair._laws[1 - outer]
        self._signs, self._copula = pair._signs[[outer, 1 - outer]], pair._copula
        #: For a density, where the outer term stops being small.
        self._split = (u + self._law.median - self._other.median) / 2 if function == "pdf" else u

    @property
    def kinks(self) -> Floats:
        """Those of the outer term, but for where the other cannot reach any threshold."""
        kinks = self._law.kinks
        if self._weight is not None:
            return kinks
        ends = self._u.min() - self._other.upper, self._u.max() - self._other.lower
        first, last = kinks.searchsorted(ends)
        return kinks[max(first - 2, 0) : last + 2]

    def cuts(self, reach: float) -> Floats:
        law, u, grid = self._law, self._u[:, None], grid_of_scores(reach)
        fixed = np.append(grid, scores_around(law, np.append(self.kinks, 0)))
        moving = np.empty((len(u), 0))
        if not law.is_discrete:
            # A narrow other term makes a step, and may be as far out there as this one is.
            at_step = np.abs(score_of(law, self._u - self._other.median)).max()
            felt = grid[np.abs(grid) < math.hypot(at_step, _FELT) * _GRID_RATIO]
            marks = np.append(self._other.kinks, [0, *value_at(self._other, felt)])
            moving = score_of(law, np.hstack([u - marks[np.isfinite(marks)], self._split[:, None]]))
        cuts = np.hstack([np.tile(fixed, (len(u), 1)), moving]).clip(-reach, reach)
        if isinstance(self._copula, Clayton) and self._copula.theta < 0:
            sides = (-1, 1) if self._function == "pmf" else (1,)
            return np.hstack([cuts, *(self._edges(np.sort(cuts, axis=1), way) for way in sides)])
        return cuts

    def _log_generators(self, side: int, scores: Floats, k: Ints) -> Floats:
        """The log of their sum. Where that passes 1, this Clayton copula has no mass."""
        assert isinstance(self._copula, Clayton)
        x = value_at(self._law, scores).clip(-1e300, 1e300)
        y = self._u[k] - x
        if len(self._law.atoms[0]) and len(self._other.atoms[0]):
            y += side * 2 * TYPED * (np.abs(self._u[k]) + np.abs(x))
        own = self._signs[0] * scores, self._signs[1] * score_of(self._other, y)
        return np.logaddexp(*map(self._copula.log_generator, own)).clip(-1e300)

    def _edges(self, cuts: Floats, side: int) -> Floats:
        """Where each threshold's line meets the edge of the support, which it may only graze."""
        rows, total = np.arange(len(cuts))[:, None], partial(self._log_generators, side)
        marks = (cuts[:, :-1, None] + np.diff(cuts)[..., None] * _LOOKS).reshape(len(cuts), -1)
        marks = np.sort(turns(total, marks), axis=1)
        is_out = total(marks, rows) > 0
        k, before = np.nonzero(np.diff(is_out))
        edges = np.tile(cuts[:, :1], np.bincount(k).max(initial=0))
        edges[k, np.arange(len(k)) - k.searchsorted(k)] = first_float(
            lambda s: (total(s, k) > 0) != is_out[k, before],
            marks[k, before],
            marks[k, before + 1],
        )
        return edges

    def _log_tail(self, scores: Floats, y: Floats, upper: bool) -> Floats:
        own = score_of(self._other, y)
        is_upper = upper == bool(self._signs[1] > 0)
        logs = self._copula.log_tail_given(self._signs[0] * scores, self._signs[1] * own, is_upper)
        return np.where(np.isinf(own), np.where((own > 0) == upper, -np.inf, 0), logs)

    def log_function(self, k: Ints, scores: Floats) -> Floats:
        x, u = value_at(self._law, scores).clip(-1e300, 1e300), self._u[k]
        y = u - x
        # Amounts are the decimals that were typed.
        slack = np.zeros(y.shape)
        if len(atoms := self._law.atoms[0]):
            is_atom = atoms.take(atoms.searchsorted(x), mode="clip") == x
            slack = is_atom * TYPED * (np.abs(u) + np.abs(x)) * bool(len(self._other.atoms[0]))
        else:
            is_atom = np.zeros(y.shape, dtype=bool)
        if self._function == "pdf":
            both = np.array([scores, score_of(self._other, y)]) * self._signs[:, None, None]
            logs = self._other.logpdf(y) + self._copula.logpdf(both.clip(-1e5, 1e5))
            logs = np.where(is_atom | (x < self._split[k]), logs, -np.inf)
        elif self._function == "pmf":
            others = np.append(self._other.atoms[0], np.inf)
            nearest = others.take(others.searchsorted(y - slack), mode="clip")
            before, after = (
                [self._log_tail(scores, at, upper) for upper in (False, True)]
                for at in (just_below(nearest), nearest)
            )
            is_lower = after[0] < before[1]
            logs = np.where(
                is_lower, log_difference(after[0], before[0]), log_difference(before[1], after[1])
            )
            logs = np.where(is_atom & (nearest <= y + slack), logs, -np.inf)
        else:
            logs = self._log_tail(scores, y + slack, self._function == "sf")
        if self._weight is None:
            return logs
        own = x if self._weight.entry == self._outer else y
        return logs + np.log(np.maximum(self._weight.way * own, 0))
