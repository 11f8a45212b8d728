"""One of several laws, chosen at random."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._numerics.arrays import Floats, just_below
from .._numerics.logspace import log_sum, log_sum_by_group
from .._numerics.roots import first_reaching
from .density.profile import Profile
from .density.source import QUARTILES, Size, SourceOfLaw
from .floats.survival import Mixed, Survival
from .law import LOG_HALF, Law, SmallerTailLaw

#: A law with a density and more atoms than this is data spliced with a fitted law, or the like.
_FEW_ATOMS = 16


def has_many_atoms(law: Law, few: int = _FEW_ATOMS) -> bool:
    """Whether it has them beside a density. Those of a sum are too dear to count."""
    if law.is_discrete or law.rests_on_a_sum:
        return False
    # Atoms lie among the edges, which are known without the tables that their masses may take.
    return len(law.survival.edges) > few and len(law.atoms[0]) > few


class Mixture(SmallerTailLaw):
    """Each of `parts` with a chance in proportion to its positive weight."""

    def __init__(self, parts: Sequence[Law], weights: Floats) -> None:
        self.parts, self.weights = tuple(parts), weights / weights.sum()
        self.lower, self.upper = min(p.lower for p in parts), max(p.upper for p in parts)
        self.rests_on_a_sum = any(part.rests_on_a_sum for part in parts)

    @property
    def tolerance(self) -> float:
        return max(part.tolerance for part in self.parts)

    @property
    def natural_scale(self) -> float:
        return self.parts[self.weights.argmax()].natural_scale

    def _log_average(self, log_of: Callable[[Any], Floats]) -> Floats:
        total = np.array(-np.inf)
        for part, weight in zip(self.parts, self.weights, strict=True):
            total = np.logaddexp(total, math.log(weight) + log_of(part))
        return total

    def _logpdf(self, x: Floats) -> Floats:
        return self._log_average(lambda part: part.logpdf(x))

    def _log_mass(self, x: Floats, upper: bool) -> Floats:
        return self._log_average(lambda part: part.log_tail(x, upper))

    def _point(self, log_mass: Floats, upper: bool) -> Floats:
        # The parts' own quantiles lie on both sides of the mixture's.
        own = np.array([part.quantile(log_mass, upper) for part in self.parts])
        return first_reaching(
            lambda x: self._log_mass(x, upper),
            log_mass,
            upper,
            just_below(own.min(axis=0)),
            own.max(axis=0),
        )

    @cached_property
    def atoms(self) -> tuple[Floats, Floats]:
        each = [part.atoms for part in self.parts]
        position, group = np.unique(np.concatenate([at for at, _ in each]), return_inverse=True)
        logs = [math.log(w) + log for w, (_, log) in zip(self.weights, each, strict=True)]
        return position, log_sum_by_group(np.concatenate(logs), group, len(position))[0]

    @cached_property
    @np.errstate(all="ignore")
    def log_mass_at_lower(self) -> float:
        log = super().log_mass_at_lower
        return float(self.logcdf(self.lower)) if log > LOG_HALF else log

    def _inner_kinks(self) -> Floats:
        return np.concatenate([part.kinks for part in self.parts])

    @cached_property
    def landmarks(self) -> Floats:
        return np.unique(np.concatenate([part.landmarks for part in self.parts]))

    def tail_index(self, direction: int = 1) -> float:
        return min(part.tail_index(direction) for part in self.parts)

    def log_unaccounted(self, upper: bool) -> float:
        return float(self._log_average(lambda part: np.array(part.log_unaccounted(upper))))

    @property
    def defect(self) -> float:
        return float(self.weights @ [part.defect for part in self.parts])

    @property
    def relative_error(self) -> float:
        return max(part.relative_error for part in self.parts)

    @cached_property
    def profile(self) -> Profile:
        return Profile(_SourceOfMixture(self))

    def placed_survival(self, loc: float, scale: float) -> Survival:
        parts = [part.placed_survival(loc, scale) for part in self.parts]
        return Mixed(parts, self.weights.tolist())

    def sample(self, size: Size, rng: np.random.Generator) -> Floats:
        choice = self.weights.cumsum()[:-1].searchsorted(rng.random(size), "right")
        counts = np.bincount(np.ravel(choice), minlength=len(self.parts)).tolist()
        draws = [part.sample(n, rng) for part, n in zip(self.parts, counts, strict=True) if n]
        values = np.empty(np.size(choice))
        values[np.ravel(choice).argsort(kind="stable")] = np.concatenate([np.empty(0), *draws])
        return values.reshape(np.shape(choice))

    def unseen_moment(self, order: int) -> float:
        return float(self.weights @ [part.unseen_moment(order) for part in self.parts])

    def log_moment(self, order: int, centre: float, direction: int) -> float:
        logs = [part.log_moment(order, centre, direction) for part in self.parts]
        return log_sum(np.log(self.weights) + logs)

    @cached_property
    @np.errstate(all="ignore")
    def _mean_and_var(self) -> tuple[float, float]:
        means, variances = np.array([(part.mean(), part.var()) for part in self.parts]).T
        mean = float(self.weights @ means)
        if math.isinf(mean):
            return mean, math.inf
        return mean, float(self.weights @ (variances + (means - mean) ** 2))


class _SourceOfMixture(SourceOfLaw):
    """It knows where each part has its mode."""

    law: Mixture

    def quartiles(self) -> list[Floats]:
        parts = (part for part in self.law.parts if not part.is_discrete)
        return [part.ilogcdf(np.log(QUARTILES)) for part in parts]

    def seams(self) -> Floats:
        parts = (part for part in self.law.parts if not part.is_discrete)
        return np.concatenate([p.loc + p.scale * p.profile.source.seams() for p in parts])

    def logpdf_error(self, z: Floats, logpdf: Floats) -> Floats | float:
        error = np.zeros(z.shape)
        for part, weight in zip(self.law.parts, self.law.weights, strict=True):
            if not part.is_discrete:
                own = part.logpdf(z)
                standard = (z - part.loc) / part.scale, own + math.log(part.scale)
                share = np.where(own > -np.inf, weight * np.exp(own - logpdf), 0)
                error += share * part.profile.source.logpdf_error(*standard)
        return error
