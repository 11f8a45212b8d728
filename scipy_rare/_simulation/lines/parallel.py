"""Parallel lines, for lognormal terms: the normal law along each line is integrated exactly."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._numerics.arrays import Floats
from .bundle import Bundle, Event, log_difference, normalised
from .crossings import interval, last_crossing, level_and_slope, log_total, shares_of
from .design import lower_design, unit, upper_design
from .frames import curvature, symmetric_root, transverse_basis

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
#: The normal tail beyond ``sqrt(t**2 + _FAR)`` is under 1e-13 of that beyond t.
_FAR = 60.0
#: On a shoulder of the event the curvature suggests no finite variance.
_WIDEST = 2.5
#: Too wide a law costs a little and too narrow a one a lot, so the curvature is overstated in the
#: upper tail and understated in the lower: by this share, unless it adds up over many dimensions.
_CAUTION = 0.3


class Split(NamedTuple):
    """Smooth weights that add up to 1, in proportion to ``exp(centres @ z + log_priors)``."""

    centres: Floats
    log_priors: Floats


class _Trace(NamedTuple):
    """What one set of lines found."""

    across: Floats
    offsets: Floats
    #: The last crossing, and the log of the normal mass in the event.
    high: Floats
    log_mass: Floats
    log_values: Floats
    #: The logs of the split's weights, up to a constant, at the point drawn on each line.
    scores: Floats | None


class Aim(NamedTuple):
    """Where the lines of a bundle should go."""

    direction: Floats
    #: The mean of z in the bundle's part of the event.
    centre: Floats
    shares: Floats
    #: How fast the log of a line's mass grows with the log of the sum.
    gain: float


class ParallelLines:
    """Lines of one direction through normal points, whose covariance is fitted if `framed`."""

    def __init__(self, event: Event, split: Split, index: int, aim: Aim, framed: bool) -> None:
        self.event, self.split, self.index, self.aim = event, split, index, aim
        self.direction = aim.direction
        self.guess = float(aim.centre @ aim.direction)
        self.shift = aim.centre - self.guess * aim.direction
        self.slopes = (event.factor @ aim.direction)[:, None]
        self.frame, self.log_volume = _frame(event, aim) if framed else (None, 0.0)

    def log_values(self, uniforms: Floats) -> Floats:
        return self._trace(uniforms).log_values

    def refitted(self, uniforms: Floats) -> tuple[Bundle, Floats]:
        trace = self._trace(uniforms)
        crossed = np.isfinite(trace.high + trace.log_values)
        if not crossed.any():
            return self, trace.log_values
        aim = self._aim(trace, np.where(crossed, trace.log_values, -np.inf))
        if not all(np.isfinite(part).all() for part in aim):
            return self, trace.log_values
        framed = self.frame is not None
        return ParallelLines(self.event, self.split, self.index, aim, framed), trace.log_values

    def _across(self, normals: Floats) -> tuple[Floats, Floats]:
        """Points across the direction, and the logs of their likelihood ratios."""
        if self.frame is None:
            across = normals - np.outer(self.direction, self.direction @ normals)
            drawn = np.einsum("ij,ij->j", across, across)
        else:
            across, drawn = self.frame @ normals, np.einsum("ij,ij->j", normals, normals)
        across += self.shift[:, None]
        return across, self.log_volume + (drawn - np.einsum("ij,ij->j", across, across)) / 2

    def _trace(self, uniforms: Floats) -> _Trace:
        event, rank = self.event, len(self.direction)
        across, log_ratio = self._across(special.ndtri(uniforms[1 : rank + (self.frame is None)]))
        offsets = event.factor @ across
        offsets += event.offsets[:, None]
        high = last_crossing(offsets, self.slopes, self.guess)
        start = -np.sqrt(np.where(np.isfinite(high), high, 0) ** 2 + _FAR)
        low, high = interval(offsets, self.slopes, high, start)
        # Each piece of a line is the log of its mass, and a point drawn from it.
        shared = len(self.split.log_priors) > 1
        ends = [(1, high), *([(-1, low)] if (low > -np.inf).any() else [])]
        if event.density:
            pieces = [(self._log_flux(offsets, end), end) for _, end in ends]
            log_mass = _log_between(low, high) if not event.upper else special.log_ndtr(-high)
        elif event.upper:
            masses = [(way, special.log_ndtr(-way * end)) for way, end in ends]
            log_level = np.log(uniforms[0])
            pieces = [
                (log, -way * special.ndtri_exp(log + log_level) if shared else high)
                for way, log in masses
            ]
            log_mass = masses[0][1]
        else:
            log_mass = _log_between(low, high)
            pieces = [(log_mass, high)]
        logs, scores = [log for log, _ in pieces], []
        if shared:
            base = self.split.centres @ across + self.split.log_priors[:, None]
            rates = (self.split.centres @ self.direction)[:, None]
            scores = [base + rates * np.where(np.isfinite(t), t, 0) for _, t in pieces]
            logs = [log + s[self.index] - log_total(s) for log, s in zip(logs, scores, strict=True)]
        log_values = log_ratio + (np.logaddexp(*logs) if len(logs) > 1 else logs[0])
        return _Trace(across, offsets, high, log_mass, log_values, scores[0] if shared else None)

    def _log_flux(self, offsets: Floats, end: Floats) -> Floats:
        """What a crossing adds to the density of the log of the sum."""
        slope = level_and_slope(offsets, self.slopes, end)[1]
        log = -(end**2) / 2 - _LOG_ROOT_TWO_PI - np.log(np.abs(slope))
        return np.where(np.isfinite(end), log, -np.inf)

    def _aim(self, trace: _Trace, logs: Floats) -> Aim:
        """By Stein's identity the mean of z is a mean of gradients, which is far less noisy."""
        event, weights = self.event, normalised(logs)
        used = weights > 0
        weights, t = weights[used], trace.high[used]
        shares = shares_of(trace.offsets[:, used] + self.slopes * t)
        hazard = np.exp(np.minimum(-(t**2) / 2 - _LOG_ROOT_TWO_PI - trace.log_mass[used], 700))
        hazard = np.minimum(hazard, np.abs(t) + 2)
        slope = self.slopes[:, 0] @ shares
        # A line that is nearly a tangent must not decide alone.
        gains = weights * hazard / np.maximum(slope, weights @ slope / 4)
        gain = float(gains.sum())
        shares = shares @ gains / gain
        gradient = shares @ event.factor
        centre = gain * gradient * (1 if event.upper else -1)
        if trace.scores is not None:
            rivals = shares_of(trace.scores[:, used]) @ weights
            centre += self.split.centres[self.index] - rivals @ self.split.centres
        if not event.upper and self.frame is not None:
            # Here gradients overshoot by the curvature; a Newton step from the mean undoes that.
            mean = trace.across[:, used] @ weights
            along = (centre @ self.direction) * self.direction
            centre = along + mean + self.frame @ ((centre - mean) @ self.frame)
        return Aim(unit(gradient[:, None])[:, 0], centre, shares, gain)


def parallel_bundles(event: Event, frames: int) -> list[Bundle]:
    """A bundle for each design point; the first `frames` of them get a fitted covariance."""
    if event.upper:
        design = upper_design(event.offsets, event.factor, 1.0, lambda t: special.log_ndtr(-t))
    else:
        design = lower_design(event.offsets, event.factor, 1.0)
    centres = np.ascontiguousarray((design.directions * design.distances).T)
    split = Split(centres, -(design.distances**2))
    steepness = np.linalg.norm(design.shares.T @ event.factor, axis=1)
    gains = np.abs(design.distances) / np.maximum(steepness, 1e-6 * np.abs(event.factor).max())
    aims = map(Aim, design.directions.T, centres, design.shares.T, gains)
    return [ParallelLines(event, split, k, aim, k < frames) for k, aim in enumerate(aims)]


def _frame(event: Event, aim: Aim) -> tuple[Floats, float]:
    """The map from normals to points across the lines, by Laplace's method, and its log-volume."""
    basis = transverse_basis(event.factor, aim.direction, aim.shares)
    bends, axes = np.linalg.eigh(curvature(event.factor @ basis, aim.shares))
    bends = aim.gain * np.maximum(bends, 0)
    if event.upper:
        bends = np.minimum(bends, 1 - 1 / _WIDEST)
        caution = _CAUTION / max(float(np.linalg.norm(bends / (1 - bends))), 1)
        precisions = np.maximum(1 - (1 + caution) * bends, 1 / _WIDEST)
    else:
        caution = _CAUTION / max(float(np.linalg.norm(bends / (1 + bends))) / 2, 1)
        precisions = 1 + (1 - caution) * bends
    root, log_volume = symmetric_root(axes, 1 / precisions)
    return basis @ root, log_volume


def _log_between(low: Floats, high: Floats) -> Floats:
    """The log of the normal mass between two points, from the nearer tail."""
    if not (low > -np.inf).any():
        return np.asarray(special.log_ndtr(high))
    right = low > 0
    inner, outer = np.where(right, -low, high), np.where(right, -high, low)
    return log_difference(special.log_ndtr(inner), special.log_ndtr(outer))
