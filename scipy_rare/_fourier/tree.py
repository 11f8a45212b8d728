"""A model as the transform engine reads it: numbered terms in floats, and counts as generators."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._laws.floats.integrated import has_ramps
from .._laws.floats.onset import FromOnset
from .._laws.floats.survival import Survival
from .._laws.law import Law
from .._model.offset import Offset
from .._model.sums import Compound
from .._model.transforms.count_tables import Table, generators_of
from .._model.transforms.counts import Generator
from .._model.transforms.transform import Transform, product
from .._model.tree import Model, Value, counts_in, fold, occurrences, terms
from .._numerics.arrays import Floats


class Multiplicity(NamedTuple):
    """How a term is repeated."""

    #: How often it occurs, on average.
    size: float
    #: If it is only ever counted by Poisson laws, or by gamma mixtures of those: the shape of that
    #: gamma law, which is infinite for Poisson's own. Else 0.
    shape: float
    #: How many terms of all kinds the sum has.
    total: float


class _Part:
    """A term by number, a count of one part, or a sum of several.

    A fold would hold the transforms of all the parts of a list at once. These say which are needed
    again.
    """

    def __init__(
        self, term: int = 0, parts: Sequence[_Part] = (), generator: Generator | None = None
    ) -> None:
        self.term, self.parts, self.generator, self.uses = term, parts, generator, 0
        for part in parts:
            part.uses += 1


class Tree:
    """The sum less `offset`, whose terms are not negative."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._generators = {count: generators_of(count) for count in counts_in(model)}
        times = occurrences(model, lambda count: sum(g.mean for g in self._generators[count]))
        self.offset = Offset(times, from_onsets=True)
        self.upper = model.upper - self.offset.rounded
        self._laws = terms(model)
        self._index = {law: k for k, law in enumerate(self._laws)}
        self.terms = list(map(self._moved, self._index))
        #: Whether each term's tail is that of an inner sum, which is dear far out.
        self.are_dear = [law.rests_on_a_sum for law in self._index]
        #: How often each term occurs, on average.
        self.occurrences = [float(times[law]) for law in self._index]
        total, shapes = sum(self.occurrences), self._shapes()
        self.multiplicities = [
            Multiplicity(n, shapes[k], total) for k, n in enumerate(self.occurrences)
        ]
        #: Of the lower tail, and of the upper.
        self.absolute_errors = (
            self.weigh([max(term.absolute_error, term.cdf_error) for term in self.terms]),
            self.weigh([term.absolute_error for term in self.terms]),
        )
        generators = [each for some in self._generators.values() for each in some]
        self.relative_error = max((term.relative_error for term in self.terms), default=0.0)
        self.relative_error += max((each.relative_error for each in generators), default=0.0)
        #: If not, a count has a tail too long to list, and `occurrences` are too small.
        self.has_exact_counts = not any(isinstance(g, Table) and g.is_short for g in generators)

    def _moved(self, law: Law) -> Survival:
        if onset := self.offset.onsets.get(law):
            return FromOnset(law.survival, onset)
        shift = self.offset.shifts.get(law)
        return law.survival.shifted(shift) if shift else law.survival

    @cached_property
    def has_corners(self) -> bool:
        """Whether some term is the integrated tail of a staircase."""
        return any(map(has_ramps, self.terms))

    @cached_property
    def alone(self) -> Floats:
        """For each term, the multiple of its law that the sum has where no other is positive."""
        units = np.eye(len(self.terms))

        def leaf(k: int) -> tuple[float, Floats]:
            return float(self.terms[k].cdf(np.zeros(1))[0]), units[k]

        def compound(generator: Generator, part: tuple[float, Floats]) -> tuple[float, Floats]:
            value, slope = generator.derivatives(np.array([part[0]]), 2)[:, 0].real
            return value, slope * part[1]

        def add(parts: list[tuple[float, Floats]]) -> tuple[float, Floats]:
            value, slopes = parts[0]
            for other, others in parts[1:]:
                value, slopes = value * other, slopes * other + others * value
            return value, slopes

        return self.fold(leaf, compound, add)[1]

    def _shapes(self) -> list[float]:
        shapes: defaultdict[int | None, list[float]] = defaultdict(list)
        # A term passes its number up, and any other node None. One more term, as with a count that
        # starts at 1, makes no comb and hides none.
        self.fold(lambda k: k, lambda count, k: shapes[k].append(count.shape), lambda _: None)
        return [
            0.0 if 0 in shapes[k] else max(shapes[k], default=0.0) for k in self._index.values()
        ]

    def fold(
        self,
        leaf: Callable[[int], Value],
        compound: Callable[[Generator, Value], Value],
        add: Callable[[list[Value]], Value],
    ) -> Value:
        """The model's `fold`, with terms by number, and with each count as a sum of generators."""

        def added(parts: list[Value]) -> Value:
            return parts[0] if len(parts) == 1 else add(parts)

        def repeated(node: Compound, each: Value) -> Value:
            generators = self._generators.get(node.count, ())
            parts = [each if g.is_once else compound(g, each) for g in generators]
            return added(parts or [each])

        def term(law: Law) -> Value:
            return leaf(self._index[law])

        return fold(self._model, term=term, compound=repeated, independent=added)

    def transform(self, leaf: Callable[[int], Transform]) -> Transform:
        """The transform of the sum, from those of the terms."""
        shared: dict[_Part, Transform] = {}

        def of(part: _Part) -> Transform:
            if part in shared:
                return shared[part]
            if part.generator:
                found = part.generator.compound(of(part.parts[0]))
            else:
                found = product(map(of, part.parts)) if part.parts else leaf(part.term)
            if part.uses > 1:
                shared[part] = found
            return found

        return of(self._root)

    @cached_property
    def _root(self) -> _Part:
        return self.fold(
            _Part,
            lambda g, each: _Part(parts=[each], generator=g),
            lambda parts: _Part(parts=parts),
        )

    def logsf(self, index: int, x: Floats) -> Floats:
        """A bound on one term's tail that goes on past the range of floats."""
        law = self._laws[index]
        return np.logaddexp(
            law.logsf(x + self.offset.shifts.get(law, 0)), law.log_unaccounted(True)
        )

    def logpdf(self, index: int, x: Floats) -> Floats:
        """The log of one term's density."""
        law = self._laws[index]
        return law.logpdf(x + self.offset.shifts.get(law, 0))

    def weigh(self, amounts: Sequence[float]) -> float:
        """The mean of a total, to which each occurrence of a term adds that term's amount."""
        return math.fsum(n * amount for n, amount in zip(self.occurrences, amounts, strict=True))
