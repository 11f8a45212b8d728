"""A law that is given by a list of its values and their masses."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._numerics.arrays import Floats, running_sum, sum_by_group
from ..._numerics.logspace import LOG_NORMAL, log1mexp, log_sum, log_sum_by_group
from ..density.source import Size
from ..floats.survival import Staircase, Survival
from ..law import LOG_HALF
from ..sampling import Choice
from .base import Discrete


class Listed(Discrete):
    """Distinct `values` in order, with masses in proportion to those given.

    `masses` stay as they were typed. `log_masses` may be given too, where those underflow.
    `log_lost` is the mass past the last value, if the list is only the start of a law.
    """

    @np.errstate(all="ignore")
    def __init__(
        self,
        values: Floats,
        masses: Floats,
        log_masses: Floats | None = None,
        defect: float = 0.0,
        log_lost: float = -math.inf,
    ) -> None:
        self._log_lost = log_lost
        log_masses = np.log(masses) if log_masses is None else log_masses
        has_mass = log_masses > -np.inf
        self.values, self.masses, self._defect = values[has_mass], masses[has_mass], defect
        self.log_masses = log_masses[has_mass] - math.log(masses.sum())
        if self.log_masses[mode := self.log_masses.argmax()] > LOG_HALF:
            # A mass next to 1 has the digits of its log from the others.
            self.log_masses[mode] = log1mexp(np.array(log_sum(np.delete(self.log_masses, mode))))
        self.lower, self.upper = float(self.values[0]), float(self.values[-1])

    @classmethod
    def merged(cls, values: Floats, masses: Floats, defect: float = 0.0) -> Listed:
        """From values in any order, of which some may be equal."""
        distinct, group = np.unique(values, return_inverse=True)
        return cls(distinct + 0.0, sum_by_group(masses, group, len(distinct)), defect=defect)

    def mapped(self, values: Floats) -> Listed:
        """The law of a function of this one, given at each value."""
        distinct, group = np.unique(values, return_inverse=True)
        masses = sum_by_group(self.masses, group, len(distinct))
        logs = log_sum_by_group(self.log_masses, group, len(distinct))[0] + math.log(masses.sum())
        return Listed(distinct + 0.0, masses, logs, self.defect, self._log_lost)

    def log_unaccounted(self, upper: bool) -> float:
        return self._log_lost if upper else -math.inf

    @property
    def amounts(self) -> Floats:
        return self.values

    def points(self, low: float, high: float, grain: float = 0.0) -> tuple[Floats, Floats]:
        inside = slice(self.values.searchsorted(low), self.values.searchsorted(high, "right"))
        return self.values[inside], self.log_masses[inside]

    @property
    def defect(self) -> float:
        return self._defect

    @property
    def atoms(self) -> tuple[Floats, Floats]:
        return self.values, self.log_masses

    @property
    def is_integer_valued(self) -> bool:
        return not np.mod(self.values, 1).any()

    @property
    def typical(self) -> float:
        return float(self.values[self.log_masses.argmax()])

    @property
    def modes(self) -> Floats:
        return np.array([[self.typical], [self.upper - self.lower or 1.0]])

    @cached_property
    @np.errstate(all="ignore")
    def _log_tails(self) -> tuple[Floats, Floats]:
        """The cdf and the sf at each value. The larger has its digits from the smaller."""
        cdf = log_cumulative(self.log_masses).clip(max=0)
        sf = np.append(log_cumulative(self.log_masses[:0:-1])[::-1], -np.inf).clip(max=0)
        is_lower = cdf < LOG_HALF
        return np.where(is_lower, cdf, log1mexp(sf)), np.where(is_lower, log1mexp(cdf), sf)

    def _log_tail(self, x: Floats, upper: bool) -> Floats:
        return self._log_tails[upper][self.values.searchsorted(x, "right") - 1]

    def _quantile(self, log_tail: Floats, upper: bool) -> Floats:
        sign = -1 if upper else 1
        return self.values.take(
            (sign * self._log_tails[upper]).searchsorted(sign * log_tail), mode="clip"
        )

    def tail_index(self, direction: int = 1) -> float:
        return math.inf

    def placed_survival(self, loc: float, scale: float) -> Survival:
        size = self.upper - self.lower or abs(self.upper) or 1.0
        cdf, sf = np.exp(self._log_tails)
        return Staircase(loc + scale * self.values, cdf, sf, scale * size)

    @cached_property
    def _choice(self) -> Choice:
        return Choice(np.exp(self._log_tails[0][:-1]))

    def sample(self, size: Size, rng: np.random.Generator) -> Floats:
        return self.values.take(self._choice(size, rng))

    def log_expectation(
        self, log_function: Callable[[Floats], Floats], order: int, centre: float
    ) -> float:
        return log_sum(self.log_masses + log_function(self.values))

    @cached_property
    @np.errstate(all="ignore")
    def _mean_and_var(self) -> tuple[float, float]:
        masses, centre = self.masses / self.masses.sum(), self.typical
        shift = math.fsum((masses * (self.values - centre)).tolist())
        return centre + shift, float((masses * (self.values - centre - shift) ** 2).sum())


def log_cumulative(logs: Floats) -> Floats:
    """Sums in logs lose a digit for each digit of the log, so floats are used where they reach."""
    if logs.min(initial=0) > LOG_NORMAL:
        return np.log(running_sum(np.exp(logs)))
    return np.logaddexp.accumulate(logs)
