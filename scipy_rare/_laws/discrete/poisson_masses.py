"""The masses ``E exp(-L) L**n / n!`` of a Poisson count whose mean L is random.

Atoms of L are summed, and its density is integrated in ``v = log(L / n)``. The log of a mass is
analytic in n, so past the first few it is interpolated, on panels that are made when first needed.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from ..._core.results import warn_accuracy
from ..._numerics.arrays import EPS, Floats, Ints
from ..._numerics.budget import Budget
from ..._numerics.logspace import LOG_UNDERFLOW, log_difference
from ..._numerics.quadrature import integrate
from ..law import Law
from .lattice import Pmf

#: Masses under this count are each integrated.
_DIRECT = 64
#: From here on a Poisson law is so narrow that a mass is the density of L.
_NARROW = 2.0**40
_NODES = chebyshev.chebpts1(24)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
#: Caps on the panels that are fitted at once, and on the numbers in a work array.
_MAX_PANELS, _MAX_HELD = 256, 1 << 20
#: First cuts, in widths from a peak.
_OFFSETS = np.concatenate([-2 * 3.0 ** np.arange(13), [0], 2 * 3.0 ** np.arange(8)])
#: The share of a positive end of the support, next to a pole there, that is taken as an atom.
_SLIVER = 2.0**-27
_LEAST_MEAN = 1e-300
#: So far under its peak, in logs, an integrand adds nothing.
_UNFELT = 100.0


def _log_peak(n: Floats) -> Floats:
    """``log(n**n exp(-n) / n!)``, by Stirling's series where four terms of it are exact."""
    series = np.polyval([-1 / 1680, 1 / 1260, -1 / 360, 1 / 12], n**-2.0) / n
    plain = special.xlogy(n, n) - n - special.gammaln(n + 1)
    return np.where(n < 30, plain, -series - np.log(2 * np.pi * n) / 2)


def _log_kernel(n: Floats, v: Floats) -> Floats:
    """A Poisson log mass less `_log_peak`, for the mean ``max(n, 1) exp(v)``."""
    return np.where(n > 0, n * (v - np.expm1(v)), -np.exp(v))


class PoissonMasses(Pmf):
    """For a `mixing` law with these `atoms`, given as positions and log masses."""

    support = 0.0, math.inf

    def __init__(self, mixing: Law, atoms: tuple[Floats, Floats]) -> None:
        self.mixing, self._atoms = mixing, atoms
        self._ends = [max(mixing.lower, _LEAST_MEAN), min(mixing.upper, 1 / _LEAST_MEAN)]
        self._first = np.full(_DIRECT, np.nan)
        #: The series of each panel, by its start and its length; None for one that is halved.
        self._panels: dict[tuple[float, float], Floats | None] = {}
        #: That of the density. No quadrature gains by following it.
        self._noise = min(mixing.relative_error, 1e-10)
        if not mixing.is_discrete:
            self._take_slivers()

    def _take_slivers(self) -> None:
        """Floats cannot come near enough to a pole at an end, so the mass there becomes an atom."""
        law = self.mixing
        for side, end in enumerate((law.lower, law.upper)):
            step = (1 - 2 * side) * _SLIVER * min(end, law.upper - law.lower)
            near, nearer = law.logpdf(end + (step or _LEAST_MEAN) * np.array([1, 1 / 16]))
            if not nearer > near + 1e-3:
                continue
            if end:
                self._ends[side], self._noise = end + step, EPS / _SLIVER
            inner, at_end = np.array([self._ends[side]]), law.logpmf(np.array([end]))
            mass = log_difference(law.log_tail(inner, bool(side)), at_end)
            self._atoms = np.append(self._atoms[0], end + step / 3), np.append(self._atoms[1], mass)

    def moments(self) -> tuple[float, float]:
        return self.mixing.mean(), self.mixing.mean() + self.mixing.var()

    @np.errstate(all="ignore")
    def logpmf(self, k: Floats) -> Floats:
        logs = np.full(len(k), -np.inf)
        is_first = (k >= 0) & (k < _DIRECT)
        first = k[is_first].astype(np.intp)
        if len(new := np.unique(first[np.isnan(self._first[first])])):
            self._first[new] = self._computed(new.astype(np.float64))
        logs[is_first] = self._first[first]
        if (is_far := k >= _NARROW).any() and not self.mixing.rests_on_a_sum:
            logs[is_far] = self.mixing.logpdf(k[is_far])
        rows = np.flatnonzero((k >= _DIRECT) & (k < _NARROW))
        logs[rows] = self._interpolated(k[rows])
        return np.minimum(logs, 0)

    def _interpolated(self, n: Floats) -> Floats:
        logs, rows = np.empty(len(n)), np.arange(len(n))
        length = np.ldexp(0.5, np.frexp(n)[1])
        while len(rows):
            start = np.floor(n[rows] / length) * length
            starts, index, panel = np.unique(start, return_index=True, return_inverse=True)
            keys = list(zip(starts.tolist(), length[index].tolist(), strict=True))
            self._fit([key for key in keys if key not in self._panels])
            is_left = np.ones(len(rows), dtype=bool)
            for j, key in enumerate(keys):
                if (series := self._panels[key]) is not None:
                    own = np.flatnonzero(panel == j)
                    x = 2 * (n[rows[own]] - key[0]) / key[1] - 1
                    logs[rows[own]], is_left[own] = chebyshev.chebval(x, series), False
            rows, length = rows[is_left], length[is_left] / 2
        return logs

    def _fit(self, keys: list[tuple[float, float]]) -> None:
        if not keys:
            return
        start, length = np.array(keys).T
        n = start + length * (_NODES[:, None] + 1) / 2
        logs = self._computed(n.ravel()).reshape(n.shape)
        top = logs.max(axis=0)
        series = _TO_SERIES @ (logs - top)
        series[0] += top
        misfit = np.abs(series[-3:]).max(axis=0)
        noise = 32 * EPS * (8 - top) + EPS * np.sqrt(start)
        # Far past the range of floats, it is the log that needs digits.
        is_close = misfit <= np.where(top < 2 * LOG_UNDERFLOW, -1e-11 * top, noise)
        is_last = (length <= 16) | (len(keys) > _MAX_PANELS)
        if (worst := misfit[is_last & (top > LOG_UNDERFLOW)].max(initial=0)) > 1e-9:
            warn_accuracy(
                f"The masses of a Poisson count mixed by {self.mixing} may have a relative error "
                f"of {worst:.1e}, since that law's density is rough."
            )
        for j, key in enumerate(keys):
            if not np.isfinite(series[:, j]).all():
                # The density has underflowed here, or does so within the panel.
                is_empty = not top[j] > LOG_UNDERFLOW or is_last[j]
                self._panels[key] = np.array([-np.inf]) if is_empty else None
            else:
                self._panels[key] = series[:, j] if is_close[j] or is_last[j] else None

    def _computed(self, n: Floats) -> Floats:
        """For any real ``n >= 0``."""
        position, log_mass = self._atoms
        has_density = not self.mixing.is_discrete
        size = len(position) + (20 * len(self.mixing.kinks) + 1000 if has_density else 0)
        found = []
        for part in np.array_split(n, min(math.ceil(len(n) * size / _MAX_HELD), len(n))):
            v = np.log(position / np.maximum(part, 1)[:, None])
            terms = np.column_stack(
                [
                    _log_kernel(part[:, None], v) + log_mass,
                    self._integrals(part) if has_density else np.full(len(part), -np.inf),
                ]
            )
            found.append(special.logsumexp(terms, axis=1))
        return np.concatenate(found) + _log_peak(n)

    def _integrals(self, n: Floats) -> Floats:
        low, high = self._ends
        law, unit, each = self.mixing, np.maximum(n, 1), np.arange(len(n))
        width, ends = (n + 1) ** -0.5, np.log(self._ends)[:, None] - np.log(unit)

        def integrand(j: Ints, v: Floats) -> Floats:
            mean = np.clip(unit[j] * np.exp(v), low, high)
            logs = _log_kernel(n[j], v) + law.logpdf(mean) + np.log(mean)
            return np.where(logs < np.inf, logs, -np.inf)

        marks = np.concatenate([self._ends, law.kinks, law.landmarks]).clip(low, high)
        marks = np.log(marks[:, None] / unit).clip(*ends)
        # A light tail pulls the peak far from n, towards the body of the mixing law.
        grid = np.vstack([marks, width * _OFFSETS[:, None]]).clip(*ends)
        grid.sort(axis=0)
        for _ in range(6):
            heights = integrand(each, grid)
            peak = grid[heights.argmax(axis=0), each]
            below = np.where(grid < peak, grid, grid[0]).max(axis=0)
            above = np.where(grid > peak, grid, grid[-1]).min(axis=0)
            grid = np.vstack([np.linspace(below, peak, 5)[:-1], np.linspace(peak, above, 5)])
        around = peak + width * _OFFSETS[:, None]
        cuts = np.vstack([marks, around, width * np.array([[-6], [0], [6]])]).clip(*ends)
        cuts.sort(axis=0)
        rank, k = np.nonzero(np.diff(cuts, axis=0))
        start, stop = cuts[rank, k], cuts[rank + 1, k]
        depth = np.nan_to_num(np.abs(heights.max(axis=0)), posinf=0)
        # A density may fall by any amount towards an end, which is not worth resolving.
        floor = (heights.max(axis=0) - _UNFELT)[k]
        return integrate(
            lambda j, t: np.maximum(integrand(k[j], start[j] + t), floor[j]),
            k,
            stop - start,
            self._noise + EPS * (8 * depth + 4 / width)[k],
            groups=len(n),
            tolerance=1e-14,
            order=20,
            budget=Budget(math.inf),
        ).log_value
