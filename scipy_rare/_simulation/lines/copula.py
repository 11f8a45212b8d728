"""The event that a sum passes a threshold, for any marginals under a Gaussian or t copula.

Term i is an increasing function of ``(factor @ z)[i]``, with z spherical: normal, or Student's, and
then the lines are rays whose radius takes the mixing variable with it. A lower tail is the upper
tail of minus the sum, so two-sided terms get a design point each on either side.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from ..._numerics.arrays import Bools, Floats, Ints
from ..dependent.design import NEAREST, WAYPOINTS, Design, covering_design, joined, unit
from .pieces import Pieces, scanned
from .tables import Table

_MAX_STEPS = 30
_MAX_STARTS, _MAX_GROUPS = 300, 1024
#: No line needs a knot further out than this many standard deviations.
_FAR = 40.0
#: The space between knots where turns may hide. What is missed shrinks with its square.
_FINE = 0.1


@dataclass(frozen=True)
class CopulaEvent:
    """``sign * S`` lies above ``sign * u`` if `upper`, and else below. S = u counts as low."""

    table: Table
    factor: Floats
    u: float
    sign: int
    upper: bool
    #: Whether to find the density of the sum, instead of a tail.
    density: bool

    @property
    def offsets(self) -> Floats:
        return np.zeros(len(self.factor))

    @property
    def broken(self) -> Ints:
        """The terms that jump or are capped on the event's side, unseen by a gradient."""
        return self.table.breaks[(self.sign > 0) == self.upper]

    def at(self, u: float) -> CopulaEvent:
        return replace(self, u=u)

    def terms(self, points: Floats) -> tuple[Floats, Floats]:
        """The terms, and the sizes of their slopes."""
        return self.table(points if self.sign > 0 else -points)

    def shares(self, points: Floats) -> tuple[Floats, Floats]:
        """The first and second derivatives of the sum by each point, over the first ones' total."""
        first, second = self.table(self.sign * points, bends=True)
        first = np.maximum(first, 1e-300)
        total = first.sum(axis=0)
        return first / total, self.sign * second / total

    def pieces(self, offsets: Floats, slopes: Floats, guess: float) -> Pieces:
        """On parallel lines, which mostly cross near `guess`."""
        knots = np.array([-_FAR, guess, _FAR])
        if slopes.min() < 0:
            far = max(abs(guess), 2)
            knots = np.append(knots[::2], far * np.array([-1, -0.5, 0, 0.5, 1]))
            knots = np.append(knots, [-far - 2.5, far + 2.5])
            if self._may_hide_turns:
                knots = np.append(knots, np.arange(-far - 2.45, far + 2.5, _FINE))
        return self._scan(offsets, slopes, np.sort(knots), False)

    @property
    def _may_hide_turns(self) -> bool:
        """Past a cap or a jump the slope at a knot says nothing of what lies before it."""
        return bool(len(self.broken) or len(self.table.breaks[1]))

    def pieces_of_rays(self, slopes: Floats, radii: Floats, near: float, far: float) -> Pieces:
        """On rays from the origin, with knots at these radii and no mass to speak of past `far`.

        Few rays cross within `near`.
        """
        knots = np.arcsinh(radii)
        if self._may_hide_turns:
            # The last two cells have too little mass to matter.
            places = np.arange(0, len(knots) - 3, _FINE)
            knots = np.append(np.interp(places, np.arange(len(knots)), knots), knots[-3:])
        inner = max(int(knots.searchsorted(np.arcsinh(near), "right")) - 1, 0) * self.upper
        lines, starts, ends = self._scan(None, slopes, knots, True, math.asinh(far), inner)
        return Pieces(lines, np.maximum(np.sinh(starts), 0), np.sinh(ends))

    def _scan(
        self,
        offsets: Floats | None,
        slopes: Floats,
        knots: Floats,
        in_logs: bool,
        far: float = np.inf,
        inner: int = 0,
    ) -> Pieces:
        """On rays, so many `inner` knots are looked at only where a bound leaves room to cross."""
        gauge = self.table.gauge
        mark = gauge(self.u)[0]

        def state(lines: Ints | None, t: Floats) -> tuple[Floats, Floats, Bools, Floats]:
            rates = slopes if lines is None or slopes.shape[1] == 1 else slopes.take(lines, axis=1)
            points = rates * (np.sinh(t) if in_logs else t)
            if offsets is not None:
                points += offsets if lines is None else offsets.take(lines, axis=1)
            terms, rises = self.terms(points)
            rises *= rates
            total, rise = terms.sum(axis=0), rises.sum(axis=0)
            image, stretch = gauge(total)
            rise *= stretch * np.cosh(t) if in_logs else stretch
            return self.sign * (image - mark), rise, (total > self.u) == (self.sign > 0), terms

        def probe(lines: Ints | None, t: Floats) -> tuple[Floats, Floats, Bools]:
            return state(lines, t)[:3]

        size = (slopes if offsets is None else offsets).shape[1]
        *first, terms = state(None, np.full(size, knots[inner]))
        found = [first, *(probe(None, np.full(size, knot)) for knot in knots[inner + 1 :])]
        if inner:
            # Each term is monotone along a ray, so on the way there it lies between its two ends.
            centre = self.terms(np.zeros((len(terms), 1)))[0]
            most = np.maximum(self.sign * terms, self.sign * centre).sum(axis=0)
            lines = np.flatnonzero(~(most < self.sign * self.u))
            for knot in knots[inner - 1 :: -1]:
                found.insert(0, [row.copy() for row in first])
                if len(lines):
                    own = probe(lines, np.full(len(lines), knot))
                    for row, values in zip(found[0], own, strict=True):
                        row[lines] = values
        return scanned(probe, knots, found, self.upper, far)

    def design(self, spread: float, log_tail: Callable[[Floats], Floats]) -> Design:
        """Points that cover the event, the likeliest first."""
        if not self.upper:
            return self._mirrored().design(spread, log_tail).mirrored()
        together = self._nearest()
        candidates, settled = self._paths(together, spread)
        return covering_design(
            candidates, settled, together, lambda ways: self._boundary(ways, spread), log_tail
        )

    def _mirrored(self) -> CopulaEvent:
        """The same event, as one of the other side."""
        return replace(self, sign=-self.sign, upper=not self.upper)

    def oriented(self) -> tuple[CopulaEvent, Design]:
        """The upper event of a Gaussian copula with its design; as a lower one if it is convex.

        Lines have a narrow and skewed law for such an event, like that of a small lognormal sum.
        """
        design = self.design(1.0, lambda t: special.log_ndtr(-t))
        bends = self.shares(self.factor @ design.directions * design.distances)[1]
        if (
            len(design.distances) == 1
            and not len(self.broken)
            and bends.max() < 1e-3 < -bends.sum()
        ):
            return self._mirrored(), design.mirrored()
        return self, design

    def _nearest(self) -> Floats:
        """The way to the event from the origin, by a penalty, which needs no line that crosses."""
        gauge, is_student = self.table.gauge, math.isfinite(self.table.df)

        def height(z: Floats) -> tuple[float, Floats]:
            terms, rises = self.terms((self.factor @ z)[:, None])
            image, stretch = gauge(terms.sum())
            return self.sign * (image - gauge(self.u)[0]), stretch * rises[:, 0] @ self.factor

        shares = self.shares(np.zeros((len(self.factor), 1)))[0]
        start = unit(self.factor.T @ shares)
        stiffness = 100 / max(float(np.square(height(start[:, 0])[1]).sum()), 1e-4)

        def penalised(z: Floats) -> tuple[float, Floats]:
            gap, gradient = height(z)
            pull, square = stiffness * min(gap, 0), float(z @ z)
            if is_student:
                return (math.log1p(square) + pull * gap) / 2, z / (1 + square) + pull * gradient
            return (square + pull * gap) / 2, z + pull * gradient

        found = optimize.minimize(
            penalised, start[:, 0], jac=True, method="L-BFGS-B", options={"maxiter": 60}
        ).x
        return unit(found[:, None]) if 0.1 < np.linalg.norm(found) < np.inf else start

    def _boundary(self, directions: Floats, spread: float) -> Design:
        """Where a typical line in each direction enters the event."""
        slopes, event, offsets = self.factor @ directions, self, None
        farthest = math.asinh(_FAR)
        if math.isfinite(self.table.df):
            farthest = self.table.reach + 3
        elif self.table.gauge.lower > -np.inf if self.sign > 0 else self.table.gauge.upper < np.inf:
            # Many skewed terms add up to their means: each is averaged over its scatter across.
            across = np.sqrt(np.maximum(1 - slopes**2, 0))
            event = replace(self, table=self.table.twice())
            slopes, offsets = np.tile(slopes, (2, 1)), np.vstack([across, -across])
        knots = np.append(0, np.geomspace(1.5, farthest, 4))
        lines, starts, _ = event._scan(offsets, slopes, knots, True)
        distances = np.full(slopes.shape[1], farthest)
        np.minimum.at(distances, lines, starts)
        distances = np.maximum(np.sinh(distances), NEAREST * spread)
        shares = event.shares(slopes * distances + (0 if offsets is None else offsets))[0]
        return Design(
            directions,
            distances,
            shares.reshape(-1, *self.factor.shape[:1], len(distances)).sum(axis=0),
        )

    def _paths(self, together: Floats, spread: float) -> tuple[Design, Bools]:
        """Turn towards the gradient, from each term and from all: by less, if it goes further."""
        # It may take several such terms at once to pass the threshold.
        broken = self.broken.tolist()
        groups = (g for n in range(2, len(broken) + 1) for g in itertools.combinations(broken, n))
        joint_ways = [
            np.linalg.lstsq(self.factor[list(group)], np.ones((len(group), 1)))[0]
            for group in itertools.islice(groups, _MAX_GROUPS)
        ]
        points = self._boundary(unit(np.hstack([together, self.factor.T, *joint_ways])), spread)
        points = points.take(points.distances.argsort(kind="stable")[:_MAX_STARTS])
        lengths, found, settled = np.ones(len(points.distances)), [], []
        for step in range(_MAX_STEPS):
            turn = (unit(self.factor.T @ points.shares) - points.directions) * lengths
            moving = (np.linalg.norm(turn, axis=0) > 5e-3) & (step < _MAX_STEPS - 1)
            kept = np.flatnonzero(~moving | (step in WAYPOINTS))
            found.append(points.take(kept))
            settled.append(~moving[kept])
            if not moving.any():
                break
            points, lengths = points.take(np.flatnonzero(moving)), lengths[moving]
            tried = self._boundary(unit(points.directions + turn[:, moving]), spread)
            is_nearer = tried.distances < points.distances
            points = Design(
                *(np.where(is_nearer, *pair) for pair in zip(tried, points, strict=True))
            )
            lengths = np.where(is_nearer, lengths, lengths / 4)
        return joined(found), np.concatenate(settled)
