"""The terms of a joint law as piecewise cubics in the copula's own variable.

That variable is normal, or Student's and then tabulated in its inverse hyperbolic sine. Cells are
equal, so finding one takes no search. One that a cubic does not fit is cut into equal parts, and a
part with a kink or a jump in it is linear. The error is judged along the variable, since that is
what moves a probability.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy import special

from ..._core.readings import read_repeatedly
from ..._laws.law import Law
from ..._model.dependence.copulas import StudentT, student
from ..._model.dependence.joint import Joint
from ..._numerics.arrays import EPS, Floats, Ints
from .gauge import Gauge

#: How far the table goes, as the log of a tail, and its cells. A sum's quantiles are dear.
_DEPTH, _CELLS = -690.0, 4096
_DEPTH_OF_SUMS, _CELLS_OF_SUMS = -60.0, 512
_PARTS = (1, 4, 16, 256)
#: The most nodes that one law may take for each size of parts.
_MOST_NODES = 1 << 16
_TOLERANCE = 1e-6
#: Thousands of terms this large, and their slopes, still add up to a float.
_LARGEST = 1e295
_FARTHEST = 1e100

_TABLES: WeakKeyDictionary[Joint, Table] = WeakKeyDictionary()


@dataclass(frozen=True)
class Table:
    """Points have a row for each term. Past the last cell a term is constant."""

    df: float
    #: The cells cover ``[-reach, reach]``, beyond which a term lies with this log-probability.
    reach: float
    log_beyond: float
    cells: int
    #: Each term's first cell, as a column; each cell's first part, and its number of parts.
    starts: Ints
    firsts: Ints
    parts: Floats
    #: A row for each part, and a column for each power.
    coefficients: Floats
    gauge: Gauge
    #: The most by which a part that could not be refined may misplace a term.
    misfit: float
    #: The terms with a jump, or a cap, on the lower side of the median and on the upper.
    breaks: tuple[Ints, Ints]

    def __call__(self, points: Floats, bends: bool = False) -> tuple[Floats, Floats]:
        """The terms and their slopes; or, for `bends`, their first and second derivatives."""
        per_unit, is_student = self.cells / (2 * self.reach), math.isfinite(self.df)
        x, root = _arcsinh(points) if is_student else (points, 1.0)
        x = x * per_unit
        x += self.cells / 2
        x.clip(0, self.cells - 1e-9, out=x)
        if math.isnan(x.sum()):
            np.nan_to_num(x, copy=False)
        part = x.astype(np.intp)
        x -= part
        part += self.starts
        rate = per_unit / root
        if len(self.coefficients) > len(self.firsts):
            parts, first_part = self.parts.take(part), self.firsts.take(part)
            x *= parts
            part = x.astype(np.intp)
            x -= part
            part += first_part
            rate = rate * parts
        value, slope, square, cube = np.moveaxis(self.coefficients.take(part, axis=0), -1, 0).copy()
        cube *= x
        if bends:
            first, second = slope + (2 * square + 3 * cube) * x, 2 * square + 6 * cube
            return first * rate, second * rate**2
        # Horner's rule for the value and the slope together, in place.
        square += cube
        cube += square
        square *= x
        slope += square
        value += slope * x
        cube *= x
        slope += cube
        slope *= rate
        return value, slope

    def twice(self) -> Table:
        """For two points of each term, one above the other, which count half each."""
        return replace(
            self, starts=np.tile(self.starts, (2, 1)), coefficients=self.coefficients / 2
        )


def _arcsinh(x: Floats) -> tuple[Floats, Floats]:
    """To an absolute error of rounding, in a third of NumPy's time; and 1 over its slope."""
    root, found = np.sqrt(1 + x * x), np.abs(x)
    found += root
    return np.copysign(np.log(found, out=found), x, out=found), root


def table_of(joint: Joint) -> Table:
    """It is kept for as long as the law is."""
    if joint not in _TABLES:
        with read_repeatedly():
            _TABLES[joint] = _tabulated(joint)
    return _TABLES[joint]


def _tabulated(joint: Joint) -> Table:
    laws = {law: k for k, law in enumerate(dict.fromkeys(joint.marginals))}
    has_sums = any(law.rests_on_a_sum for law in laws)
    depth, cells = (_DEPTH_OF_SUMS, _CELLS_OF_SUMS) if has_sums else (_DEPTH, _CELLS)
    copula, df, reach = joint.copula, math.inf, -float(special.ndtri_exp(depth))
    if isinstance(copula, StudentT) and copula.root.shape[1] > 1:
        df = copula.df
        farthest = np.fmin(student(df).ilogsf(depth), _FARTHEST)
        reach, depth = math.asinh(farthest), float(student(df).logsf(farthest))

    def log_tail(v: Floats) -> Floats:
        return special.log_ndtr(-v) if math.isinf(df) else student(df).logsf(np.sinh(v))

    def values(law: Law, places: Floats) -> Floats:
        v = reach * (2 * places / cells - 1)
        x, logs = np.empty(len(v)), log_tail(np.abs(v))
        for here, upper in ((v > 0, True), (v <= 0, False)):
            x[here] = law.quantile(logs[here], upper)
        return np.where(np.isnan(x), np.sign(v) * np.inf, x).clip(-_LARGEST, _LARGEST)

    firsts, parts = np.empty((2, len(laws), cells), dtype=np.intp)
    width, blocks, held, misfit = 2 * reach / cells, [], 0, 0.0
    breaks = np.zeros((len(laws), 2), dtype=bool)
    for law, k in laws.items():
        places = law.atoms[0]
        breaks[k] = (places < law.median).any(), (places > law.median).any()
        left = np.arange(cells)
        noise = 8 * law.tolerance if law.rests_on_a_sum else 64 * EPS
        for count, following in zip(_PARTS, (*_PARTS[1:], _MOST_NODES + 1), strict=True):
            places = left[:, None] + np.arange(-2, count + 3) / count
            distinct, back = np.unique(places.ravel(), return_inverse=True)
            nodes = values(law, distinct)[back].reshape(places.shape)
            block, errors = _cubics(nodes, noise, _TOLERANCE * count / width)
            errors = errors.max(axis=1) * width / count
            # The cells nearest to the body come first, if not all can be refined.
            rough = np.flatnonzero(errors > _TOLERANCE)
            rough = rough[np.abs(left[rough] - cells / 2).argsort()]
            done = np.ones(len(left), dtype=bool)
            done[rough[: _MOST_NODES // following]] = False
            is_near = log_tail(np.abs(left - cells / 2) * width) > _DEPTH_OF_SUMS
            if count < _PARTS[-1]:
                misfit = max(misfit, errors[done & is_near].max(initial=0))
            if count > _PARTS[1]:
                sides = left[is_near & (np.diff(nodes).min(axis=1) > 0)] >= cells / 2
                breaks[k, sides.astype(np.intp)] = True
            firsts[k, left[done]] = held + count * np.arange(done.sum())
            parts[k, left[done]] = count
            blocks.append(block[:, done].reshape(4, -1))
            held += blocks[-1].shape[1]
            if not len(left := left[~done]):
                break
    starts = cells * np.array([[laws[law]] for law in joint.marginals])
    breaks = breaks[starts[:, 0] // cells]
    table = Table(
        df,
        reach,
        depth,
        cells,
        starts,
        firsts.ravel(),
        parts.ravel().astype(np.float64),
        np.hstack(blocks).T.copy(),
        Gauge(joint.lower, joint.upper),
        misfit,
        (np.flatnonzero(breaks[:, 0]), np.flatnonzero(breaks[:, 1])),
    )
    low, middle, high = table(np.tile([-1.0, 0.0, 1.0], (joint.dim, 1)))[0].T
    spread = float(np.hypot.reduce(high - low)) or 1.0
    return replace(table, gauge=Gauge(joint.lower, joint.upper, float(middle.sum()), spread))


def _cubics(nodes: Floats, noise: float, tolerance: float) -> tuple[Floats, Floats]:
    """Each row's parts, with two more nodes on each side; and their errors in their own widths."""
    before, start, end, after = (nodes[:, k : k - 5] for k in range(1, 5))
    rise, fourth = end - start, np.abs(np.diff(nodes, 4))
    # The error of the cubic through four nodes is 3/128 of the fourth difference.
    miss = np.maximum(fourth[:, 1:], fourth[:, :-1]) - noise * np.abs(start)
    errors = np.where((miss > 1e-290) & (rise > 0), np.minimum(3 / 128 * miss / rise, 1), 0)
    is_smooth = (errors <= min(tolerance, 1e-3)) & (rise > 0)
    cube = np.where(is_smooth, (after - before - 3 * rise) / 6, 0)
    square = np.where(is_smooth, (rise - (start - before)) / 2, 0)
    return np.array([start, rise - square - cube, square, cube]), errors
