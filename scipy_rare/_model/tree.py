"""The tree that describes a sum, and the two ways through it: `fold` up, and `occurrences` down.

A leaf is a `Law` or a multivariate law. Parts may be shared throughout, so each distinct one
is visited once: a walk that kept nothing could take ``2**nesting`` steps.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeAlias, TypeVar

import numpy as np

from .._laws.discrete.base import Discrete
from .._laws.law import Law
from .._numerics.arrays import Floats
from .counts import Count, Fixed

Value = TypeVar("Value")


class UnsupportedError(ValueError):
    """A back end does not take some part of the model. The message ends a sentence."""


class Node(ABC):
    """A sum of copies of its parts. It compares by identity, and never changes.

    Its members that a `Law` has too mean the same, so that either can be a part.
    """

    #: Names a kind that a method must say that it takes. All of them take lists and compound sums.
    kind: ClassVar[str] = ""

    @property
    @abstractmethod
    def copies(self) -> tuple[tuple[Model, Count], ...]:
        """Each part that can occur, with the law of how often it does.

        For a part that is chosen with some chance, that is a `Binomial` of one trial.
        """

    @abstractmethod
    def folded(self, fold: Fold[Value]) -> Value:
        """Call one of the fold's cases, with what it makes of the parts."""

    @property
    @abstractmethod
    def lower(self) -> float: ...

    @property
    @abstractmethod
    def upper(self) -> float: ...

    @property
    @abstractmethod
    def log_mass_at_lower(self) -> float: ...

    @abstractmethod
    def mean(self) -> float: ...

    @abstractmethod
    def var(self) -> float: ...

    @abstractmethod
    def sample(self, size: int, rng: np.random.Generator) -> Floats: ...

    @property
    def kinks(self) -> Floats:
        """Some places where the sf jumps or bends. They only save a quadrature some work."""
        return np.empty(0)

    @cached_property
    def descendants(self) -> tuple[Model, ...]:
        """All that lies below, each once and after its own parts."""
        return tuple({below: None for part, _ in self.copies for below in nodes(part)})

    @cached_property
    def leaves(self) -> tuple[Any, ...]:
        return tuple(node for node in self.descendants if not isinstance(node, Node))


Model: TypeAlias = Law | Node


class Fold(Generic[Value]):
    """One pass up the tree. Calling it gives the value of a part."""

    def __init__(self, cases: dict[str, Callable[..., Value]]) -> None:
        self.cases = cases
        self._known: dict[Model, Value] = {}

    def __call__(self, part: Model) -> Value:
        if part not in self._known:
            value = part.folded(self) if isinstance(part, Node) else self.cases["term"](part)
            self._known[part] = value
        return self._known[part]

    def case(self, name: str) -> Callable[..., Value]:
        if name not in self.cases:
            raise UnsupportedError(f"the method takes no {name} of sums")
        return self.cases[name]


def fold(model: Model, **cases: Callable[..., Value]) -> Value:
    """The value of `model`, from one case for each kind of node that the caller takes.

    ``term(leaf)``; ``compound(node, value)``, with the value of one copy; ``independent(values)``,
    which may be empty. Any other kind of node names its own case.
    """
    return Fold(cases)(model)


def nodes(model: Model) -> tuple[Model, ...]:
    """The model and all in it, each once and after its own parts."""
    return (*model.descendants, model) if isinstance(model, Node) else (model,)


def terms(model: Model) -> list[Any]:
    """The distinct leaves."""
    return list(model.leaves) if isinstance(model, Node) else [model]


def counts_in(model: Model) -> Iterator[Count]:
    """The counts of all nodes, but for those that are always 1."""
    inner = (node for node in nodes(model) if isinstance(node, Node))
    return (n for node in inner for _, n in node.copies if not n.lower == n.upper == 1)


def occurrences(
    model: Model, mean: Callable[[Count], float] = lambda count: count.mean()
) -> dict[Model, float]:
    """How often each of `nodes` occurs on average; an exact ``int`` if no count above it varies."""
    times: dict[Model, float] = dict.fromkeys(nodes(model), 0) | {model: 1}
    for node in reversed(times):
        for part, count in node.copies if isinstance(node, Node) else ():
            times[part] += times[node] * (
                count.n if isinstance(count, Fixed) else float(mean(count))
            )
    return times


def draws_per_sample(model: Model) -> float:
    """The mean work of one draw of the sum: one for each term and each node."""
    return float(sum(n * getattr(node, "dim", 1) for node, n in occurrences(model).items()))


def is_integer_valued(model: Model) -> bool:
    """Whether the sum takes whole values only."""
    return all(isinstance(term, Discrete) and term.is_integer_valued for term in terms(model))


def is_discrete(model: Model) -> bool:
    """Whether there are terms, and all of them are discrete."""
    return {term.is_discrete for term in terms(model)} == {True}
