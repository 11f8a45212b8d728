"""From the spectra of one window to the table of one function, with every error accounted for.

The errors are: rounding and the terms' quadrature, carried through the tree; aliases; the taper;
ripple beyond it; interpolation; the cut of the terms; and the error of the terms' own formulas.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._numerics.arrays import EPS, Floats
from . import tapers
from .contour import NOTHING, Bound
from .excess import excess_over
from .grid import Complexes, norm
from .kernels import ORDERS, SIGNS, Function
from .kinks import DelaysOf, Kinks, KinkTable
from .samples import TermSamples
from .spectrum import Spectrum, Window, cut_bound
from .table import HALF_STENCIL, INTERPOLATION_ERROR, Errors, Table, to_powers, widened
from .tapers import OVERSAMPLING
from .tree import Tree

#: A wide window caters for tails down to this; narrow ones for any.
_LOG_EVERYDAY = math.log(1e-6)
#: Standard deviations of the rounding noise that count as its bound.
_SIGMAS = 3.0
#: A part of a split that is under this share of the others is only counted as an error.
_LOG_NEGLIGIBLE = math.log(1e-14)
#: A term's tail counts as 0 under this, where floats lose their digits.
_FLUSHED = 1e-303
#: The ripple in a density is that in the tail times its frequency, which nothing bounds. This many
#: times the taper's is allowed for.
_RIPPLE_FREQUENCY = 100.0


class Sums(NamedTuple):
    """One function at the cells' borders, and its errors at those of the panels."""

    values: Floats
    #: The complex difference of the two tapers.
    difference: Complexes
    rounding: Floats
    #: What lies left of the origin.
    displaced: Floats


class Band:
    """The spectra of one window: one, or one for each stretch between the sizes of a split."""

    def __init__(
        self,
        tree: Tree,
        terms: Sequence[TermSamples],
        window: Window,
        upper: bool,
        sizes: Sequence[float],
        is_wide: bool,
    ) -> None:
        self.tree, self.terms, self.window, self.upper = tree, terms, window, upper
        borders, grid = window.borders, window.grid
        #: The borders of the panels, in periods.
        self._places = np.arange(borders.start, borders.stop) / grid.waves
        self.spectra: list[Spectrum] = []
        self._omitted, self._is_wide = NOTHING, is_wide
        log_least = _LOG_EVERYDAY if is_wide else -math.inf
        for stretch in reversed(list(pairwise([0.0, *sizes, math.inf]))):
            spectrum = Spectrum(tree, terms, window, upper, stretch)
            if not spectrum.settle(log_least, 0 if is_wide else 2):
                self.spectra = []
                break
            ceiling = spectrum.contour.ceiling
            if self.spectra and ceiling.log_at(self._places[0]) < log_least + _LOG_NEGLIGIBLE:
                self._omitted = ceiling
                break
            self.spectra.append(spectrum)
            if sizes and len(self.spectra) == 1:
                # The chance that one term is past the window is as much as the tail must have.
                high = np.array([window.origin + window.high])
                log_least = float(np.log(max(float(law.sf(high)[0]) for law in tree.terms)))
        self.is_usable = bool(self.spectra) and all(np.isfinite(s.series[2]) for s in self.spectra)

    def kinks(self, delays_of: DelaysOf) -> Kinks | None:
        """The kinks that can be taken apart near the window, if there are any and not too many."""
        return Kinks.near(self.spectra[0], delays_of) if len(self.spectra) == 1 else None

    @cached_property
    def _cut(self) -> Bound:
        if not self.window.origin:
            return NOTHING
        return cut_bound(self.tree, self.terms, self.window, self.upper)

    @cached_property
    def _log_scale(self) -> float:
        """Lower tails may lie past the range of floats."""
        if self.upper:
            return 0.0
        spectrum = self.spectra[0]
        return min(spectrum.series[2] + spectrum.contour.real * float(self._places[-1]), 0.0)

    def _bounded(self, bound: Bound, function: Function) -> Floats | float:
        """What a bound on a tail means for the function."""
        if bound.level == -math.inf:
            return 0.0
        grid, factor = self.window.grid, 1.0
        if function == "pdf":
            factor = 2 / grid.width
        elif function == "stop_loss":
            factor = grid.period / abs(bound.slope) if bound.slope else math.inf
        return np.exp(bound.log_at(self._places) - self._log_scale) * factor

    def _sums(self, spectrum: Spectrum, function: Function) -> Sums:
        grid, borders, contour = self.window.grid, self.window.borders, spectrum.contour
        series, errors, log_scale = spectrum.series
        order, turns = ORDERS[function], grid.frequencies(spectrum.damping) * grid.period
        kernel = turns**-order
        series = series * kernel * (-SIGNS[function] if self.upper else 1)
        errors = errors * np.abs(kernel)
        unit, constant = grid.period ** (order - 1), 0.0
        if function == "stop_loss":
            mean = spectrum.mean / grid.period * math.exp(-log_scale) / turns
            errors[0] += EPS * np.abs(mean)
            series += mean
            # An error in the mean is a constant from the origin on, and has aliases too.
            constant = 4 * EPS * (abs(spectrum.mean) + self.window.origin)
            constant /= abs(math.expm1(min(-contour.real, 700)))
        taper, excess = tapers.tapers(grid.waves)
        noise = (errors[0] + EPS * np.abs(series)) * taper
        rounding = _SIGMAS * norm(noise) + (errors[1] * taper).sum()
        cells = np.arange(
            borders.start * OVERSAMPLING - HALF_STENCIL + 1,
            (borders.stop - 1) * OVERSAMPLING + HALF_STENCIL,
        )
        exponents = cells * (contour.real / grid.waves / OVERSAMPLING) + (log_scale - self._log_scale)
        growth = np.exp(exponents) * unit
        values = tapers.finely(series * taper)[cells[0] : cells[-1] + 1] * growth
        at_borders = slice(HALF_STENCIL - 1, -HALF_STENCIL + 1, OVERSAMPLING)
        growth = growth[at_borders]
        exponent_error = EPS * (4 + abs(log_scale) + abs(contour.real) * self._places[-1])
        return Sums(
            values,
            tapers.coarsely(series * excess)[borders.start : borders.stop] * growth,
            rounding * growth
            + exponent_error * np.abs(values[at_borders])
            + (constant + self._bounded(contour.right, function)),
            np.zeros(len(growth)) + self._bounded(contour.left, function),
        )

    def table(self, function: Function, kinks: Kinks | None) -> Table:
        """The sf, the density or the stop-loss premium on the upper side, else cdf or density."""
        window, grid = self.window, self.window.grid
        first, *others = (self._sums(spectrum, function) for spectrum in self.spectra)
        values, difference, rounding, displaced = (
            sum(more, own) for own, *more in zip(first, *others, strict=True)
        )
        ripple_unit = (2 * math.pi * tapers.MIDDLE / grid.width) ** (1 - ORDERS[function])
        ripple_unit *= _RIPPLE_FREQUENCY if function == "pdf" else 1
        # An absolute error in the terms' tails goes as a bound that does not fall.
        doubt = self.tree.absolute_error + self.upper * _FLUSHED * sum(self.tree.occurrences)
        if doubt:
            rounding = rounding + self._bounded(Bound(math.log(doubt), 1e-9), function)
        rounding = rounding + self._bounded(self._omitted, function)
        if function == "stop_loss":
            excess, error = np.array([excess_over(law, grid.cut) for law in self.tree.terms]).T
            values = values + self.tree.weigh(excess.tolist())
            rounding = rounding + self.tree.weigh(error.tolist())
        powers = to_powers(values)

        def ripple_by(logs: list[Floats]) -> Floats:
            return widened(sum(np.exp(log - self._log_scale) for log in logs)) * ripple_unit

        ripple = ripple_by([spectrum.log_ripple_bound for spectrum in self.spectra])
        # The terms' own errors move the law a little, and change its mass.
        heights, slopes = np.abs(powers[:2, ::OVERSAMPLING])
        rough = np.zeros(len(difference))
        if kinks is not None:
            rough = kinks.subtract(function, powers, difference, self._log_scale)
            ripple = np.fmin(ripple, ripple_by([kinks.log_ripple(self._places * grid.period)]))
            slopes = np.abs(powers[1, ::OVERSAMPLING])
        reach = (window.origin + window.high) / grid.width * OVERSAMPLING
        rounding = widened(rounding) + self.tree.relative_error * (4 * heights + reach * slopes)
        last = np.abs(powers[-1])
        rough = widened(rough + tapers.SAFETY[function] * np.abs(difference))
        rough += INTERPOLATION_ERROR * np.maximum(last[::OVERSAMPLING], last[2::OVERSAMPLING])
        errors = Errors(
            rounding,
            rough,
            widened(displaced + self._bounded(self._cut, function)),
            ripple,
            lambda: ripple_by([spectrum.log_ripple for spectrum in self.spectra]),
        )
        fields = window, powers, errors, self._log_scale, self.spectra[0].contour.is_steepest and not self._is_wide
        return Table(*fields) if kinks is None else KinkTable(fields, kinks, function)
