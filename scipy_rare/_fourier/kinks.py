"""Thresholds next to a kink, or on an atom.

The taper blurs each monomial of `expansion` near its own position, and nowhere else. So the blurred
monomial is taken out of the window's table near there, and the monomial itself is put back, which
is inverted at its own distance from the threshold, on a ladder of ever finer grids. At the distance
0 it is the atom's mass.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._numerics.arrays import EPS, Floats, Ints, expand, sum_by_group
from . import ripple, samples, tapers
from .delays import DAMPING, Delayed, Delays
from .expansion import WEAKEST, Expansion, TooManyError, expand_in_delays
from .grid import Complexes, Grid, inverse_turns
from .kernels import ORDERS, SIGNS, Function
from .spectrum import Spectrum
from .table import (
    HALF_STENCIL,
    INTERPOLATION_ERROR,
    LAST_COEFFICIENT,
    STENCIL,
    Reading,
    Table,
    to_powers,
    widened,
)
from .tapers import OVERSAMPLING, REACH

#: The period of the first rung, in the window's panels. So many of its waves make the blurred kink.
_LOCAL_WAVES = 8 * REACH
#: The most steps of one term, and the most numbers in the transforms of all monomials.
_MAX_STEPS, _MAX_SIZE = 16, 1 << 20
#: A monomial costs as much as so many waves; with more monomials, more waves are tried first.
_WAVES_PER_MONOMIAL = 10
#: The fewest waves of a rung.
_RUNG_WAVES = 1024
#: A step nearer to 0 than so many panels is left in the first, if a sum has so many of it. Its
#: multiples would be too many, and all but the first few are too smooth to matter.
_NEAR_ZERO, _FREQUENT = 8, 12
#: Pairs of a threshold and a kink that are held in memory at once.
_PAIRS = 1 << 16
#: Where terms were moved, positions are only known to this share of the offset and the threshold.
_MOVED = 4 * EPS
#: The period of a rung, as a multiple of its greatest distance, and the ratio of two rungs.
_RUNG_PERIOD, _RUNG_RATIO = 5, 8
#: Gives the term with some index, taken apart at some positions.
DelaysOf = Callable[[int, tuple[float, ...]], Delays]


class Series(NamedTuple):
    """One row for each kink, of one function on one grid."""

    terms: Complexes
    #: The error of a sum of the terms, which grows with the undamping, and one that does not.
    rounding: Floats
    alias: Floats


class Rung:
    """The monomials on one grid, each summed at the borders of its panels when first read."""

    def __init__(self, grid: Grid, series: Series, comb: Floats, function: Function) -> None:
        self._grid, self._comb, self._safety = grid, comb, tapers.SAFETY[function]
        self.series = series
        self._series, self._rounding, self._alias = series
        self._values, self._errors = np.empty((2, len(self._series), len(comb)))
        self._is_summed = np.zeros(len(self._series), dtype=bool)

    def _sum(self, kinks: Ints) -> None:
        waves, series, count = self._grid.waves, self._series[kinks], len(self._comb)
        growth = np.exp(DAMPING / waves * np.arange(count))
        sums, differences = tapers.coarsely(series * tapers.tapers(waves)[:, None])[..., :count]
        errors = self._safety * np.abs(differences) + self._rounding[kinks, None]
        errors += self._comb * np.abs(series).sum(axis=1)[:, None]
        self._values[kinks], self._errors[kinks, :-1] = sums.real * growth, widened(errors * growth)
        self._is_summed[kinks] = True

    def read(self, kink: Ints, distance: Floats) -> tuple[Floats, Floats]:
        """Values and their errors."""
        is_wanted = np.bincount(kink, minlength=len(self._series)) > 0
        if len(missing := (is_wanted & ~self._is_summed).nonzero()[0]):
            self._sum(missing)
        place = distance / self._grid.width
        panel = place.astype(np.intp)
        around = self._values[kink[:, None], panel[:, None] + (STENCIL + 0.5).astype(np.intp)]
        # Barycentric interpolation; the offset keeps a node from dividing by zero.
        weights = LAST_COEFFICIENT / ((place - panel - 0.5)[:, None] - STENCIL + 1e-200)
        weights /= np.vecdot(weights, np.ones(len(STENCIL)))[:, None]
        roughness = INTERPOLATION_ERROR * np.abs(np.vecdot(around, LAST_COEFFICIENT))
        return np.vecdot(around, weights), self._errors[kink, panel] + self._alias[kink] + roughness


class Kinks:
    """The monomials that lie within reach of a window, merged by position."""

    def __init__(self, spectrum: Spectrum, delays_of: DelaysOf) -> None:
        self.tree, self.window, self.damping = spectrum.tree, spectrum.window, spectrum.damping
        self._spectrum, width = spectrum, spectrum.window.grid.width
        self._waves = min(max(self.window.grid.waves // 4, _RUNG_WAVES), 4 * _RUNG_WAVES)
        borders = self.window.borders
        start = self.window.origin + (borders.start - REACH) * width
        end = self.window.origin + (borders.stop + REACH) * width
        self._delays = [
            delays_of(k, self._steps_of(term, end)) for k, term in enumerate(spectrum.terms)
        ]
        if all(len(delays.steps) == 1 for delays in self._delays):
            raise TooManyError
        self._local_terms = [delays.on(self._grid(0)) for delays in self._delays]
        leaves = [self._leaf(index, end) for index in range(len(self._delays))]
        most = min(_MAX_SIZE // self._waves, self.window.grid.waves // _WAVES_PER_MONOMIAL)
        self._expansion = found = expand_in_delays(self.tree, leaves, end, most)
        is_strong = np.log(found.strength / WEAKEST) > found.log_mass
        rows = np.flatnonzero(is_strong & (found.position > max(start, 0)))
        self._rows = rows[found.position[rows].argsort()]
        position = found.position[self._rows].astype(np.float64)
        self._firsts = np.flatnonzero(np.diff(position, prepend=0))
        self.position = position[self._firsts]
        #: The panel of the window's grid in which each lies.
        self.panel = np.floor((self.position - self.window.origin) / width).astype(np.intp)
        self._rungs: dict[tuple[int, Function], Rung] = {}

    @classmethod
    def near(cls, spectrum: Spectrum, delays_of: DelaysOf) -> Kinks | None:
        """None if there are none, or too many."""
        try:
            kinks = cls(spectrum, delays_of)
        except TooManyError:
            return None
        return kinks if len(kinks.position) else None

    def _steps_of(self, term: samples.TermSamples, end: float) -> tuple[float, ...]:
        positions = [at for at in term.law.step_positions() if at <= end]
        if len(positions) > _MAX_STEPS:
            raise TooManyError
        near = _NEAR_ZERO * self.window.grid.width
        if positions and positions[0] < near:
            felt = term.rough.mass[(term.rough.position > 0) & (term.rough.position < 2 * near)]
            if felt.sum() * term.crowd.size > _FREQUENT:
                positions = [at for at in positions if at >= near]
        return tuple(positions)

    def _leaf(self, index: int, end: float) -> Expansion:
        positions, rows = self._delays[index].positions, self._local_terms[index].rows
        strength = np.abs(rows[:, _LOCAL_WAVES // 3 : _LOCAL_WAVES]).max(axis=1)
        mass = self._spectrum.on_real_axis(index, np.array([self._spectrum.contour.real]))
        tilted = np.exp(np.log(strength) - self.damping * positions)
        return Expansion(
            positions.astype(np.longdouble), tilted, float(mass.log[0]), lambda terms: terms[index]
        )

    def _merged(self, terms: list[Any]) -> Any:
        rows = self._expansion.evaluate(terms)[self._rows]
        return rows if len(rows) == len(self._firsts) else np.add.reduceat(rows, self._firsts)

    @cached_property
    def atoms(self) -> Floats:
        """The mass at each position."""
        return self._merged([delays.atoms[:, None] for delays in self._delays])[:, 0]

    def _series(self, terms: list[Delayed], grid: Grid, function: Function) -> Series:
        order = ORDERS[function]
        # The first column is for the variations: no monomial's tail exceeds its own.
        merged = self._merged([np.hstack([term.variations, term.rows]) for term in terms])
        unit = grid.period ** (order - 1)
        series = merged[:, 1:] * (
            SIGNS[function] * unit * inverse_turns(DAMPING, grid.waves)[0] ** order
        )
        alias = np.abs(merged[:, 0]) * math.exp(-DAMPING) * unit * (2 if order else 2 * grid.waves)
        # The series are largest at their start, or else flat.
        sizes = np.abs(series[:, :4]).max(axis=1) + np.abs(series[:, :: grid.waves // 16]).max(
            axis=1
        )
        noise = (
            3 * EPS * (4 + sum(self.tree.occurrences) ** 0.5) * (1 if order else grid.waves**0.5)
        )
        return Series(series, noise * sizes, alias)

    def subtract(
        self, function: Function, powers: Floats, difference: Complexes, log_scale: float
    ) -> Floats:
        """Take the blurred monomials out of a table's `powers` and `difference`; give the error."""
        window, (series, rounding, alias) = self.window, self._rung(0, function).series
        local = Grid(self._grid(0).period, _LOCAL_WAVES, 0)
        contour = DAMPING / local.period
        # The window's taper is analytic in s, and so can be followed to this grid's contour.
        shift = (contour - self.damping) * local.width / (2j * math.pi)
        taper, excess = tapers.shifted_tapers(local.waves, shift)
        past_border = self.position - window.origin - self.panel * local.width
        delays = np.exp(-past_border[:, None] * local.frequencies(contour) - log_scale)
        series = series[:, : local.waves] * delays
        reach = REACH * OVERSAMPLING
        cells = np.arange(-reach - HALF_STENCIL + 1, reach + HALF_STENCIL)
        growth = np.exp(cells * (contour * local.width / OVERSAMPLING))
        blurred = to_powers(tapers.finely(series * taper)[:, cells] * growth)
        near = np.arange(-REACH, REACH + 1)
        growth = np.exp(near * (contour * local.width))
        differences = tapers.coarsely(series * excess)[:, near] * growth
        own_errors = rounding[:, None] * growth + alias[:, None]
        own_errors *= np.abs(taper).max() / 2 * math.exp(-max(log_scale, -700))
        errors, borders = np.zeros(len(difference)), window.borders
        for k, middle in enumerate((self.panel - borders.start).tolist()):
            start, stop = max(middle - REACH, 0), min(middle + REACH, len(borders) - 1)
            if start < stop:
                own = slice(start - middle + REACH, stop - middle + REACH + 1)
                difference[start : stop + 1] -= differences[k, own]
                errors[start : stop + 1] += own_errors[k, own]
                powers[:, start * OVERSAMPLING : stop * OVERSAMPLING] -= blurred[
                    k, :, own.start * OVERSAMPLING : (own.stop - 1) * OVERSAMPLING
                ]
        return errors

    def log_ripple(self, x: Floats) -> Floats:
        """A bound on the ripple that is left: of monomials out of reach, and of dropped ones.

        Rough masses at a step are moved to 0, so that their sum measures the distance from a kink.
        """
        width, undelayed, delayed = self.window.grid.width, [], []
        for delays, (rough, _) in zip(self._delays, self._spectrum.rough_terms, strict=True):
            step = delays.positions[delays.positions.searchsorted(rough.position + 2 * width) - 1]
            is_moved = (step > 0) & (rough.position - step < 3 * width)
            moved = np.minimum(step, rough.position) * is_moved
            mass = np.exp(np.log(rough.mass) - self.damping * moved) * is_moved
            staying = ripple.Rough(rough.position, rough.mass * ~is_moved)
            undelayed.append((staying, None))
            delayed.append((staying, ripple.Rough(rough.position - moved, mass)))
        u, reach = x + self.window.origin, np.array([(REACH - 1) * width])
        from_zero = ripple.log_ripple_bound(self.tree, undelayed, width, self.damping, u)
        from_kinks = ripple.log_ripple_bound(self.tree, delayed, width, self.damping, reach)[0]
        dropped = self._expansion.log_mass + math.log(WEAKEST * len(self._delays) * 4)
        return np.logaddexp(from_zero, np.logaddexp(from_kinks, dropped)) + self.damping * u

    def _rung(self, rung: int, function: Function) -> Rung:
        if (rung, function) not in self._rungs:
            grid, waves = self._grid(rung), self._waves
            terms = [delays.on(grid) for delays in self._delays]
            distances: Floats = np.arange(waves // _RUNG_PERIOD + HALF_STENCIL + 2.0) * grid.width
            roughs = [(term.rough, None) for term in terms]
            contour = DAMPING / grid.period
            logs = ripple.log_ripple_bound(self.tree, roughs, grid.width, contour, distances)
            comb = np.exp(logs - logs[0]) if logs[0] > -math.inf else np.zeros(len(logs))
            self._rungs[rung, function] = Rung(
                grid, self._series(terms, grid, function), comb, function
            )
        return self._rungs[rung, function]

    def _grid(self, rung: int) -> Grid:
        """The first rung's cut lies twice the reach from 0, out of reach of the blurred kink."""
        period = _LOCAL_WAVES * self.window.grid.width * float(_RUNG_RATIO) ** rung
        return Grid(period, self._waves, self._waves // 4 + 2)

    def exact(self, function: Function, kink: Ints, distance: Floats) -> tuple[Floats, Floats]:
        """The monomials at distances of 0 or more from their positions, and the errors."""
        value, error = np.zeros((2, len(kink)))
        if (on := distance == 0).any():
            if function == "pdf":
                error[on] = np.inf
            elif function != "stop_loss":
                value[on] = SIGNS[function] * self.atoms[kink[on]]
                error[on] = 4 * EPS * (4 + sum(self.tree.occurrences)) * np.abs(value[on])
        top = self._grid(0).period / _RUNG_PERIOD
        rungs = np.minimum(np.ceil(np.log2(distance / top) / math.log2(_RUNG_RATIO)), 0)
        for rung in map(int, set(rungs[~on].tolist())):
            here = rungs == rung
            value[here], error[here] = self._rung(rung, function).read(kink[here], distance[here])
        return value, error


class KinkTable(Table):
    """A table less its blurred kinks, which puts the true ones back as it is read."""

    def __init__(self, table: tuple[Any, ...], kinks: Kinks, function: Function) -> None:
        super().__init__(*table)
        self.kinks, self.function = kinks, function
        self._offset = abs(float(kinks.tree.offset))

    def read(self, u: Floats) -> Reading:
        (value, error, in_table), log_scale = super().read(u), self.log_scale
        kinks, factor = self.kinks, math.exp(min(-log_scale, 700))
        panel = in_table + self.window.borders.start
        slack = _MOVED * (u + self._offset) * bool(self._offset)
        first = kinks.panel.searchsorted(panel - REACH, "right")
        counts = np.maximum(kinks.position.searchsorted(u + slack, "right") - first, 0)
        block = max(_PAIRS // max(int(counts.max()), 1), 1)
        for start in range(0, len(u), block):
            here = slice(start, start + block)
            point, rank = expand(counts[here])
            kink = first[here][point] + rank
            distance = u[here][point] - kinks.position[kink]
            distance[distance <= slack[here][point]] = 0
            values, errors = kinks.exact(self.function, kink, distance)
            errors += kinks.tree.relative_error * 4 * np.abs(values)
            value[here] += factor * sum_by_group(values, point, len(value[here]))
            error[here] += factor * sum_by_group(errors, point, len(value[here]))
        return Reading(value, error if log_scale > -700 else error + np.inf, in_table)
