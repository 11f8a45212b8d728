"""Turn what a user passes as `dist` and `n` into a model, or say what is wrong with it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import cache
from itertools import islice
from typing import Any

import numpy as np

from .._core.options import real_array
from .._core.reals import as_real, shown
from .._laws.discrete.counting import parse_counting_law
from .._laws.discrete.lattice import Lattice
from .._laws.scipy.adapter import law_of
from .._laws.scipy.arguments import ArrayLaw, array_law, checked_law, offer_for_numbers
from .._laws.scipy.internals import describe
from .arrays import sum_of_entries
from .count_forms import count_of
from .counts import Count, Fixed, General
from .sums import Compound, Independent
from .tree import Model, Node, nodes
from .weights import scaled, weighted_vector

#: The largest fixed count, and the largest mean of a Poisson or similar count.
MAX_TERMS = 10**9
#: The most entries in a list of laws.
MAX_LAWS = 10_000
#: How deep sums may be nested in sums.
MAX_NESTING = 32
#: The layers of lists and of sums together; far more would overflow Python's stack.
MAX_LAYERS = 128


def parse_sum(dist: Any, n: Any, weights: Any = None) -> Model:
    """The model of ``SumTail(dist, n, weights=weights)``."""
    part = _parse_part(dist, {}, 0) if weights is None else _parse_weighted(dist, weights)
    count = parse_count(n)
    model = Compound(part, count, str(count.n) if isinstance(count, Fixed) else describe(n))
    if isinstance(part, Node):
        check_nesting(model)
    return model


def _parse_weighted(dist: Any, given: Any) -> Model:
    weights = real_array(given, "weights", most=MAX_LAWS)
    if weights.ndim > 1 or not weights.size:
        raise ValueError(f"`weights` must be a number or a row of them; got shape {weights.shape}.")
    if len(bad := np.flatnonzero(~np.isfinite(weights))):
        raise ValueError(f"`weights` must be finite, but entry {bad[0]} is {weights.flat[bad[0]]}.")
    whole: Any = array_law(dist, "dist", MAX_LAWS) or _parse_part(dist, {}, 0)
    if isinstance(whole, ArrayLaw):
        size = whole.size
    elif isinstance(whole, Independent):
        size = len(whole.parts)
    else:
        size = getattr(whole, "dim", weights.size)
    if weights.ndim and len(weights) != size:
        raise ValueError(
            f"`weights` must have one entry for each of the {size} terms in `dist`; "
            f"got {len(weights)}."
        )
    weights = np.broadcast_to(weights, size)
    if isinstance(whole, ArrayLaw):
        return sum_of_entries(whole, weights)
    if hasattr(whole, "dim"):
        return weighted_vector(whole, weights)
    parts = whole.parts if isinstance(whole, Independent) else [whole] * size
    return Independent(tuple(map(cache(scaled), parts, weights.tolist())))


def check_nesting(model: Model) -> None:
    """Refuse a model that is nested too deeply."""
    sums: dict[Model, int] = {}
    layers: dict[Model, int] = {}
    for node in nodes(model):
        parts = [part for part, _ in node.copies] if isinstance(node, Node) else []
        # A list groups its equal parts under a count, which has no label and is not the user's.
        is_sum = isinstance(node, Compound) and bool(node.label)
        sums[node] = max(map(sums.__getitem__, parts), default=0) + is_sum
        is_layer = is_sum or isinstance(node, Independent)
        layers[node] = max(map(layers.__getitem__, parts), default=0) + is_layer
    if sums[model] > MAX_NESTING:
        raise ValueError(f"`dist` nests sums more than {MAX_NESTING} deep; flatten it into a list.")
    if layers[model] > MAX_LAYERS:
        raise ValueError(f"`dist` nests lists and sums more than {MAX_LAYERS} deep; flatten it.")


def _parse_part(dist: Any, seen: dict[Any, Any], nesting: int) -> Model:
    """An object that is listed many times is read once."""
    key = id(dist), nesting
    if key not in seen:
        # Holding the object keeps its id from passing to another one.
        seen[key] = dist, _parse_new_part(dist, seen, nesting)
    return seen[key][1]


def _is_datum(entry: Any) -> bool:
    """A number, or the None that marks a missing one."""
    return entry is None or as_real(entry) is not None


def _parse_new_part(dist: Any, seen: dict[Any, Any], nesting: int) -> Model:
    if isinstance(dist, np.ndarray) and dist.ndim == 0:
        dist = dist[()]
    if isinstance(getattr(dist, "_model", None), Compound):
        return dist._model
    if hasattr(dist, "_dependent"):
        return dist._dependent
    if isinstance(dist, Mapping):
        raise TypeError("`dist` must be a law or a list of laws; for a dict, pass its `values()`.")
    if isinstance(dist, Iterable) and not isinstance(dist, str | bytes):
        if nesting >= MAX_NESTING:
            raise ValueError(f"`dist` nests lists more than {MAX_NESTING} deep; flatten it.")
        entries = list(islice(dist, MAX_LAWS + 1))
        if hasattr(dist, "columns") or (entries and all(map(_is_datum, entries))):
            raise TypeError(
                "`dist` must be a law or a list of laws, such as `stats.lognorm(1)`, but holds "
                f"numbers alone.{offer_for_numbers(dist)}"
            )
        if len(entries) > MAX_LAWS:
            raise ValueError(
                f"`dist` lists more than {MAX_LAWS} laws; state equal ones as "
                "`SumTail(law, n)` inside the list."
            )
        if not entries:
            raise ValueError("`dist` is an empty list; give at least one law.")
        return Independent(tuple(_parse_part(entry, seen, nesting + 1) for entry in entries))
    law = checked_law(dist, "dist", "a SciPy law such as `stats.lognorm(1)`")
    term = law_of(law)
    # Equal laws share one term, so that the engine can double them.
    key: Any = (term.family, term.shapes, term.loc, term.scale) if term.family else id(dist)
    if isinstance(term, Lattice) and term.pmf.family:
        key = term.pmf.family, term.pmf.shapes, term.offset
    return seen.setdefault(key, term)


def parse_count(n: Any) -> Count:
    """A fixed or random number of terms."""
    if (number := as_real(n)) is not None:
        return _fixed_count(number, shown(n))
    law = parse_counting_law(n, "n", is_n=True)
    count = count_of(law)
    size = count.lower if isinstance(count, General) else count.mean()
    if size > MAX_TERMS * (1 + 1e-9):
        raise ValueError(f"`n` has a mean past the limit of {MAX_TERMS:.0e} terms: {law}.")
    return count


def _fixed_count(n: float, given: str) -> Count:
    if not n >= 0:
        raise ValueError(f"`n` is a number of terms, and must be 0 or more; got {given}.")
    if n > MAX_TERMS:
        raise ValueError(f"`n` is past the limit of {MAX_TERMS:.0e} terms; got {given}.")
    if n != math.floor(n):
        raise ValueError(
            f"`n` must be a whole number (an integer); got {given}. "
            f"For a random number with that mean, pass `stats.poisson({n})`."
        )
    return Fixed(int(n))
