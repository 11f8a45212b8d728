"""The integrals of a density that is bounded below, as tables; any other is made of two."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from .._numerics.arrays import Floats
from .._numerics.budget import Budget
from .._numerics.cumulative import log_moment
from .._numerics.fitting import Goal
from .._numerics.inversion import invert
from .._numerics.logspace import log_sum
from .._numerics.masses import Masses
from .._numerics.mesh import Points
from .._numerics.table import Table, Values
from .profile import Profile
from .sources import Source
from .tabulation import LARGEST, tabulate

_TOLERANCE = 2e-14
_SIZE = 16
#: The first tables hold every mass that a float can; the deep ones, every log that a float can.
_DEPTHS = 850.0, 1e305


class Half(Source):
    """The density of ``direction * z``, from ``direction * start`` on."""

    def __init__(self, whole: Profile, start: float, direction: int) -> None:
        self.whole, self.direction = whole, direction
        self.support = direction * start, direction * whole.source.support[direction > 0]

    def logpdf(self, z: Floats) -> Floats:
        return self.whole.source.logpdf(self.direction * z)

    def logsf(self, z: Floats) -> Floats:
        source = self.whole.source
        return source.logsf(z) if self.direction > 0 else source.logcdf(-z)

    def logcdf(self, z: Floats) -> Floats:
        source = self.whole.source
        return source.logcdf(z) if self.direction > 0 else source.logsf(-z)

    def breakpoints(self) -> Floats:
        return self.direction * self.whole.breakpoints

    def quartiles(self) -> list[Floats]:
        position, width = self.whole.peaks
        position = np.maximum(self.direction * position, self.support[0] + width / 2)
        humps = position[:, None] + 0.675 * np.outer(width, [-1, 0, 1])
        return list(humps[position < self.support[1]])


class Branch:
    """The density of a `Half`, without atoms and not normalised, at one of the two depths."""

    def __init__(self, half: Half, deep: bool = False) -> None:
        self.half, self.deep, self.profile = half, deep, Profile(half)
        goal = Goal(_TOLERANCE, _SIZE, (_DEPTHS[deep],) * 2)
        self.tabulated = tabulate(self.profile, 0.0, goal, Budget(math.inf), whole=False)
        self.log_total = log_sum(
            np.append(self.tabulated.cumulative.cells.log, self.tabulated.beyond.log)
        )
        self._masses: dict[bool, Table] = {}

    @cached_property
    def deeper(self) -> Branch:
        return Branch(self.half, deep=True)

    def _mass_table(self, upper: bool) -> Table:
        if upper not in self._masses:
            whole = self.tabulated
            depth = min(_DEPTHS[self.deep] * 0.999 - 30, -whole.lost[upper] - 25)
            goal = Goal(_TOLERANCE, _SIZE, (depth, depth), density=False)
            masses = Masses(whole.cumulative, np.empty(0), whole.beyond)
            right = min(self.half.support[1], LARGEST)
            self._masses[upper] = masses.tabulate(upper, right, goal, Budget(math.inf))
        return self._masses[upper]

    def log_mass(self, z: Floats, upper: bool) -> Floats:
        """The log of the mass right (`upper`) or left of each point."""
        lower, top = self.half.support
        log = self._mass_table(upper).logs_at(np.clip(z, lower, min(top, LARGEST)))
        if len(doubtful := np.flatnonzero((log < -790) | (z <= lower) | (z >= min(top, LARGEST)))):
            at = z[doubtful]
            inside = (at > lower) & (at < top)
            found = np.where((at <= lower) == upper, self.log_total, -np.inf)
            found[inside] = log[doubtful[inside]]
            if not self.deep and (rare := inside & (found < -790)).any():
                found[rare] = self.deeper.log_mass(at[rare], upper)
            elif upper and (far := inside & (at > LARGEST)).any():
                found[far] -= self.profile.tail_index() * np.log(at[far] / LARGEST)
            log[doubtful] = found
        return log

    def inverse(self, log_mass: Floats, upper: bool) -> Floats:
        """The points with this much mass right (`upper`) or left of them."""
        z = invert(self._mass_table(upper), log_mass, falling=upper)[0]
        if not self.deep and (rare := (log_mass < -790) & (log_mass > -np.inf)).any():
            z[rare] = self.deeper.inverse(log_mass[rare], upper)
        return np.clip(z, *self.half.support)

    def logpdf(self, z: Floats) -> Floats:
        zeros = np.zeros(len(z))
        return self.tabulated.table.level_at(Points(zeros, z, zeros + 1)).log

    def log_moment(self, order: float, centre: float, side: int) -> float:
        """The log of the integral of ``abs(z - centre)**order`` on one side of `centre`."""
        log = log_moment(self.tabulated.table, centre, order, side, Budget(math.inf))
        beyond: Values = self.tabulated.beyond
        if side > 0 and beyond.log[0] > -math.inf and order < (index := self.profile.tail_index()):
            rest = beyond.log[0] + order * math.log(LARGEST) - math.log1p(-order / index)
            log = float(np.logaddexp(log, rest))
        return log
