"""Make each term a finite list, in a way that some thresholds cannot tell from the truth.

A term that carries the sum past a threshold by itself still does so if it is cut there, so a heavy
tail costs no more than the threshold. Masses beyond some depth are dropped, and count as an error.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from .._laws.discrete.base import Discrete
from .._laws.floats.excess import excess_over
from .._laws.law import LOG_HALF, Law
from .._model.count_blocks import count_ends
from .._model.counts import Count
from .._model.sums import Compound
from .._model.transforms.counts import Generator
from .._model.tree import Model, fold, nodes, occurrences, terms
from .._numerics.arrays import EPS, Floats, just_below
from .._numerics.logspace import log_sum
from .densities import Density, Mesh
from .parts import Part, Repeated, Term, Total
from .shell_part import Shell
from .spans import Sizes, Span, split
from .units import Units

#: The most atoms, over all terms, that are taken one by one. Past that, smooth runs are merged, and
#: each term's range is cut into so many.
MAX_ATOMS, _RUNS = 1 << 22, 1 << 17
#: The relative error of the masses of such runs.
_MERGED_ERROR = 1e-9
#: A run with a lesser share of the tilted mass is lost in rounding, with all that lies beyond it.
_UNFELT = 1e-26
#: An excess with a lesser relative error is taken as exact.
_EXACT = 1e-13
#: Depths whose quantiles tell a light tail: those of an exponential one double their distance.
_DOUBLINGS = np.array([16.0, 32.0, 64.0])

#: For some terms, the least and the greatest value to keep.
Focus = dict[Law, tuple[float, float]]


class Cut(NamedTuple):
    """A sum that has the true one's tails and masses from `low` to `high`."""

    #: None if the sum has no atoms.
    root: Part | None
    by_law: dict[Law, Term]
    low: float
    high: float
    #: The log of the chance of what was dropped, and the relative error of the masses.
    log_dropped: float
    error: float
    #: Gives what cutting took from the mean.
    excess: Callable[[], float]
    #: Whether its atoms are on the integers, whether runs of them were merged, and whether those
    #: that are negligible under one tilt were left out.
    is_lattice: bool
    is_merged: bool
    is_focused: bool
    #: If so, what was cut off is left out, and only masses and densities are true.
    is_for_masses: bool = False

    @property
    def terms(self) -> list[Term]:
        return list(self.by_law.values())

    def focus(self, tilt: float, earlier: Focus) -> Focus:
        """For each term that this tilt confines to a part of its range, that part."""
        found = dict(earlier)
        for law, term in self.by_law.items():
            felt = np.flatnonzero(term.tilted(tilt)[1] * max(term.times, 1) > _UNFELT)
            first, last = max(felt[0] - 2, 0), min(felt[-1] + 2, len(term.y) - 1)
            if not term.is_continuous and term.y[last] - term.y[first] < (term.high - term.low) / 2:
                low, high = earlier.get(law, (-math.inf, math.inf))
                is_open = last == len(term.y) - 1
                found[law] = (
                    np.floor(term.y[first]) if first else low,
                    high if is_open else np.ceil(term.y[last]),
                )
        return found

    def error_of_merging(self, tilt: float, rate: float) -> float:
        """Runs lose their variance, which a tail that falls at this `rate` feels."""
        merged = [
            term for law, term in self.by_law.items() if law.is_discrete and not len(law.atoms[0])
        ]
        losses = (t.times * t.tilted(tilt)[1][1:] @ (rate * np.diff(t.y)) ** 2 for t in merged)
        return float(sum(losses)) / 12 if self.is_merged else 0.0


class Cutter:
    """Cuts one model's terms."""

    def __init__(
        self,
        model: Model,
        units: Units,
        generators: Mapping[Count, list[Generator]],
        with_densities: bool,
    ) -> None:
        self.with_densities = with_densities
        self._meshes: dict[tuple[Any, float], Mesh] = {}
        self.model, self.units, self._generators = model, units, generators
        self.terms: list[Law] = terms(model)
        #: The number of parts, to which the work on a table is in proportion.
        self.size = len(nodes(model))
        self.times = occurrences(model, lambda count: sum(g.mean for g in generators[count]))
        #: How often each term occurs, on average.
        self.occurrences = np.array([float(self.times[term]) for term in self.terms])
        self._bulks: dict[float, Floats] = {}

    def _mesh(self, term: Law, depth: float) -> Mesh:
        """Terms that differ only in their place and scale share one."""
        if (
            key := ((term.family, term.shapes) if term.family else term.standard, depth)
        ) not in self._meshes:
            self._meshes[key] = Mesh(term.standard, depth + math.log(self.occurrences.sum() + 1))
        return self._meshes[key]

    def log_any(self, x: Floats, way: int, times: Floats | None = None) -> Floats:
        """The log of the mean number of terms past each x."""
        pairs = zip(self.terms, self.occurrences if times is None else times, strict=True)
        logs = [
            math.log(n) + term.log_tail(self.units.to_term(term, x), way > 0)
            for term, n in pairs
            if n
        ]
        return np.logaddexp.reduce([np.full(len(x), -np.inf), *logs])

    @cached_property
    def light_ends(self) -> dict[int, Floats]:
        """For each way, how far each tail reaches if its hazard rate rises, and else infinity."""
        ends = {}
        for way in (1, -1):
            rows = [self.units.of_term(t, t.quantile(-_DOUBLINGS, way > 0)) for t in self.terms]
            near, middle, far = way * np.array(rows).T
            ends[way] = np.where(far - middle < 1.8 * (middle - near), far, np.inf)
        return ends

    @cached_property
    def typical(self) -> tuple[float, float]:
        """Roughly, the middle of the sum, and a size that one of its terms seldom exceeds."""
        medians = [self.units.of_term(t, t.quantile(np.array(LOG_HALF), False)) for t in self.terms]
        size = max(self.sizes.values()) or np.abs(self.bulks(64)[:2]).max()
        return float(self.occurrences @ medians), float(size)

    @cached_property
    def spread(self) -> float:
        """The greatest distance between the quartiles of a term."""
        quartiles = (t.ilogcdf(np.log([0.25, 0.75])) for t in self.terms)
        return max(float(np.ptp(each)) for each in quartiles) / self.units.step

    @cached_property
    def sizes(self) -> dict[int, float]:
        """For each way, a size that one of the terms seldom exceeds on that side."""
        level = np.array(-math.log(20 * max(self.occurrences.sum(), 1)))

        def size(way: int) -> float:
            ends = (way * self.units.of_term(t, t.quantile(level, way > 0)) for t in self.terms)
            return max([*map(float, ends), float(self.units.is_lattice)])

        return {way: size(way) for way in (1, -1)}

    def most(self, depth: float) -> Floats:
        """How often each term may occur."""
        found = occurrences(self.model, lambda count: count_ends(count, depth + 5)[1])
        return np.array([float(found[term]) for term in self.terms])

    def bulks(self, depth: float) -> Floats:
        """Rows for the terms' least and greatest values that matter, and the log of the rest."""
        if depth not in self._bulks:
            rows = []
            for term in self.terms:
                if isinstance(term, Discrete):
                    *ends, log_rest = term.bulk(depth + math.log(max(self.times[term], 1)))
                elif self.with_densities:
                    mesh = self._mesh(term, depth)
                    ends = [term.loc + term.scale * end for end in (mesh.low, mesh.high)]
                    log_rest = mesh.log_rest
                else:
                    places = term.atoms[0].tolist() or [0.0]
                    ends, log_rest = [places[0], places[-1]], -math.inf
                y = self.units.of_term(term, np.array(ends))
                rows.append([*(y.round() if self.units.is_lattice else y).tolist(), log_rest])
            self._bulks[depth] = np.array(rows).reshape(-1, 3).T
        return self._bulks[depth]

    def cut(
        self,
        low: float,
        high: float,
        depth: float,
        *,
        for_masses: bool = False,
        focus: Focus | None = None,
        sizes: Sizes | None = None,
    ) -> Cut:
        """For thresholds from `low` to `high`. What is cut off is left out `for_masses`.

        So is all that lies outside the range that a term has in `focus`. With `sizes`, it is the
        part of the sum that has small terms only, or the shell if some are large.
        """
        least, greatest, log_rest = self.bulks(depth)
        log_dropped, most = log_sum(np.log(self.occurrences) + log_rest), self.occurrences
        if sizes is not None or least.min(initial=0) < 0:
            most = self.most(depth)
        gap = 1.0 if self.units.is_lattice else 1e-9 * min(abs(low), abs(high))
        floor, ceiling = -math.inf, math.inf
        if sizes is not None:
            # It is rounded toward 0, as is the edge at which the next shell starts.
            large = np.floor(sizes.large) if self.units.is_lattice else sizes.large
            floor, ceiling = (floor, large) if sizes.way > 0 else (-large, ceiling)
        top = max(high + gap - most @ least.clip(floor, 0), 0)
        bottom = min(low - gap - most @ greatest.clip(0, ceiling), 0)
        if (most.sum(), len(most)) == (1, 1):
            # One term has no other to take anything back.
            top, bottom = max(high + gap, 0), min(low - gap, 0)
        if sizes is not None:
            bottom, top = (bottom, ceiling) if sizes.way > 0 else (floor, top)
        if self.units.is_lattice:
            bottom, top = np.floor(bottom), np.floor(top)
        above, below = greatest > top, (least < bottom) & (least < 0)
        if (most != self.occurrences).any() and (above.any() or below.any()):
            log_dropped = max(log_dropped, -depth)
        ends = np.where(below, bottom, least), np.minimum(greatest, top), below, above
        spans = {term: Span(*row) for term, *row in zip(self.terms, *ends, strict=True)}
        spans, outer = split(spans, sizes, self.units.is_lattice) if sizes else (spans, {})
        spans |= {term: spans[term].within(*own) for term, own in (focus or {}).items()}
        is_merged = sum(self._count(*pair) for pair in [*spans.items(), *outer.items()]) > MAX_ATOMS

        def made(spans: dict[Law, Span]) -> dict[Law, Term]:
            found = {
                term: self._term(term, span, is_merged, for_masses)
                if term.is_discrete or not self.with_densities
                else self._density(term, span.without_ends() if for_masses else span, depth)
                for term, span in spans.items()
            }
            return {law: term for law, term in found.items() if term is not None}

        small, large = made(spans), made(outer)
        root = fold(self.model, term=small.get, compound=self._repeated, independent=_total)
        if sizes is not None and sizes.large > sizes.small:
            extent = most @ np.minimum(ends[0], 0), most @ np.maximum(ends[1], 0)
            for term in (term for term in self.terms if term not in small):
                # A shell is a ratio to the small terms, so each has a mass, which is an error.
                small[term] = Term(np.zeros(1), np.full(1, -depth), 1.0)
                log_dropped = np.logaddexp(log_dropped, math.log(max(self.times[term], 1)) - depth)
            root = Shell(self.model, self._generators, small, large, extent) if large else None
        generators = [each for some in self._generators.values() for each in some]
        error = 4 * EPS * math.sqrt(self.occurrences.sum() + 1) + _MERGED_ERROR * is_merged
        error += sum(mesh.error for (_, own), mesh in self._meshes.items() if own == depth)
        is_whole = sizes is None or sizes.is_last
        return Cut(
            root,
            small,
            low if below.any() or focus else -math.inf,
            high if above.any() or focus else math.inf,
            log_dropped,
            error + max((each.relative_error for each in generators), default=0),
            cache(partial(self._excess, np.flatnonzero(above & is_whole).tolist(), top)),
            self.units.is_lattice and not is_merged,
            is_merged,
            bool(focus),
            for_masses,
        )

    @cached_property
    def log_zero(self) -> float:
        """The log of the chance that all terms are 0, or that there are none."""
        return fold(
            self.model,
            term=lambda law: float(law.logpmf(self.units.to_term(law, np.zeros(1)))[0]),
            compound=lambda node, log: float(node.count.log_pgf(min(log, 0))),
            independent=sum,
        )

    def _excess(self, indices: list[int], top: float) -> float:
        cut = [self.terms[k] for k in indices]
        each = [_excess_of(term, self.units.to_term(term, top)) for term in cut]
        return float(np.dot(each, [float(self.times[term]) for term in cut])) / self.units.step

    def _count(self, term: Law, span: Span) -> float:
        if not isinstance(term, Discrete) or len(term.atoms[0]):
            return 0
        return term.count_between(*(self.units.to_term(term, end) for end in span[:2]))

    def _term(self, term: Law, span: Span, is_merged: bool, for_masses: bool) -> Term | None:
        units, (low, high, is_cut_below, is_cut_above, is_partial) = self.units, span
        slack = 0.25 if units.is_lattice else 4 * EPS * max(abs(low), abs(high))
        first, last = units.to_term(term, low - slack), units.to_term(term, high + slack)
        if first > last:
            # All of the term lies past the cut.
            values, logs = np.empty((2, 0))
        elif isinstance(term, Discrete):
            values, logs = term.points(first, last, (last - first) / _RUNS * is_merged)
        else:
            is_inside = (term.atoms[0] >= first) & (term.atoms[0] <= last)
            values, logs = (row[is_inside] for row in term.atoms)
        y = units.of_term(term, values)
        y = y.round() if units.is_lattice and not is_merged else y
        if for_masses := for_masses or not term.is_discrete:
            is_partial |= is_cut_below or is_cut_above or not term.is_discrete
        if is_cut_below and not for_masses:
            y, logs = np.append(low, y), np.append(term.logcdf(first), logs)
        if is_cut_above and not for_masses:
            y, logs = np.append(y, high), np.append(logs, term.logsf(last))
        if not is_partial:
            return Term(y, logs - log_sum(logs), 0.0, self.times[term])
        missing = max(-math.expm1(log_sum(logs)), 0.0)
        if term.is_discrete and missing < 0.5:
            # The tails have more digits of it, which a term that occurs often needs.
            tails = np.exp([term.logcdf(first), term.logsf(last)])
            missing = float(tails @ [for_masses or not is_cut for is_cut in span[2:4]])
            logs = logs - log_sum(logs) + math.log1p(-missing)
        return Term(y, logs, missing, self.times[term]) if len(y) else None

    def _density(self, term: Law, span: Span, depth: float) -> Term | None:
        low, high = span[:2]
        y, logs = (row[(term.atoms[0] >= low) & (term.atoms[0] <= high)] for row in term.atoms)
        tails = np.array([term.logcdf(just_below(low)), term.logsf(high)])
        if span.is_cut_below:
            y, logs = np.append(low, y), np.append(tails[0], logs)
        if span.is_cut_above:
            y, logs = np.append(y, high), np.append(logs, tails[1])
        missing = span.is_partial * float(np.exp(tails) @ np.logical_not(span[2:4]))
        mesh = self._mesh(term, depth)
        found = Density(term, mesh, (low, high), (y, logs), missing, self.times[term])
        return found if log_sum(found.logs) > -math.inf else None

    def _repeated(self, node: Compound, part: Part | None) -> Part | None:
        if part is not None:
            return Repeated(part, node.count, self._generators[node.count])
        log = node.count.logpmf(np.zeros(1))
        return Term(np.zeros(1), log, -math.expm1(log[0])) if log[0] > -math.inf else None


def _excess_of(term: Law, cut: float) -> float:
    """In floats where they have all its digits, since logs need a table of the law."""
    if cut > 0 and not (term.is_discrete or term.rests_on_a_sum or term.survival.absolute_error):
        excess, error = excess_over(term.survival, cut)
        if error < _EXACT * excess:
            return excess
    return math.exp(term.log_moment(1, cut, 1))


def _total(parts: list[Part | None]) -> Part | None:
    kept = [part for part in parts if part is not None]
    if len(kept) < len(parts):
        return None
    return Total(kept) if len(kept) > 1 else kept[0] if kept else Term(np.zeros(1), np.zeros(1))


def least_index(laws: Sequence[Law], way: int) -> float:
    """The order from which moments of one tail of some law are infinite."""
    unbounded = (law for law in laws if math.isinf(law.upper if way > 0 else law.lower))
    return min((law.tail_index(way) for law in unbounded), default=math.inf)
