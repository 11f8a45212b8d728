"""SciPy's two kinds of continuous law behind one interface, with nothing mended yet.

This is the one module that knows how SciPy's classes look inside.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats
from scipy.stats._distn_infrastructure import _ShapeInfo

from .._numerics.arrays import Floats
from .closed_forms import LOG_DENSITIES
from .differences import log_derivative
from .formulas import FORMULAS, Formulas, OwnFormulas, Size

NO_ATOMS = (np.empty(0), np.empty(0))
_QUARTILES = np.array([0.25, 0.5, 0.75])


def is_frozen(law: Any) -> bool:
    """Whether `law` is a classic SciPy law with its parameters given."""
    return isinstance(getattr(law, "dist", None), stats.rv_continuous | stats.rv_discrete)


def is_new_style(law: Any) -> bool:
    """Whether `law` is a random variable of SciPy's newer kind. They share no public base."""
    return not isinstance(law, type) and all(
        hasattr(law, name) for name in ("logccdf", "icdf", "support", "sample")
    )


def is_discrete(law: Any) -> bool:
    """Whether a frozen or new-style law lives on a lattice."""
    if is_frozen(law):
        return isinstance(law.dist, stats.rv_discrete)
    return any(base.__name__ == "DiscreteDistribution" for base in type(law).__mro__)


def family_of(generator: Any) -> str | None:
    """The name in `scipy.stats` of a classic law's class; None for subclasses and others."""
    name = type(generator).__name__.removesuffix("_gen")
    own = getattr(stats, name, None)
    same = type(own) is type(generator) and (own.a, own.b) == (generator.a, generator.b)  # type: ignore[union-attr]
    return name if same else None


def parameters_of(frozen: Any) -> dict[str, Any]:
    """A frozen law's shapes, ``loc`` and ``scale`` by name, in that order, as they were given."""
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1} | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    return {name: given[name] for name in names}


def as_frozen(law: Any) -> Any:
    """The classic law that a new-style one stands for, if there is one; else `law` itself.

    The classic form pickles, has a name that short cuts can go by, and keeps its atoms.
    """
    name = type(law).__name__
    if name == "ShiftedScaledDistribution" and law.scale > 0:
        inner = as_frozen(law._dist)
        if is_frozen(inner) and not is_discrete(inner):
            *shapes, loc, scale = parameters_of(inner).values()
            return inner.dist(*shapes, loc=law.loc + law.scale * loc, scale=law.scale * scale)
    elif isinstance(law, stats.Normal):
        return stats.norm(law.mu, law.sigma)
    elif isinstance(law, stats.Uniform):
        return stats.uniform(law.a, law.b - law.a)
    for method in ("_pdf_formula", "_logpdf_formula", "_pmf_formula", "_cdf_formula"):
        generator = getattr(getattr(type(law), method, None), "__self__", None)
        if isinstance(generator, stats.rv_continuous | stats.rv_discrete):
            shapes = (generator.shapes or "").replace(",", " ").split()
            return generator(*(getattr(law, shape)[()] for shape in shapes))
    return law


def describe(law: Any) -> str:
    """A law as it would be typed, such as ``lognorm(1, scale=2)``."""
    if not is_frozen(law):
        return " ".join(str(law).split())

    def show(value: Any) -> str:
        return repr(value.tolist() if isinstance(value, np.generic | np.ndarray) else value)

    arguments = [*map(show, law.args), *(f"{k}={show(v)}" for k, v in law.kwds.items())]
    name = law.dist.name
    if name in (None, "Distribution"):
        name = type(law.dist).__name__
    return f"{name}({', '.join(arguments)})"


class Source(ABC):
    """A law in standard form: the user's variable is ``loc + scale * z``."""

    family: str | None = None
    shapes: tuple[float, ...] = ()
    loc = 0.0
    scale = 1.0
    unnormalised = False
    support: tuple[float, float]

    @abstractmethod
    def logpdf(self, z: Floats) -> Floats: ...

    def logsf(self, z: Floats) -> Floats:
        """The law's own, which may fail far out; NaN if it has none."""
        return np.full(z.shape, np.nan)

    def logcdf(self, z: Floats) -> Floats:
        return np.full(z.shape, np.nan)

    def formulas(self) -> Formulas | None:
        """Tails that are known to hold at any depth."""
        return None

    def tail_indices(self) -> tuple[float, float] | None:
        """The orders from which left and right moments are infinite, if the law says."""
        return None

    def ppf(self, q: Floats) -> Floats | None:
        """Quantiles, or None where they would take a root search over numerical integrals."""
        return None

    def moments(self) -> tuple[float, float]:
        """The mean and the variance, as the law reports them."""
        return math.nan, math.nan

    def sample(self, size: Size, rng: np.random.Generator) -> Floats | None:
        """Draws, or None if the law has no way of its own that is fast and right in the tail."""
        return None

    def breakpoints(self) -> Floats:
        """Inner points where the density is known not to be smooth."""
        return np.empty(0)

    def atoms(self) -> tuple[Floats, Floats]:
        """The positions and log masses of any atoms."""
        return NO_ATOMS

    def quartiles(self) -> list[Floats]:
        """The quartiles of each hump of the law that is known."""
        found = self.ppf(_QUARTILES)
        return [] if found is None else [found]


class Classic(Source):
    """A frozen ``rv_continuous``."""

    def __init__(self, frozen: Any) -> None:
        self.generator = frozen.dist
        *shapes, self.loc, self.scale = map(float, parameters_of(frozen).values())
        self.shapes = tuple(shapes)
        self.family = family_of(self.generator)
        lower, upper = self.generator.support(*shapes)
        self.support = float(lower), float(upper)

    def overrides(self, *names: str) -> bool:
        """Whether the law has its own formula for any of these private methods."""
        own = type(self.generator)
        return any(getattr(own, name) is not getattr(stats.rv_continuous, name) for name in names)

    def logpdf(self, z: Floats) -> Floats:
        if not self.overrides("_pdf", "_logpdf"):
            with np.errstate(all="ignore"):
                return log_derivative(self, z, exact_sf=self.overrides("_sf", "_logsf"))
        formula = LOG_DENSITIES.get(self.family or "", self.generator.logpdf)
        return _call(formula, z, *self.shapes)

    def logsf(self, z: Floats) -> Floats:
        return _call(self.generator.logsf, z, *self.shapes)

    def logcdf(self, z: Floats) -> Floats:
        return _call(self.generator.logcdf, z, *self.shapes)

    def ppf(self, q: Floats) -> Floats | None:
        if not self.overrides("_ppf", "_cdf"):
            return None
        return _call(self.generator.ppf, q, *self.shapes)

    def moments(self) -> tuple[float, float]:
        if not self.overrides("_stats", "_munp"):
            return math.nan, math.nan
        mean, var = _call(self.generator.stats, *self.shapes)
        return float(mean), float(var)

    def tail_indices(self) -> tuple[float, float] | None:
        own = getattr(self.generator, "_tail_indices", None)
        return own and own(*self.shapes)

    def formulas(self) -> Formulas | None:
        if getattr(self.generator, "_exact_in_logs", False):
            return OwnFormulas(self.generator, self.shapes)
        return FORMULAS[self.family](*self.shapes) if self.family in FORMULAS else None

    def sample(self, size: Size, rng: np.random.Generator) -> Floats | None:
        if self.family in FORMULAS:
            return FORMULAS[self.family](*self.shapes).draw(size, rng)
        if not self.overrides("_rvs"):
            return None
        return _call(lambda: self.generator.rvs(*self.shapes, size=size, random_state=rng))

    def atoms(self) -> tuple[Floats, Floats]:
        return self._atoms

    @cached_property
    def _atoms(self) -> tuple[Floats, Floats]:
        if not hasattr(self.generator, "_atoms"):
            return NO_ATOMS
        position, log_mass = _call(self.generator._atoms, *self.shapes).reshape(2, -1)
        return position[log_mass > -np.inf], log_mass[log_mass > -np.inf]

    def breakpoints(self) -> Floats:
        if self.family in ("triang", "trapezoid"):
            return np.array(self.shapes)
        if hasattr(self.generator, "_breakpoints"):
            return _call(self.generator._breakpoints, *self.shapes)
        return np.asarray(getattr(self.generator, "_hbins", ()), dtype=np.float64)


class NewStyle(Source):
    """A random variable from ``make_distribution``, a ``Mixture`` or the like."""

    def __init__(self, law: Any) -> None:
        # Undoing a shift keeps the digits of the distance to the edge of the support.
        if type(law).__name__ == "ShiftedScaledDistribution" and law.scale > 0:
            self.loc, self.scale, law = float(law.loc), float(law.scale), law._dist
        self.law = law
        lower, upper = law.support()
        self.support = float(lower), float(upper)

    def logpdf(self, z: Floats) -> Floats:
        return _call(self.law.logpdf, z)

    def logsf(self, z: Floats) -> Floats:
        return _call(self.law.logccdf, z)

    def logcdf(self, z: Floats) -> Floats:
        return _call(self.law.logcdf, z)

    def ppf(self, q: Floats) -> Floats | None:
        return _call(self.law.icdf, q)

    def moments(self) -> tuple[float, float]:
        return float(_call(self.law.mean)), float(_call(self.law.variance))

    def sample(self, size: Size, rng: np.random.Generator) -> Floats | None:
        return _call(lambda: self.law.sample(size, rng=rng))

    def _components(self) -> list[Any]:
        return list(getattr(self.law, "components", [self.law]))

    def breakpoints(self) -> Floats:
        return np.array([law.support() for law in self._components()], dtype=np.float64).ravel()

    def quartiles(self) -> list[Floats]:
        return [_call(law.icdf, _QUARTILES) for law in self._components()]


def _call(function: Callable[..., Any], *args: Any) -> Floats:
    """Call a law where it may overflow; what it returns is judged by the caller."""
    try:
        with np.errstate(all="ignore"):
            return np.asarray(function(*args), dtype=np.float64)
    except OverflowError:
        # Some special functions raise for the whole array if one point overflows.
        if not (args and isinstance(points := args[0], np.ndarray)):
            raise
        if len(points) == 1:
            return np.array([np.nan])
        return np.concatenate(
            [_call(function, half, *args[1:]) for half in np.array_split(points, 2)]
        )


def shape_info(name: str, lower: float, upper: float, inclusive: tuple[bool, bool]) -> Any:
    """One entry of a law's ``_shape_info``, which ``stats.fit`` and ``make_distribution`` read."""
    return _ShapeInfo(name, False, (lower, upper), inclusive)
