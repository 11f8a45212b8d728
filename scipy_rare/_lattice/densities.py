"""A continuous term as atoms: the nodes of Gauss's rule, and then masses on the points of a grid.

The mass of point j is ``int f(x) exp(t x) L_j(x) dx``, where L_j is its weight in Lagrange's
interpolation. Where the density f is smooth, that is the spacing times the integrand at the point.
Elsewhere it is a quadrature whose panels end at the points, as L_j has its kinks there.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._laws.law import Law
from .._numerics.arrays import EPS, Bools, Floats, Ints, expand, just_below
from .._numerics.budget import Budget
from .._numerics.logspace import log_sum
from .._numerics.panels import NODES, WEIGHTS
from .parts import MAX_ROUGH_ATOMS, STENCIL, Circle, Term, lagrange_weights

#: A panel is done once halving changes its log mass by less than this, or it holds less than the
#: second of the tail that it lies in.
_TOLERANCE, _UNFELT = 1e-13, math.log(1e-17)
_MAX_ROUNDS, _MAX_PANELS = 50, 1 << 14
#: A cap on the panels that follow a tilt. So many take some 100 MB.
_MAX_SPLIT = 1 << 17
#: Panels shrink toward a kink by these shares of the distance to the next cut.
_GRADES = 0.25 ** np.arange(1, 40)
#: Sixteen nodes are exact over such a change in the log.
_FALL = 10.0
#: A panel with a lesser log share of the tilted mass is left out.
_NEGLIGIBLE = -50.0
#: A density is smooth on a grid if its panel has so many points, and its log changes by less than
#: this from one to the next. The two forms of a mass then agree to 1e-13.
_WIDE, _GENTLE = 200, 0.015
#: Within one spacing, five nodes do for a panel that has at least so many.
_SEVERAL = 12
_FEW_NODES, _FEW_WEIGHTS = np.add(np.polynomial.legendre.leggauss(5), [[1], [0]]) / 2
#: The tilted mass lies within a window's length of its mode, or the sum would not fit in one.
_REACH = 1.5
#: Cells whose nodes are held at once.
_BATCH = 1 << 15
#: For Chernoff's bounds, a term's range is cut into at least so many panels.
_ROUGH_PANELS = 32
#: Those bounds use one in so many nodes of a panel, if its log changes by less than as much.
_THINNING = 4


def _log_masses(law: Law, left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """The nodes and their log masses, with a row for each panel."""
    widths = (right - left)[:, None]
    nodes = left[:, None] + widths * NODES
    logs = law.logpdf(nodes) + np.log(widths * WEIGHTS)
    return nodes, np.where(logs < np.inf, logs, -np.inf)


def row_sums(logs: Floats) -> Floats:
    top = logs.max(axis=1, initial=-1e300)
    return top + np.log(np.exp(logs - top[:, None]).sum(axis=1))


def _whole_and_halves(law: Law, left: Floats, middle: Floats, right: Floats) -> list[Floats]:
    """The log mass of each panel by one rule, and by one for each half."""
    panels = (left, right), (left, middle), (middle, right)
    whole, *halves = (row_sums(_log_masses(law, *ends)[1]) for ends in panels)
    return [whole, np.logaddexp(*halves)]


class Mesh:
    """Panels on which a law's density is smooth, out to where its tails are ``exp(-depth)``."""

    def __init__(self, law: Law, depth: float) -> None:
        self.law = law
        levels = np.append(np.arange(0.7, 20), np.geomspace(20, max(depth, 21), 30).clip(max=depth))
        lower = law.ilogcdf(np.append(np.log([0.1, 0.5, 0.9]), -levels))
        self._points = np.append(lower[3:], law.ilogsf(-levels)).clip(-1e300, 1e300)
        self.low, self.high = float(self._points.min()), float(self._points.max())
        self._median, self._width = lower[1:2], float(lower[2] - lower[0]) or self.high - self.low
        rest = law.logcdf(just_below(self.low)), law.logsf(self.high)
        #: The log of the mass beyond the ends.
        self.log_rest = log_sum(np.array([*rest, *map(law.log_unaccounted, (False, True))]))

    @cached_property
    def kinks(self) -> Floats:
        return np.union1d(self.law.kinks, self._central_kinks())

    @cached_property
    def cuts(self) -> Floats:
        law = self.law
        cuts = self._graded(np.union1d(self._points, self.kinks.clip(self.low, self.high)))
        left, right, kept = cuts[:-1], cuts[1:], [cuts]
        for _ in range(_MAX_ROUNDS):
            middle = left + (right - left) / 2
            whole, halves = _whole_and_halves(law, left, middle, right)
            tail = np.minimum(law.logcdf(right), law.logsf(left))
            blur = EPS * (8 * np.abs(halves) + 4 * np.abs(middle) / (right - left))
            change = np.abs(whole - halves)
            is_open = (change > _TOLERANCE + blur) & (np.log(change) + halves > tail + _UNFELT)
            is_open &= right - left > 1e-60 * self._width
            if not is_open.any() or sum(map(len, kept)) > _MAX_PANELS:
                break
            kept.append(middle[is_open])
            left, right = np.append(left[is_open], kept[-1]), np.append(kept[-1], right[is_open])
        return np.unique(np.concatenate(kept))

    @cached_property
    def error(self) -> float:
        """The relative error of the masses."""
        total = log_sum(np.append(self.atoms(self.cuts)[1], [*self.law.atoms[1], self.log_rest]))
        return 4 * abs(total) + self.law.survival.relative_error

    def _central_kinks(self) -> Floats:
        """Halving would put a cut right on a kink at 0 or at the median, and then not see it."""
        law, reach, median = self.law, 1e-3 * self._width, self._median
        places = np.append(0, median[np.abs(median) > 1e-9 * self._width])
        places = places[(places - reach > law.lower) & (places + reach < law.upper)]
        whole, halves = _whole_and_halves(law, places - reach, places, places + reach)
        return places[np.abs(whole - halves) > 100 * _TOLERANCE]

    def _graded(self, cuts: Floats) -> Floats:
        """A pole or a power at a kink needs panels that shrink toward it."""
        kinks = self.kinks if len(self.kinks) <= 16 else self.kinks[[0, -1]]
        graded = kinks[:, None] + self._width * np.append(_GRADES, -_GRADES)
        graded = graded[np.abs(graded - kinks[:, None]) > 16 * EPS * np.abs(kinks[:, None])]
        cuts = np.union1d(cuts, graded)
        return cuts[(cuts >= self.low) & (cuts <= self.high)]

    def atoms(self, cuts: Floats) -> tuple[Floats, Floats]:
        """`masses` for the panels between these cuts."""
        return self.masses(cuts[:-1], cuts[1:])

    def masses(self, left: Floats, right: Floats) -> tuple[Floats, Floats]:
        """Nodes and log masses. A panel at an end of the support has the mass of the tail there."""
        law = self.law
        nodes, logs = _log_masses(law, left, right)
        for end, upper, outer, inner in ((0, False, left, right), (-1, True, right, left)):
            if len(logs) and outer[end] == (law.upper if upper else law.lower):
                at_end = law.logpmf(outer[[end]])[0]
                if at_end == -np.inf and math.isfinite(found := log_sum(logs[end])):
                    logs[end] += law.log_tail(inner[end], upper) - found
        return nodes, logs


class Density(Term):
    """A term's density from `low` to `high`, with some `atoms` in order.

    `missing` is the mass that is left out. If that is most of it, it may be rough.
    """

    is_continuous = True

    def __init__(
        self,
        law: Law,
        mesh: Mesh,
        ends: tuple[float, float],
        atoms: tuple[Floats, Floats],
        missing: float,
        times: float,
    ) -> None:
        self._mesh, self._loc, self._scale, self._atoms = mesh, law.loc, law.scale, atoms
        self.missing, self.times, self._tilt, self.law = missing, times, math.nan, law
        first, last = np.clip((np.array(ends) - law.loc) / law.scale, mesh.low, mesh.high)
        inner = mesh.cuts[(mesh.cuts > first) & (mesh.cuts < last)]
        self._cut_at(np.union1d(inner, np.linspace(first, last, _ROUGH_PANELS + 1)))
        self.low, self.high = self.y.min(initial=ends[0]), self.y.max(initial=ends[1])

    def _cut_at(self, cuts: Floats) -> None:
        self._cuts, (nodes, self._logs) = cuts, self._mesh.atoms(cuts)
        y = np.append(self._loc + self._scale * nodes, self._atoms[0])
        order, logs = y.argsort(kind="stable"), np.append(self._logs, self._atoms[1])
        # The density may vanish between atoms, or between the members of a mixture.
        order = order[logs[order] > -np.inf] if logs.max(initial=-np.inf) > -np.inf else order
        self._log_norm = log_sum(logs) - math.log1p(-self.missing) if self.missing < 0.5 else 0.0
        self.y, self.logs = y[order], logs[order] - self._log_norm

    @cached_property
    def rough(self) -> tuple[Floats, Floats]:
        """Where the density changes gently, bounds need only a few nodes of each panel."""
        is_steep = np.append(~(np.abs(self._logs[:, -1] - self._logs[:, 0]) < _THINNING), True)
        is_kept = is_steep.take(self.edges.searchsorted(self.y) - 1, mode="clip")
        is_kept[::_THINNING] = is_kept[-1] = True
        knots = np.unique(self.y[is_kept])
        return self._split_between(knots) if 2 < len(knots) <= MAX_ROUGH_ATOMS else super().rough

    @cached_property
    def apart(self) -> tuple[Term | None, Density | None]:
        """The law's own atoms, and the rest: its density, and what was cut off."""
        is_own = np.isin(self._atoms[0], self.law.atoms[0])
        y, logs = (row[is_own & (self._atoms[1] > -np.inf)] for row in self._atoms)
        own = Term(y, logs - self._log_norm) if len(y) else None
        return own, self._without(is_own, 1.0)

    @cached_property
    def apart_from_zero(self) -> tuple[float, Term | None]:
        is_zero = (self._atoms[0] == 0) & (0 in self.law.atoms[0])
        log = log_sum(self.loose_atoms[1][is_zero])
        return log, self._without(is_zero, self.times) if is_zero.any() else self

    def _without(self, is_left_out: Bools, times: float) -> Density | None:
        """With only the other atoms. It is None if no mass is left."""
        rest = Density.__new__(Density)
        vars(rest).update(vars(self), _atoms=tuple(row[~is_left_out] for row in self._atoms))
        for cached in ("rough", "apart", "apart_from_zero"):
            vars(rest).pop(cached, None)
        rest.times = times
        if is_left_out.any():
            rest.missing += np.exp(self.loose_atoms[1][is_left_out]).sum()
            rest._cut_at(self._cuts)
        return rest if rest.logs.max(initial=-np.inf) > -np.inf else None

    @property
    def edges(self) -> Floats:
        """Those of its panels."""
        return self._loc + self._scale * self._cuts

    @property
    def loose_atoms(self) -> tuple[Floats, Floats]:
        """Its atoms that stand for no density."""
        return self._atoms[0], self._atoms[1] - self._log_norm

    @property
    def panel_logs(self) -> Floats:
        """The log masses of the nodes, with a row for each panel."""
        return self._logs - self._log_norm

    def logpdf(self, y: Floats) -> Floats:
        """That of the law, where the term has its density."""
        logs = self.law.logpdf(y) - self._log_norm
        return np.where((y >= self.edges[0]) & (y <= self.edges[-1]), logs, -np.inf)

    def sharp_range(self, spacing: float) -> tuple[float, float]:
        """Outside it, the law's density has none of the waves that such a grid leaves out.

        The ends at which it was cut do not count, as the true sum has no kinks from those.
        """
        cuts, is_kink = self._mesh.cuts, np.isin(self._mesh.cuts, self._mesh.kinks)
        widths, reach = np.diff(cuts) * self._scale / spacing, _WIDE / 2 * spacing / self._scale
        # Two of the first cuts may happen to lie close together.
        widths[1:-1] = np.maximum(widths[1:-1], np.minimum(widths[:-2], widths[2:]))
        is_smooth = widths >= _WIDE
        # A panel that ends at a quantile may be far narrower than its density needs.
        some = np.flatnonzero(~is_smooth & (widths > _SEVERAL))
        middle = (cuts[some] + cuts[some + 1]) / 2
        whole, halves = _whole_and_halves(self._mesh.law, middle - reach, middle, middle + reach)
        is_smooth[some] = np.abs(whole - halves) < _TOLERANCE + 8 * EPS * np.abs(whole)
        is_sharp = ~is_smooth | is_kink[1:] | is_kink[:-1]
        is_sharp &= (cuts[1:] >= self._cuts[0]) & (cuts[:-1] <= self._cuts[-1])
        low, high = cuts[:-1][is_sharp].min(initial=np.inf), cuts[1:][is_sharp].max(initial=-np.inf)
        return self._loc + self._scale * low, self._loc + self._scale * high

    def _panels(self, tilt: float) -> tuple[Bools, Floats]:
        """Whether each matters under the tilt, and how much its tilted log-density changes."""
        cuts, rate = self._cuts, tilt * self._scale
        heights = self._logs.max(axis=1) + np.maximum(rate * cuts[1:], rate * cuts[:-1])
        least = self.tilted(tilt)[0] - tilt * self._loc + _NEGLIGIBLE
        falls = np.nan_to_num(np.abs(self._logs[:, -1] - self._logs[:, 0]), posinf=0)
        return heights > least - math.log(max(self.times, 1)), falls + abs(rate) * np.diff(cuts)

    def on_circle(self, circle: Circle) -> Density:
        """Panels that matter are split, until their nodes follow the tilt."""
        if circle.tilt == self._tilt:
            return self
        is_felt, falls = self._panels(circle.tilt)
        counts = np.where(is_felt, np.ceil(falls / _FALL).clip(1, 1000), 1).astype(np.intp)
        Budget(_MAX_SPLIT).require(counts.sum())
        (panel, rank), cuts, finer = expand(counts), self._cuts, copy.copy(self)
        finer._tilt = circle.tilt
        if len(panel) > len(counts):
            shares = rank / counts[panel]
            finer._cut_at(np.append(cuts[panel] + np.diff(cuts)[panel] * shares, cuts[-1]))
        return finer

    def on_points(self, circle: Circle) -> tuple[float, int, Floats]:
        assert circle.spacing is not None
        (log_total, tilted), spacing = self.tilted(circle.tilt), circle.spacing
        mode, reach = self.y[tilted.argmax()] / spacing, _REACH * circle.size
        # From here on, places are in spacings from the point `origin`, which keeps their digits.
        origin, step = round(mode), spacing / self._scale
        zero = (origin * spacing - self._loc) / self._scale
        is_felt, falls = self._panels(circle.tilt)
        places = (self._cuts - zero) / step
        is_felt &= (places[1:] > -reach) & (places[:-1] < reach)
        start = -math.ceil(reach) - len(STENCIL)
        masses = np.zeros(1 - 2 * start)

        def tilt(place: Floats, logs: Floats) -> Floats:
            logs = logs + circle.tilt * spacing * (place + origin) - log_total - self._log_norm
            return np.exp(logs)

        def spread(place: Floats, logs: Floats) -> None:
            is_near = np.abs(place) <= reach
            place, whole = place[is_near], np.floor(place[is_near])
            weights = tilt(place, logs[is_near]) * lagrange_weights(place - whole)
            points = whole.astype(np.intp) + (STENCIL[:, None] - start)
            first = points.min(initial=len(masses))
            added = np.bincount(points.ravel() - first, weights.ravel())
            masses[first : first + len(added)] += added

        runs = self._smooth_runs(places.clip(-reach, reach), is_felt, falls / np.diff(places))
        for nodes, logs in self._across_cells(zero, step, reach, is_felt, runs):
            spread((nodes.ravel() - zero) / step, logs.ravel())
        for first, last in runs:
            points = np.arange(first, last + 1.0)
            logs = self._mesh.law.logpdf(zero + step * points) + math.log(step)
            masses[first - start : last + 1 - start] = tilt(points, logs)
        spread(self._atoms[0] / spacing - origin, self._atoms[1])
        is_held = masses != 0
        first, last = int(is_held.argmax()), len(masses) - 1 - int(is_held[::-1].argmax())
        return log_total, origin + start + first, masses[first : last + 1] / masses.sum()

    def _smooth_runs(self, places: Floats, is_felt: Bools, slopes: Floats) -> list[list[int]]:
        """The first and last points of the stretches in which the density is only sampled."""
        is_smooth = is_felt & (np.diff(places) >= _WIDE) & (slopes <= _GENTLE)
        is_joined = is_smooth[1:] & is_smooth[:-1]
        is_joined &= ~np.isin(self._cuts[1:-1], self._mesh.kinks)
        starts = places[:-1][is_smooth & ~np.append(False, is_joined)]
        stops = places[1:][is_smooth & ~np.append(is_joined, False)]
        return np.array([np.ceil(starts) + 3, np.floor(stops) - 3], dtype=np.intp).T.tolist()

    def _across_cells(
        self, zero: float, step: float, reach: float, is_felt: Bools, runs: list[list[int]]
    ) -> Iterator[tuple[Floats, Floats]]:
        """Nodes and log masses for all that bears on points outside the `runs`."""
        cuts, places = self._cuts, ((self._cuts - zero) / step).clip(-reach, reach)
        felt = np.flatnonzero(is_felt)
        if not len(felt):
            return
        inner = [end for first, last in runs for end in (first + 3, last - 3)]
        ends = [math.floor(places[felt[0]]), *inner, math.ceil(places[felt[-1] + 1])]
        lines = [np.arange(a, b + 1) for a, b in zip(ends[::2], ends[1::2], strict=True)]
        finer = np.union1d(cuts, (zero + step * np.concatenate(lines)).clip(cuts[0], cuts[-1]))
        left, right = finer[:-1], finer[1:]
        panel = cuts.searchsorted(left, "right") - 1
        is_wanted = is_felt[panel] & (right - left < 1.5 * step)
        is_plain = (np.diff(cuts) > _SEVERAL * step)[panel] & is_wanted
        for some in _in_batches(is_plain):
            widths = (right[some] - left[some])[:, None]
            nodes = left[some, None] + widths * _FEW_NODES
            yield nodes, self._mesh.law.logpdf(nodes) + np.log(widths * _FEW_WEIGHTS)
        for some in _in_batches(is_wanted & ~is_plain):
            yield self._mesh.masses(left[some], right[some])


def _in_batches(is_chosen: Bools) -> list[Ints]:
    index = np.flatnonzero(is_chosen)
    return [index[start : start + _BATCH] for start in range(0, len(index), _BATCH)]
