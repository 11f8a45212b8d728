"""Sample a function on Gauss panels, and split those on which it is not a polynomial.

A panel has 16 Gauss nodes and a sample just inside each end. Its error comes from the last Legendre
coefficients, carried on at the rate at which they fall, and from the misfit at the ends. A tail is
monotone, so a spike in the density is a step in it, which one or the other must show.

The transform engine needs the samples themselves, and has no use for logs. On 256 panels of a
lognormal tail this takes a third of the time of `quadrature`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .arrays import EPS, Bools, Floats, Ints, serial_product

Function = Callable[[Floats], Floats]
ORDER = 16
_ROOTS, _ROOT_WEIGHTS = legendre.leggauss(ORDER)
#: The Gauss rule on [0, 1].
NODES, WEIGHTS = (1 + _ROOTS) / 2, _ROOT_WEIGHTS / 2
#: Where a panel is sampled. The ends lie a little inside, so that they miss an atom on the border.
SITES = np.concatenate([[1e-13], NODES, [1 - 1e-13]])
#: Roughness under this share of the function is noise in its formula, which no split would cure.
_NOISE = 1e-13
#: Rounding the positions makes noise too, in proportion to the slope, as if x moved by this share.
JITTER = 16 * EPS
#: Caps on the work for one function.
_MAX_ROUNDS, _MAX_NEW_PANELS = 24, 8192
#: Where a panel is split: evenly, or ever finer toward an edge at its left or right end.
_GRADED = np.append(0, 0.5 ** np.arange(15, -1, -1))
_SPLITS = np.array([np.linspace(0, 1, 17), _GRADED, 1 - _GRADED[::-1], np.linspace(0, 1, 17)])


def _checks() -> Floats:
    """Rows for the coefficients 14, 15, 6 and 7, and for the misfit at each end."""
    coefficients = np.linalg.inv(legendre.legvander(_ROOTS, ORDER - 1))
    rows = np.zeros((6, ORDER + 2))
    rows[:4, 1:-1] = coefficients[[14, 15, 6, 7]]
    rows[4:, 1:-1] = legendre.legvander(2 * SITES[[0, -1]] - 1, ORDER - 1) @ coefficients
    rows[4, 0] = rows[5, -1] = -1
    return rows


_CHECKS = _checks()


class Panels(NamedTuple):
    """Samples of a function, with the errors of its integral over each panel."""

    left: Floats
    right: Floats
    #: One row of `SITES` for each panel.
    values: Floats
    #: An error that may have the same sign in every panel.
    error: Floats
    #: One that is independent from panel to panel.
    noise: Floats

    def masses(self) -> Floats:
        """Each node's share of the integral."""
        return self.values[:, 1:-1] * (self.right - self.left)[:, None] * WEIGHTS

    def integrals(self) -> Floats:
        return np.einsum("pj,j->p", self.values[:, 1:-1], WEIGHTS) * (self.right - self.left)

    def select(self, rows: Bools | Ints) -> Panels:
        return Panels(*(field[rows] for field in self))


def sample(
    function: Function, left: Floats, right: Floats, absolute_error: float, jitter: float = JITTER
) -> Panels:
    """Sample each panel, of x >= 0, once. `absolute_error` is that of the function's values."""
    width = right - left
    x = left[:, None] + width[:, None] * SITES
    margin = np.minimum(4 * EPS * left, width * NODES[0])
    x[:, 0] += margin
    x[:, -1] -= margin
    values = function(x.ravel()).reshape(x.shape)
    checks = np.abs(serial_product(_CHECKS, values.T))
    last, middle, ends = np.maximum(checks[::2], checks[1::2])
    first, final = values[:, 0], values[:, -1]
    floor = _NOISE * (np.abs(first) + np.abs(final)) + (8 * absolute_error + 1e-300)
    floor += np.minimum(jitter * left / width, 1e-6) * np.abs(first - final)
    noise = last * (last <= floor)
    error = (last - noise) * np.fmin(last / middle, 1)
    error += np.maximum(ends - 10 * np.maximum(last, floor), 0) * NODES[0]
    return Panels(left, right, values, error * width, noise * width)


def refine(
    function: Function,
    panels: Panels,
    allowed: Callable[[Panels], Floats | float],
    edges: Floats,
    absolute_error: float,
    jitter: float = JITTER,
) -> Panels:
    """Split panels until the error of each is `allowed`, or the cap on work is reached."""
    done, budget = [], _MAX_NEW_PANELS
    for _ in range(_MAX_ROUNDS):
        failed = panels.error > allowed(panels)
        if failed.any():
            failed &= panels.right - panels.left > 64 * EPS * np.abs(panels.left)
        count = int(np.count_nonzero(failed))
        if not count or (budget := budget - count * ORDER) < 0:
            break
        done.append(panels.select(~failed))
        left, right = panels.left[failed], panels.right[failed]
        patterns = _SPLITS[_is_among(left, edges) + 2 * _is_among(right, edges)]
        cuts = left[:, None] + (right - left)[:, None] * patterns
        cuts[:, -1] = right
        left, right = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
        panels = sample(function, left[right > left], right[right > left], absolute_error, jitter)
    if not done:
        return panels
    fields = [np.concatenate(field) for field in zip(*done, panels, strict=True)]
    order = fields[0].argsort()
    return Panels(*(field[order] for field in fields))


def _is_among(x: Floats, points: Floats) -> Bools:
    """Whether each x is one of the `points`, which are in order."""
    if not len(points):
        return np.zeros(len(x), dtype=bool)
    return points.take(points.searchsorted(x), mode="clip") == x
