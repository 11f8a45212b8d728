"""The mass on either side of a point, for a tabulated density together with point masses."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import EPS, Floats
from .budget import Budget
from .cumulative import Cumulative, running_total
from .fitting import Goal, fit
from .mesh import Points, mesh_with_cuts, snap
from .table import Table, Values


@dataclass(frozen=True)
class Masses:
    """A density and point masses, each of which lies on an anchor of the density's table."""

    density: Cumulative
    position: Floats
    #: The mass at each position, and then that beyond the end of the table.
    lumps: Values

    def beside(self, points: Points, upper: bool, budget: Budget) -> Values:
        """The mass right of each point if `upper`; else that at it or left of it."""
        anchor, offset, _ = points
        terms = self.density.mass(anchor, offset, upper, budget)
        passed = np.zeros(len(offset), dtype=np.intp)
        if len(self.position):
            # An offset too small to change the sum still tells on which side of a lump it is.
            x = anchor + offset + 16 * EPS * np.abs(anchor)
            passed = self.position.searchsorted(x, "right")
            last = self.position[np.maximum(passed - 1, 0)]
            passed -= (passed > 0) & (snap(anchor - last, np.abs(last)) + offset < 0)
        if upper:
            beyond = running_total(self.lumps.take(slice(None, None, -1)))
            terms.append(beyond.take(len(self.position) + 1 - passed))
        else:
            terms.append(running_total(self.lumps).take(passed))
        return Values.add(terms)

    def tabulate(self, upper: bool, right: float, goal: Goal, budget: Budget) -> Table:
        """The table of `beside`, from the first anchor up to `right`."""
        table = self.density.table
        mesh = mesh_with_cuts(table.anchors, table.anchors[0], right, table.mesh)
        return fit(lambda p: (self.beside(p, upper, budget), 0), table.anchors, mesh, goal, budget)
