"""The tail of a sum at one threshold and just under it, as a short Fourier series."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._model.term import Term
from ..._numerics.arrays import EPS, Floats
from ..._numerics.waves import SHARPNESS, Line, Numbers, exponential_sums, taper
from .spectrum import Spectrum, UnsuitableError
from .transform import Transform, of_sum

#: The real rates that are tried, in units of one over the span.
_LADDER = 400
#: A rate may leave the Chernoff bound this far above its least, if the series is then shorter.
_SACRIFICE = 3.5
#: What aliasing may add, in the log of the Chernoff bound.
_ALIASING = -35.0
#: A cutoff is a normal tail, which is 1 and 0 this many widths left and right of its centre.
_FLAT, _FADED = 6.8, 9.0
#: A series holds from its threshold down by this share of the span.
RANGE = 0.12
#: So small a change has a linear effect.
_NUDGE = 1e-20
#: Past this many over its width, a cutoff has no frequencies that matter.
_CUTOFF_BAND = 7.2
#: The share by which the frequencies that are kept whole go past those that should be enough.
_CHECKED = 0.15
#: The taper hides all that is further from the threshold than this share of the span.
_SEEN = 0.7
_MAX_FREQUENCIES = 6000


class Series(NamedTuple):
    """At ``threshold + step``, a tail is ``base + (waves @ exp(-rates * step)).real``."""

    rates: Numbers
    waves: Numbers
    #: Waves that give what a lower cutoff in frequency would change.
    doubt: Numbers
    #: The absolute error of each wave.
    errors: Floats
    base: float = 0.0
    base_error: float = 0.0

    def at(self, step: float) -> tuple[float, float, float]:
        """The tail, its slope and its absolute error."""
        factors = np.exp(-step * self.rates) if step else np.ones(len(self.rates))
        # The modulus, unlike the real part, is never small by chance.
        error = 10 * abs(self.doubt @ factors) + np.linalg.norm(self.errors * np.abs(factors))
        slope = -((self.waves * self.rates) @ factors).real
        tail = self.base + (self.waves @ factors).real
        return float(tail), float(slope), float(self.base_error + error)


class _Part(NamedTuple):
    """A term under a cutoff."""

    x: Floats
    weight: Floats
    #: The mass over the cutoff.
    over: float
    #: The weights between this cutoff and a higher one.
    band: Floats | None

    def weights(self) -> Floats:
        return self.weight if self.band is None else self.weight + self.band

    def on(self, line: Line) -> tuple[Transform, Floats, Floats | float]:
        """The transform; relative to it, the rounding errors of the weights and of the band."""
        whole, excess, error = exponential_sums(self.x, self.weight, line)
        excess, size = excess - self.over, np.abs(whole)
        log = special.log1p(excess)
        if (small := size < 0.5).any():
            log[small] = np.log(whole[small])
        if self.band is None:
            return Transform(log), error / size, 0
        more, _, further = exponential_sums(self.x, self.band, line)
        return Transform(log, special.log1p(more / whole)), error / size, further / size


class Inversion:
    """One tail of the sum near the threshold u."""

    def __init__(self, spectrum: Spectrum, u: float, upper: bool) -> None:
        if not 1e-250 < u < 1e250:
            raise UnsuitableError
        self.spectrum, self.u, self.upper = spectrum, u, upper
        #: A term past this takes the sum past u.
        self.span = u - spectrum.floor(u, upper)
        if not self.span > 0:
            raise UnsuitableError
        self.width = self.span / _widths_in_span(spectrum.jumps(self.span) if upper else 0)
        self.top = self.span + _FLAT * self.width
        self.end = self.top + _FADED * self.width
        #: The frequencies up to this one are kept whole.
        self.passed = _CUTOFF_BAND / self.width
        self.is_broad = spectrum.is_broad(u, self.span, self.passed)
        if not self.is_broad:
            self.passed = spectrum.enough_frequency(self.passed, self.end)
        #: Those in a further band tell if that was enough, and those in a last one are tapered.
        self.checked, self.tapered = _CHECKED * self.passed, 2 * SHARPNESS / (_SEEN * self.span)
        rate = self.passed + self.checked + self.tapered
        self.rules = {term: nodes.rule(self.end, rate) for term, nodes in spectrum.nodes.items()}

    def series(self, cuts: tuple[float, ...] = ()) -> Series:
        """The tail, summed over bands for the largest term; `cuts` are shares of the span."""
        spectrum, centres = self.spectrum, [*(cut * self.span for cut in cuts), self.top]
        under = self._parts(None, self.top)
        bands = [self._parts(None, centres[0]) if cuts else under]
        bands += [self._parts(low, high) for low, high in pairwise(centres)]
        rates, waves, doubt, errors = map(
            np.concatenate, zip(*map(self._invert, bands), strict=True)
        )
        total = Series(rates, waves, doubt, errors)
        lost = sum(n * spectrum.nodes[term].lost for term, n in spectrum.copies.items())
        if not self.upper:
            return total._replace(base_error=lost)
        terms = {term: Transform(np.log1p([-part.over])) for term, part in under.items()}
        large = -math.expm1(of_sum(spectrum.model, terms, np.zeros(1)).log[0])
        return total._replace(base=large, base_error=lost + 1e-12 * large)

    def noise(self, tail: float, slope: float) -> float:
        """What errors in the densities add: they move the mean, and the chance of large terms."""
        nodes, copies = self.spectrum.nodes, self.spectrum.copies
        typical = max(each.typical_noise(self.span, -slope / tail) for each in nodes.values())
        large = max(each.noise_in(copies[term], 2 * tail) for term, each in nodes.items())
        return typical * self.u * abs(slope) + large

    def _parts(self, low: float | None, high: float) -> dict[Term, _Part]:
        """The terms, for the event that the largest of them lies between two cutoffs."""
        parts = {}
        for term, (x, mass, rest) in self.rules.items():
            first = (x - (high if low is None else low)) / self.width
            over, under, band = special.ndtr(first), special.ndtr(-first), None
            if low is not None:
                second = (x - high) / self.width
                # Each form of the difference keeps its digits on one side.
                left, right = over - special.ndtr(second), special.ndtr(-second) - under
                band = mass * np.where(first + second < 0, left, right)
            parts[term] = _Part(x, mass * under, rest + float(mass @ over), band)
        return parts

    def _invert(self, parts: dict[Term, _Part]) -> tuple[Numbers, Numbers, Numbers, Floats]:
        """The arrays of a `Series`."""
        sign = 1 if self.upper else -1
        ladder = Line(0, sign / self.span, _LADDER)
        rates, terms = ladder.points(), {term: part.on(ladder)[0] for term, part in parts.items()}
        log, gain = of_sum(self.spectrum.model, terms, rates)
        bound = log if gain is None else log + np.log(np.expm1(gain))
        rate, period, level = _contour(rates, bound - rates * self.u)
        ripple = -math.inf
        if not self.is_broad:
            rules = {term: (part.x, part.weights()) for term, part in parts.items()}
            if not (ripple := self.spectrum.ripple(rules, rate, self.passed, self.end)) < -20:
                raise UnsuitableError
        # With few bits in the phase of the first wave, all its multiples are exact.
        turn = float(np.float32(2 * math.pi * self.u / (period + RANGE * self.span)))
        step = turn / self.u
        passed, checked, tapered = (
            math.ceil(band / step) for band in (self.passed, self.checked, self.tapered)
        )
        line = Line(rate, 1j * step, passed + checked + tapered)
        if line.size > _MAX_FREQUENCIES:
            raise UnsuitableError
        z = line.points()
        waves, errors = self._waves(parts, line)
        window, lower = np.ones(line.size), np.zeros(line.size)
        window[-tapered:] = lower[passed : passed + tapered] = taper(tapered)
        lower[:passed] = 1
        weights = np.exp(-1j * turn * np.arange(line.size)) * (sign * step / math.pi) / z
        weights[0] /= 2
        waves *= weights
        errors *= np.abs(weights) * window
        errors[0] += 2 * math.exp(level) * (math.exp(_ALIASING) + math.exp(ripple))
        return z, waves * window, waves * (window - lower), errors

    def _waves(self, parts: dict[Term, _Part], line: Line) -> tuple[Numbers, Floats]:
        """The transform over ``exp(line.start * u)``, and its rounding errors."""
        model, z = self.spectrum.model, line.points()
        found = {term: part.on(line) for term, part in parts.items()}
        log, gain = of_sum(model, {term: each for term, (each, _, _) in found.items()}, z)
        base = np.exp(log - line.start * self.u)
        share = 1 if gain is None else special.expm1(gain)
        size = np.abs(share)
        # An error in a term's transform acts as a little more mass would.
        nudged = {
            term: Transform(each.log, _NUDGE * (own * size + extra * (1 + size)) + 0j)
            for term, (each, own, extra) in found.items()
        }
        effect = of_sum(model, nudged, z).gain
        assert effect is not None
        relative = EPS * (4 + abs(line.start) * self.u + np.abs(log))
        return base * share, 4 * np.abs(base) * (relative * size + np.abs(effect) / _NUDGE)


def _widths_in_span(jumps: float) -> float:
    """How narrow the cutoff must be, if so many terms on average lie past it.

    The tilt is then about ``-log(jumps)`` over the span, and must grow little across the cutoff.
    With 28 widths, the cutoff's frequencies also resolve a normal bulk at any depth.
    """
    return max(4 - 1.2 * math.log(jumps), 28) if jumps > 1e-52 else 28


def _contour(rates: Floats, bound: Floats) -> tuple[float, float, float]:
    """The rate, the shortest period that keeps aliasing out of sight, and the log bound there.

    The copies of the tail a period to either side are under Chernoff's bounds at the other rates.
    """
    bound = np.where(np.isfinite(bound), bound, np.inf)
    good = 1 + np.flatnonzero(bound[1:] <= bound[1:].min() + _SACRIFICE)
    good = good[:: -(-len(good) // 8)]
    periods = (bound - bound[good, None] - _ALIASING) / np.abs(rates - rates[good, None])
    after = np.arange(len(rates)) > good[:, None]
    period = np.maximum(
        np.where(after, periods, np.inf).min(axis=1), np.where(after, np.inf, periods).min(axis=1)
    )
    best = int(period.argmin())
    if not 0 < period[best] < math.inf:
        raise UnsuitableError
    return float(rates[good[best]]), float(period[best]), float(bound[good[best]])
