"""Sums of exponentials at evenly spaced rates, as matrix products."""

from __future__ import annotations

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .arrays import EPS, Floats

#: Real or complex.
Numbers = NDArray[Any]

_TAYLOR_TERMS = 19
_INVERSE_FACTORIALS = 1 / np.arange(1.0, _TAYLOR_TERMS).cumprod()
#: The side lobes of a taper are ``exp(-SHARPNESS)``.
SHARPNESS = 34.0


class Line(NamedTuple):
    """The points ``start + k * step``, for k from 0 to ``size - 1``."""

    start: float
    step: complex | float
    size: int

    def points(self) -> Numbers:
        return self.start + self.step * np.arange(self.size)

    def radius(self) -> float:
        return max(abs(self.start), abs(self.start + self.step * (self.size - 1)))


def powers(base: Numbers, size: int) -> Numbers:
    """Rows of ``base**k`` for k under `size`."""
    rows = np.empty((size, len(base)), dtype=base.dtype)
    rows[0], known = 1, 1
    while known < size:
        more = min(known, size - known)
        np.multiply(rows[:more], base, out=rows[known : known + more])
        known += more
        base = base * base
    return rows


class Sums(NamedTuple):
    """For each z of a line."""

    #: ``weight @ exp(z * x)``, and the same with ``expm1``.
    whole: Numbers
    excess: Numbers
    #: The rounding error of the smaller of the two, beyond a relative one.
    error: Floats


def exponential_sums(x: Floats, weight: Floats, line: Line) -> Sums:
    """For x and weights that are not negative."""
    radius = line.radius()
    small = x * radius <= 1
    # Many copies of a term magnify its rounding errors, so the small x must not be lost in a 1.
    moments = powers(x[small] * radius, _TAYLOR_TERMS)[1:] @ weight[small]
    sums = (moments * _INVERSE_FACTORIALS) @ powers(line.points() / radius, _TAYLOR_TERMS)[1:]
    x, weight, in_small = x[~small], weight[~small], weight[small].sum()
    # With k = block * i + j, each exponential is a product of two from short lists.
    block = math.isqrt(line.size) + 1
    fine = powers(np.exp(line.step * x), block)
    coarse = powers(np.exp(line.step * block * x), -(-line.size // block))
    coarse *= weight * np.exp(line.start * x)
    large = (coarse @ fine.T).ravel()[: line.size]
    # The error of a power grows with the exponent.
    error = EPS * (abs(large[0]) * (2 + np.arange(line.size) / 4) + np.abs(sums))
    return Sums(sums + large + in_small, sums + (large - weight.sum()), error)


@cache
def taper(size: int) -> Floats:
    """A smooth fall from 1 to 0, whose kernel is nearly as short as any can be."""
    t = np.linspace(-1, 1, size)
    fall = np.exp(SHARPNESS * (np.sqrt(1 - t * t) - 1)).cumsum()[::-1]
    return fall / fall[0]
