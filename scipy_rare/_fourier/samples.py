"""A model's terms on one grid, each sampled when it is first needed."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from functools import cached_property

import numpy as np

from .._laws.floats.survival import Function, Survival
from .._model.transforms.transform import Transform, log1p
from .._numerics.arrays import EPS, Floats
from .corners import Corners, added, apart
from .grid import Complexes, Grid, Masses, Sampled, sample_on
from .oscillation import Rough, rough_part
from .tree import Multiplicity, Tree

#: One less a gap that is nearer to 1 than this has no digit that a bound could rest on.
_LEAST_PHI = 1e-13
#: A shared term keeps so many of its transforms, on grids with at most so many waves.
_MAX_KEPT, _MAX_KEPT_WAVES = 12, 4096


class TermSamples:
    """One term, cut at the end of the grid.

    ``1 - E exp(-sX)`` is s times the transform of the sf. That keeps its digits at small s, and
    takes atoms and singular densities as they come. Where ``E exp(-sX)`` itself is small, it is
    s times the transform of the cdf, and the mass past the cut is left out, as it would swamp
    the rest.
    """

    def __init__(
        self, law: Survival, grid: Grid, multiplicity: Multiplicity, has_corners: bool
    ) -> None:
        self.law, self.grid, self.multiplicity = law, grid, multiplicity
        self.is_shared = False
        self._kept: dict[Hashable, Transform] = {}
        cornered, rest = apart(law) if has_corners else ([], law)
        self._rest, self._corners = rest, [Corners(part, w, grid) for w, part in cornered]
        self._sampled = (
            self._sample(rest, rest.sf, rest.absolute_error, rest.upper) if rest else None
        )
        self.sf = self._with_corners(self._sampled, upper=True)

    def _with_corners(self, sampled: Sampled | None, upper: bool) -> Masses:
        own = [sampled.masses] if sampled else []
        return added(own + [corners.masses(upper) for corners in self._corners])

    def kept(self, key: Hashable, make: Callable[[], Transform]) -> Transform:
        """Sums that share the term mostly choose the same contours too."""
        if not self.is_shared or self.grid.waves > _MAX_KEPT_WAVES:
            return make()
        kept = self._kept
        found = kept.pop(key, None) or make()
        kept[key] = found
        if len(kept) > _MAX_KEPT:
            self._kept = dict(list(kept.items())[1:])
        return found

    def _sample(self, law: Survival, tail: Function, error: float, upper: float) -> Sampled:
        # A layer starts inside its law, which is smooth there.
        return sample_on(
            self.grid,
            tail,
            np.maximum(law.edges, 0),
            law.scale,
            error,
            upper,
            starts_smoothly=law.has_atom_at_lower,
            jitter=law.jitter,
        )

    @cached_property
    def cdf(self) -> Masses:
        rest = self._rest
        sampled = self._sample(rest, rest.cdf, rest.cdf_error, math.inf) if rest else None
        return self._with_corners(sampled, upper=False)

    @cached_property
    def rough(self) -> Rough:
        has_atom = self.law.has_atom_at_lower and self.law.edges[0] <= 0
        at_zero = float(self.law.cdf(np.zeros(1))[0]) if has_atom else 0.0
        if self._sampled:
            rest = rough_part(self._sampled, at_zero, self.multiplicity)
        else:
            rest = Rough(np.zeros(1), np.array([at_zero]))
        if not self._corners:
            return rest
        position, mass = np.hstack([rest, *(corners.rough() for corners in self._corners)])
        order = position.argsort(kind="stable")
        return Rough(position[order], mass[order])

    @cached_property
    def mass_at_cut(self) -> float:
        return float(self.law.sf(np.array([self.grid.cut]))[0])

    @cached_property
    def _mass_before_cut(self) -> float:
        return float(self.law.cdf(np.array([self.grid.cut]))[0])

    def lower_on_real_axis(self, rungs: Floats) -> Transform:
        """At frequencies ``rungs / period`` that are not negative."""
        gap, at_cut = self.sf.on_real_axis(rungs), self.grid.cut / self.grid.period
        phi = self.cdf.on_real_axis(rungs) + self._mass_before_cut * np.exp(-rungs * at_cut)
        return Transform(log=np.where(gap < 0.5, np.log1p(-gap), np.log(phi + 1e-300)))

    def lower_transform(self, s: Complexes) -> Transform:
        """At frequencies with a positive real part."""
        if self.sf.on_real_axis(s[:1].real * self.grid.period)[0] < 0.5:
            return transform(self.sf, None, s)
        values, errors = _times_frequency(self.cdf, s)
        at_cut = self._mass_before_cut * np.exp(-s * self.grid.cut)
        phi = values + at_cut + 1e-300
        errors[0] += EPS * np.abs(at_cut * s) * self.grid.cut
        errors[1] += 1e-300
        return Transform(log=np.log(phi), errors=errors / np.abs(phi))


def on_real_axis(base: Masses, extra: Masses | None, rungs: Floats) -> Transform:
    """A term's transform from its tail, which is `base`, and in a split `extra` more."""
    gap = np.minimum(base.on_real_axis(rungs), 1 - _LEAST_PHI)
    gain = extra and np.log1p(-extra.on_real_axis(rungs) / (1 - gap))
    return Transform(gap=gap, gain=gain)


def transform(base: Masses, extra: Masses | None, s: Complexes) -> Transform:
    """As `on_real_axis`, at the grid's frequencies and with errors."""
    gap, errors = _times_frequency(base, s)
    term = Transform(gap=gap)
    if extra is not None:
        more, more_errors = _times_frequency(extra, s)
        term.gain, errors = log1p(-more / term.phi), np.vstack([errors, more_errors])
    term.errors = errors / np.abs(term.phi)
    return term


def _times_frequency(masses: Masses, s: Complexes) -> tuple[Complexes, Floats]:
    values, noise, error = masses.transform(s[0].real)
    values *= s
    errors = np.array([[noise], [error]]) * np.abs(s)
    errors[0] += EPS * np.abs(values)
    return values, errors


def sample_terms(tree: Tree, grid: Grid) -> list[TermSamples]:
    """Each of the tree's terms."""
    return [
        TermSamples(law, grid, multiplicity, tree.has_corners)
        for law, multiplicity in zip(tree.terms, tree.multiplicities, strict=True)
    ]
