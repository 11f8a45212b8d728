"""Tails of sums from a density alone, by four ways that share no code with the library.

Each way is run at two resolutions or more, and its error is a multiple of their difference.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, optimize, sparse, special

from .checks import NO_TRUTH, STANDARD_ERRORS, Truth

Floats = NDArray[np.float64]
Density = Callable[[Floats], Floats]

#: Distances from a break to the edges of panels, in widths of the law.
_GRADING = np.concatenate(
    [1.6 ** np.arange(-300, -2), np.arange(0.3, 3, 0.15), 3 * 1.06 ** np.arange(120)]
)
_GRADING = np.append(_GRADING, _GRADING[-1] * 1.6 ** np.arange(1, 400))
#: What rounding in a density may do to any of the results.
_FLOOR = 2e-13


@cache
def _rule(order: int) -> tuple[Floats, Floats]:
    nodes, weights = special.roots_legendre(order)
    return (nodes + 1) / 2, weights / 2


def _gauss(left: Floats, right: Floats, order: int) -> tuple[Floats, Floats]:
    """Nodes and weights, with a last axis for those of one panel."""
    nodes, weights = _rule(order)
    width = (right - left)[..., None]
    return left[..., None] + width * nodes, width * weights


def _truth(value: float, error: float) -> Truth:
    return Truth(math.log(value), error / value + _FLOOR) if 0 <= error < value / 8 else NO_TRUTH


def _weights(count: Any, size: int) -> Floats:
    """The chances of 0, 1, ..., ``size - 1`` terms."""
    k = np.arange(size)
    return 1.0 * (k == count) if isinstance(count, int) else count.pmf(k)


class Reference:
    """A law as a density on graded panels.

    `breaks` are its kinks and further humps. `from_top(d)` is the density at ``upper - d``, for a
    law whose own formula loses digits there.
    """

    @np.errstate(all="ignore")
    def __init__(
        self,
        density: Density,
        support: tuple[float, float],
        centre: float,
        width: float,
        breaks: Sequence[float] | Floats = (),
        from_top: Density | None = None,
    ) -> None:
        self._density, self.centre, self.width, self._from_top = density, centre, width, from_top
        self.lower, self.upper = support
        self.breaks = np.asarray(breaks, dtype=float)
        graded = [*support, centre, 0.0, *(self.breaks if len(self.breaks) < 5 else [])]
        graded = [p for p in graded if self.lower <= p <= self.upper and math.isfinite(p)]
        edges = [self.breaks, graded]
        for point in graded:
            steps = width * _GRADING
            least = 0.2 * width if point == centre != 0 else 4e-16 * abs(point)
            steps = steps[(steps > least) & ((steps < 30 * width) | (point == centre))]
            edges += [point - steps, point + steps]
        edges = np.unique(np.concatenate(edges))
        self.edges = edges[(edges >= self.lower) & (edges <= self.upper)]
        self.masses = self._mass(self.edges[:-1], self.edges[1:], 24)
        self._above = np.append(self.masses[::-1].cumsum()[::-1], 0)
        self._below = np.append(0, self.masses.cumsum())
        #: Mass that the panels miss, as they do next to a pole away from zero.
        self.defect = abs(1 - self._below[-1])
        #: A bound on the mass past the last panel, or past where the density underflows.
        self.lost = 0.0 if math.isfinite(self.upper) else 50 * self.masses[self.masses > 0][-1]

    def density(self, x: Floats) -> Floats:
        """Zero outside the support, and where the formula overflows."""
        inside = (x > self.lower) & (x < self.upper)
        values = np.zeros(x.shape)
        values[inside] = self._density(x[inside])
        return np.where(np.isfinite(values), values, 0)

    def _mass(self, left: Floats, right: Floats, order: int) -> Floats:
        x, weights = _gauss(left, right, order)
        return (self.density(x) * weights).sum(axis=-1)

    def tail(self, x: Floats, order: int = 10, upper: bool = True) -> Floats:
        """The mass right (`upper`) or left of each point."""
        x = np.clip(x, self.edges[0], self.edges[-1])
        panel = np.minimum(self.edges.searchsorted(x, "right"), len(self.edges) - 1)
        if upper:
            return self._above[panel] + self._mass(x, self.edges[panel], order)
        return self._below[panel - 1] + self._mass(self.edges[panel - 1], x, order)

    def rough_isf(self, q: float) -> float:
        """A point with about this tail."""
        return float(np.interp(-math.log(q), -np.log(self._above + 1e-320), self.edges))

    def best(self, count: Any, u: float, enough: float) -> Truth:
        """P(sum > u) by the first way that is good `enough`, or else by the best."""
        ways = [self.by_recursion, self.by_lattice, self.by_simulation]
        best = NO_TRUTH
        for way in [self.of_two] if count == 2 else ways:
            found = way(count, u)
            if math.isnan(best.log_value) or 0 < found.error < best.error:
                best = found
            if 0 < best.error < enough:
                break
        return best

    def of_two(self, _: Any, u: float) -> Truth:
        """By one integral over the smaller term."""
        if math.isfinite(self.upper) and u > self.lower + self.upper:
            gap = 2 * self.upper - u
            fine, coarse = (self._mirrored._pair(gap, order, False) for order in (12, 8))
            # A top such as pi is itself rounded.
            blur = (1e-14 if not self._from_top else 1e-15 * (self.upper != 1)) * self.upper / gap
            return _truth(fine, 3 * abs(fine - coarse) + abs(blur) * fine)
        fine, coarse = (self._pair(u, order, True) for order in (12, 8))
        return _truth(fine, 3 * abs(fine - coarse) + 2 * self.lost + 4 * self.defect * fine)

    @cached_property
    def _mirrored(self) -> "Reference":
        top = self.upper
        density = self._from_top or (lambda d: self.density(top - d))
        support = 0.0, top - self.lower
        return Reference(density, support, top - self.centre, self.width, top - self.breaks)

    def _pair(self, u: float, order: int, upper: bool) -> float:
        edges = np.unique(np.concatenate([self.edges, u - self.edges, [u / 2]]))
        edges = edges[(edges >= self.edges[0]) & (edges <= u / 2)]
        y, weights = _gauss(edges[:-1], edges[1:], order)
        masses = self.density(y) * weights
        bounds = masses.sum(axis=1) * self.tail(u - (edges[1:] if upper else edges[:-1]), 2, upper)
        matters = bounds > 1e-20 * bounds.sum()
        apart = (masses[matters] * self.tail(u - y[matters], order, upper)).sum()
        both = self.tail(np.array([u / 2]), order, upper)[0] ** 2
        return float(2 * apart + (both if upper else -both))

    def by_recursion(self, count: Any, u: float) -> Truth:
        """By adding one term at a time, for a density that is smooth on a half-line."""
        if len(self.breaks) or math.isinf(self.lower) or math.isfinite(self.upper):
            return NO_TRUTH
        values, omitted = np.zeros(2), 0.0
        for k, chance in enumerate(_weights(count, 130)):
            if chance:
                tails = [recursion.tail(k, u - k * self.lower) for recursion in self._recursions]
                values += chance * np.array(tails)
                omitted = 0 if isinstance(count, int) else count.sf(k)
                if not omitted > 1e-14 * values[0]:
                    break
        # Two resolutions that are both rough may agree by chance.
        gap = abs(values[0] - values[1])
        error = gap * (10 if gap < 1e-7 * values[0] else 100) + omitted + 10 * self.lost
        # Each convolution adds its own rounding, which both resolutions share.
        terms = count if isinstance(count, int) else 10
        return _truth(values[0], error + (30 * self.defect + terms * _FLOOR) * values[0])

    @cached_property
    def _recursions(self) -> list["_Recursion"]:
        return [_Recursion(self, fineness) for fineness in (1.0, 1.35)]

    def by_lattice(self, count: Any, u: float) -> Truth:
        """By a tilted FFT on three lattices that keep the mean, extrapolated to a step of zero."""
        fixed = isinstance(count, int)
        x, weights = _gauss(self.edges[:-1], self.edges[1:], 3)
        x, log_mass = x.ravel(), np.log(self.density(x) * weights).ravel()
        # A term past `top` takes the sum past u for certain, or is too rare to matter.
        top = u - (count - 1 if fixed else 0) * self.lower
        top = top if self.lower >= 0 or (fixed and math.isfinite(top)) else math.inf
        x, log_mass = x[(x < top) & (log_mass > -700)], log_mass[(x < top) & (log_mass > -700)]
        if not len(x):
            return NO_TRUTH

        def log_pgf(log: Any) -> Any:
            return count * log if fixed else count.mean() * np.expm1(log)

        def exponent(theta: float) -> float:
            return min(log_pgf(special.logsumexp(log_mass + theta * x)), 1e100) - theta * u

        search = optimize.minimize_scalar(
            lambda s: exponent(math.exp(s) / self.width), bounds=(-12, 12), options={"xatol": 0.01}
        )
        theta = math.exp(search.x) / self.width
        # Tilting a little less keeps a tail that is exponential from becoming flat.
        theta = min(theta, 1 / self.width) if search.fun > -1 else theta
        theta = max(theta * 0.9, 0.02 / self.width if math.isfinite(top) else 0)
        tilted = log_mass + theta * x
        if tilted.max() > 300:
            return NO_TRUTH
        kept = np.flatnonzero(tilted > tilted.max() - 36)
        ends = self.edges.searchsorted(x[kept[[0, -1]]])
        left, right = self.edges[ends[0] - 1], min(self.edges[ends[1]], top)
        if kept[-1] == len(x) - 1:
            right = min(self.edges[min(ends[1] + 1, len(self.edges) - 1)], top)
        if right - left > 3e3 * self.width:
            return NO_TRUTH
        share = np.exp(tilted - special.logsumexp(tilted))
        terms = count if fixed else count.mean() * math.exp(special.logsumexp(tilted))
        mean = share @ x
        spread = math.sqrt(terms * (share @ (x - (mean if fixed else 0)) ** 2))
        span = 2 * (12 * spread + abs(terms * mean - u)) + 3 * (right - left)
        if not span < 1e5 * self.width:
            return NO_TRUTH
        escapes = float(self.tail(np.array([top]))[0]) if top < self.upper else 0.0
        certain = -math.expm1(log_pgf(math.log1p(-escapes)))
        found, steps, noise = [], [], 0.0
        for size in (2**14, 2**15, 2**16):
            # The threshold lies halfway between two points of the lattice.
            last = math.floor(u / span * size)
            step = span / size if fixed else u / (last + 0.5)
            origin = (u - (last + 0.5) * step) / count if fixed else 0.0
            if not 0.7 < step * size / span < 1.4:
                return NO_TRUTH
            value, noise = self._lattice(count, (left, right), origin, step, size, last, theta)
            found.append(value + certain)
            steps.append(step**2)
        coarse, fine = (
            (found[k + 1] * steps[k] - found[k] * steps[k + 1]) / (steps[k] - steps[k + 1])
            for k in (0, 1)
        )
        unsure = 3 * abs(fine - coarse) + 0.05 * abs(fine - found[2]) + noise + 10 * self.lost
        # The tilt magnifies what the panels miss at a pole on the top.
        gain = np.exp(theta * right - special.logsumexp(tilted)) if self._from_top else 1
        return _truth(fine, unsure + (1e-10 + (300 + 3 * terms * gain) * self.defect) * fine)

    def _lattice(
        self,
        count: Any,
        ends: tuple[float, float],
        origin: float,
        step: float,
        size: int,
        last: int,
        theta: float,
    ) -> tuple[float, float]:
        """The chance that the sum's index passes `last`, and a bound on its rounding error."""
        first, stop = (math.floor((end - origin) / step) for end in ends)
        edges = np.concatenate([origin + step * np.arange(first, stop + 1), self.edges, ends])
        edges = np.unique(np.clip(edges, *ends))
        x, weights = _gauss(edges[:-1], edges[1:], 4)
        position, mass = (x.ravel() - origin) / step, (self.density(x) * weights).ravel()
        below = np.floor(position)
        index = np.append(below, below + 1).astype(int)
        logs = np.log(np.append(mass * (below + 1 - position), mass * (position - below)))
        logs += theta * step * index
        log_total = special.logsumexp(logs)
        transform = fft.rfft(np.bincount(index % size, np.exp(logs - log_total), size))
        if isinstance(count, int):
            log_scale, transform = count * log_total, transform**count
        else:
            rate = count.mean() * math.exp(log_total)
            log_scale, transform = rate - count.mean(), np.exp(rate * (transform - 1))
        pmf, past = fft.irfft(transform), np.arange(1, size // 2)
        damping = np.exp(-theta * step * past)
        scale = np.exp(log_scale - theta * step * last)
        # What has wrapped around shows at the far side of the circle.
        noise = 1e-14 * pmf.max() + 3 * np.abs(pmf[(last + size // 2 + np.arange(50)) % size]).max()
        return scale * (pmf[(last + past) % size] @ damping), scale * noise * damping.sum()

    def by_simulation(self, count: Any, u: float) -> Truth:
        """By conditioning on all terms but the largest; only where one large term does it."""
        size, rng = 50_000, np.random.default_rng(1)
        n = (
            np.full(size, count)
            if isinstance(count, int)
            else 1 + count.rvs(size, random_state=rng)
        )
        x, weights = _gauss(self.edges[:-1], self.edges[1:], 10)
        masses = (self.density(x) * weights).ravel()
        if math.isfinite(self.upper):
            return NO_TRUTH
        draws = rng.choice(x.ravel(), (size, n.max() - 1), p=masses / masses.sum())
        used = np.arange(n.max() - 1) < n[:, None] - 1
        level = np.maximum(
            u - (draws * used).sum(axis=1), np.where(used, draws, -np.inf).max(axis=1)
        )
        values = self.tail(level, 8) * (count if isinstance(count, int) else count.mean())
        if values.max() > 0.003 * values.sum():
            return NO_TRUTH
        mean = values.mean() + (0 if isinstance(count, int) else count.pmf(0) * (u < 0))
        # Drawing from the nodes has a bias, and no sample shows a second large term.
        return _truth(
            mean, STANDARD_ERRORS * values.std() / size**0.5 + 3e-3 * mean + 10 * self.lost
        )


class _Recursion:
    """The tails of 1, 2, ... terms, less their lower end, on a grid that is even in ``asinh(t)``.

    Here t is the log of the threshold. With ``y = u expit(v)``, the next tail at u is the first
    one plus the integral of ``f(y) tail(u - y)``, by the trapezoidal rule in v.
    """

    _STENCIL = 10

    def __init__(self, law: Reference, fineness: float) -> None:
        self.origin, self.step = math.log(3 * (law.centre - law.lower)), 0.016 * fineness
        top = min(law.rough_isf(1e-130) - law.lower, 1e45 * law.width) * 6
        self.grid = np.arange(-3.3, self._coordinate(np.array(top)), self.step)
        u = np.exp(self.origin + 2 * np.sinh(self.grid))[:, None]
        step = 0.2 * fineness * min(1, 1.6 * law.width / (law.centre - law.lower))
        reach = math.log(top) - self.origin + 5
        w = np.arange(-reach - 5, reach + 5, step)
        rise, fall = np.exp(w - reach), np.exp(-w - reach)
        v = w + rise - fall
        y, rest = u * special.expit(v), u * special.expit(-v)
        weights = law.density(law.lower + y) * y * special.expit(-v) * step * (1 + rise + fall)
        self.first = law.tail(law.lower + u[:, 0])
        self.row, column = np.nonzero(weights > 1e-19 * self.first[:, None] + 1e-300)
        self.weights, self.reading = weights[self.row, column], self._reader(rest[self.row, column])
        self.logs = [np.log(self.first + 1e-300)]

    def _coordinate(self, u: Floats) -> Floats:
        return np.arcsinh((np.log(u) - self.origin) / 2)

    def _reader(self, u: Floats) -> Any:
        """The matrix that interpolates from the grid to these points."""
        size = self._STENCIL
        s = np.maximum(self._coordinate(u) - self.grid[0], 0) / self.step
        start = np.clip(s.astype(int) - size // 2 + 1, 0, len(self.grid) - size)
        k = np.arange(size)
        shares = (-1.0) ** k * special.comb(size - 1, k) / ((s - start)[:, None] - k + 1e-100)
        shares /= shares.sum(axis=1, keepdims=True)
        layout = shares.ravel(), (start[:, None] + k).ravel(), size * np.arange(len(u) + 1)
        return sparse.csr_array(layout, shape=(len(u), len(self.grid)))

    def tail(self, terms: int, u: float) -> float:
        if u <= 0 or not terms:
            return float(u < 0 or terms > 0)
        if self._coordinate(np.array(u)) > self.grid[-6]:
            return math.nan
        while len(self.logs) < terms:
            parts = self.weights * np.exp(np.minimum(self.reading @ self.logs[-1], 1e-9))
            total = self.first + np.bincount(self.row, parts, len(self.grid))
            self.logs.append(np.log(total + 1e-300))
        return math.exp((self._reader(np.array([u])) @ self.logs[terms - 1])[0])
