"""The transform ``E exp(z S)`` of a sum, from those of its terms."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._model.counts import Binomial, Count, Fixed, General, NegativeBinomial, Poisson, Shifted
from ..._model.sums import Independent, Model, Repeated
from ..._model.term import Term
from ..._numerics.waves import Numbers
from ..plan import origin_of


class Transform(NamedTuple):
    """The log of a transform; and, if the terms get more mass, what that adds to the log."""

    log: Numbers
    gain: Numbers | None = None


def has_closed_form(model: Model) -> bool:
    """Whether the generating function of every count is known."""
    counts = (repeated.count for repeated in model.repetitions())
    return not any(isinstance(getattr(count, "base", count), General) for count in counts)


def mean_copies(model: Model) -> dict[Term, float]:
    """How often each term occurs in the sum, on average."""
    known: dict[Model, dict[Term, float]] = {}

    def walk(node: Model) -> dict[Term, float]:
        if isinstance(node, Independent):
            parts = [(float(n), part) for part, n in Counter(node.parts).items()]
        elif isinstance(node, Repeated):
            parts = [(node.count.mean(), node.part)] if node.count.upper else []
        else:
            return {node: 1.0}
        if node not in known:
            total = known[node] = {}
            for n, part in parts:
                for term, each in walk(part).items():
                    total[term] = total.get(term, 0) + n * each
        return known[node]

    return walk(model)


def of_sum(model: Model, terms: dict[Term, Transform], z: Numbers) -> Transform:
    """The transform of the sum less the plan's offset, given those of the terms less origins."""
    known: dict[tuple[Model, bool], Transform] = {}
    nothing = np.zeros(len(z))

    def walk(node: Model, moved: bool) -> Transform:
        if (node, moved) in known:
            return known[node, moved]
        if isinstance(node, Independent):
            found = Transform(nothing)
            for part, n in Counter(node.parts).items():
                found = _plus(found, _repeated(Fixed(n), walk(part, moved)))
        elif not isinstance(node, Repeated):
            found = terms[node]
            if not moved and (origin := origin_of(node)):
                found = found._replace(log=found.log + origin * z)
        elif node.count.upper == 0:
            found = Transform(nothing)
        else:
            found = _repeated(node.count, walk(node.part, moved and isinstance(node.count, Fixed)))
        known[node, moved] = found
        return found

    return walk(model, True)


def _plus(a: Transform, b: Transform) -> Transform:
    gains = [part.gain for part in (a, b) if part.gain is not None]
    return Transform(a.log + b.log, sum(gains[1:], gains[0]) if gains else None)


def _repeated(count: Count, each: Transform) -> Transform:
    if isinstance(count, Fixed):
        return Transform(count.n * each.log, None if each.gain is None else count.n * each.gain)
    if isinstance(count, Shifted):
        return _plus(_repeated(Fixed(count.by), each), _repeated(count.base, each))
    # SciPy's functions keep the digits of small complex arguments; NumPy's log1p does not.
    excess = special.expm1(each.log)
    more = None if each.gain is None else np.exp(each.log) * special.expm1(each.gain)
    if isinstance(count, Poisson):
        return Transform(count.rate * excess, None if more is None else count.rate * more)
    assert isinstance(count, Binomial | NegativeBinomial)
    power, rate = (
        (count.n, count.p) if isinstance(count, Binomial) else (-count.r, -count.mean() / count.r)
    )
    trial, log = 1 + rate * excess, special.log1p(rate * excess)
    if isinstance(count, Binomial) and (small := np.abs(trial) < 0.5).any():
        trial = np.where(small, 1 - rate + rate * np.exp(each.log), trial)
        log = np.where(small, np.log(trial), log)
    return Transform(
        power * log, None if more is None else power * special.log1p(rate * more / trial)
    )
