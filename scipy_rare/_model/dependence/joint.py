"""The sum of terms that are joined by a copula."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..._core.caches import Uncached
from ..._core.readings import read_repeatedly
from ..._laws.affine import affine
from ..._laws.discrete.base import Discrete
from ..._laws.discrete.listed import Listed
from ..._laws.discrete.listing import can_be_listed, clipped
from ..._laws.law import Law
from ..._numerics.arrays import Floats
from ..sums import Independent, unwrapped
from ..tree import Model, UnsupportedError, terms
from .copulas import Copula, Gaussian
from .dependent import Dependent
from .factors import Factor
from .scores import score_of, value_at

#: Numbers drawn at once.
_BLOCK = 1 << 20
#: A law with no more values is drawn by comparing the copula's variable with its steps.
_SHORT = 4096


class Joint(Uncached):
    """Term i is the quantile of ``marginals[i]`` at ``signs[i]`` times the copula's score i.

    So a survival copula has signs of -1, and a negative weight turns one. Equal marginals are one
    object. Its members that a `Law` has too are those of the sum.
    """

    def __init__(self, marginals: Sequence[Law], copula: Copula, signs: Floats, name: str) -> None:
        self.marginals, self.copula, self.signs, self.name = tuple(marginals), copula, signs, name
        self.dim = len(self.marginals)
        self.is_discrete = all(law.is_discrete for law in self.marginals)
        #: The same terms, were they independent.
        self.apart = Independent(self.marginals)
        self.lower, self.upper = self.apart.lower, self.apart.upper

    def __repr__(self) -> str:
        return self.name

    @cached_property
    def common_factor(self) -> tuple[Factor, Floats] | None:
        """One given which the terms are independent, and the loadings of the terms themselves."""
        if (found := self.copula.common_factor) is None:
            return None
        varies = np.array([law.lower < law.upper for law in self.marginals])
        loadings = found[1] * self.signs * varies
        return found[0], loadings * (np.count_nonzero(loadings) > 1)

    @property
    def is_independent(self) -> bool:
        return self.dim == 1 or (self.common_factor is not None and not self.common_factor[1].any())

    @property
    def kinks(self) -> Floats:
        return self.apart.kinks

    @cached_property
    def log_mass_at_lower(self) -> float:
        """NaN if it takes an integral."""
        return math.nan if self.apart.log_mass_at_lower > -math.inf else -math.inf

    def tail_index(self, direction: int = 1) -> float:
        return min(law.tail_index(direction) for law in set(self.marginals))

    def term_means(self) -> Floats:
        return np.array([law.mean() for law in self.marginals])

    def mean(self) -> float:
        return self.apart.mean()

    def var(self) -> float:
        from .covariances import variance_of

        return variance_of(self)

    def weighted(self, weights: Floats) -> Joint:
        """With each term times its weight."""
        zero = Listed(np.zeros(1), np.ones(1))
        zero.name = "0"
        pairs = list(zip(self.marginals, weights.tolist(), strict=True))
        made = {pair: affine(pair[0], 0.0, pair[1]) if pair[1] else zero for pair in Counter(pairs)}
        shown = f"{weights[0]:g}" if not np.ptp(weights) else "weights"
        signs = self.signs * np.where(weights < 0, -1, 1)
        return Joint([made[pair] for pair in pairs], self.copula, signs, f"{shown} * {self}")

    @cached_property
    def _rows(self) -> dict[Law, list[int]]:
        rows: dict[Law, list[int]] = {}
        for index, law in enumerate(self.marginals):
            rows.setdefault(law, []).append(index)
        return rows

    @np.errstate(all="ignore")
    def sample_terms(self, size: int, rng: np.random.Generator) -> Floats:
        x = self.copula.variables(size, rng) * self.signs[:, None]
        with read_repeatedly():
            for law, rows in self._rows.items():
                if law in self._steps:
                    values, steps = self._steps[law]
                    x[rows] = values.take(steps.searchsorted(x[rows]))
                else:
                    x[rows] = value_at(law, self.copula.scores_of(x[rows]))
        return x

    @cached_property
    def _steps(self) -> dict[Law, tuple[Floats, Floats]]:
        """The values of short discrete laws, and the copula's variables between them."""
        found: dict[Law, tuple[Floats, Floats]] = {}
        for law in self._rows:
            if isinstance(law, Discrete) and not law.rests_on_a_sum and can_be_listed(law, _SHORT):
                values = clipped(law, -math.inf, math.inf).values
                steps = self.copula.variables_at(score_of(law, values[:-1]))
                found[law] = values, np.maximum.accumulate(steps)
        return found

    @np.errstate(all="ignore")
    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        total, step = np.empty(size), max(_BLOCK // self.dim, 1)
        for start in range(0, size, step):
            total[start : start + step] = self.sample_terms(min(step, size - start), rng).sum(
                axis=0
            )
        return total


def as_joint(vector: Any) -> Joint | None:
    """A multivariate law as marginals and a copula, if it is one of ours or is lognormal."""
    if isinstance(vector, Dependent) and vector.radial is None:
        copula = Gaussian(vector.correlation, vector.dim)
        return Joint(vector.marginals, copula, np.ones(vector.dim), repr(vector))
    return vector if isinstance(vector, Joint) else None


def joint_of(model: Any) -> Joint | None:
    """The joint law that a model is, if it is one taken exactly once."""
    model = unwrapped(model)
    return model if isinstance(model, Joint) else None


def is_vector(term: Any) -> bool:
    """Whether a leaf is a multivariate law."""
    return isinstance(term, Dependent | Joint)


def apart(model: Model) -> Model:
    """The sum of the same terms, were they all independent."""
    from ..weights import with_terms

    if not any(map(is_vector, terms(model))):
        return model
    return with_terms(
        model, lambda t: Independent(t.marginals) if is_vector(t) else t, lambda node: node
    )


def independent_form(model: Model, otherwise: Callable[[Any], Model] | None = None) -> Model:
    """The same sum with each vector as a list of its terms, if they are independent.

    Any other vector raises `UnsupportedError`, unless it is changed `otherwise`.
    """
    from ..weights import with_terms

    def changed(term: Any) -> Model:
        if not is_vector(term):
            return term
        if term.is_independent:
            return Independent(term.marginals)
        if otherwise is None:
            raise UnsupportedError("the terms are dependent")
        return otherwise(term)

    return with_terms(model, changed, lambda node: node)
