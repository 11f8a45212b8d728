"""The one table of methods: each one's name, what it needs of a model, and its functions."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from . import _asymptotics, _convolution, _lundberg, _precise_solver, _quadrature, _simulation
from ._model.dependent import Dependent
from ._model.independence import independent_form
from ._model.query import Answer, Query
from ._model.reals import shown
from ._model.ruin import ruin_of
from ._model.sums import Model
from ._numerics.arrays import Floats
from ._options import spelling
from ._simulation import elliptical, lines, lognormal, ruin

#: Any call may carry these, so that code need not know whether a method simulates.
_ALWAYS_ACCEPTED = ("rng", "workers", "progress")


class Solver(Protocol):
    """A method applied to one model. It lives as long as the model, and may keep its work."""

    def logs(self, query: Query) -> Answer:
        """The log of the sf, cdf or pdf."""

    def quantiles(self, query: Query) -> Answer:
        """The inverse of the sf or cdf."""


@dataclass(frozen=True)
class Method:
    """A way to get a number."""

    name: str
    #: Says why the method does not apply to a model; None if it does.
    obstacle: Callable[[Model], str | None]
    #: Gets the model, and a function that returns the solver of another method by name.
    solver: Callable[[Model, Callable[[str], Solver]], Solver]
    options: tuple[str, ...]
    #: Whether ``"auto"`` may choose it; it takes the first that applies.
    automatic: bool = False
    #: Whether its results are ``mpmath.mpf``, which floats cannot stand in for at an atom.
    arbitrary_precision: bool = False
    #: Whether it is a formula that has a range of validity, and no tolerance.
    asymptotic: bool = False

    @property
    def simulates(self) -> bool:
        """Whether the method's error is a standard error."""
        return "n_samples" in self.options

    def check(self, options: dict[str, Any], others: Iterable[Method]) -> None:
        """Refuse options that the method does not have, and say which of `others` has them."""
        for name in options:
            if name not in self.options and name not in _ALWAYS_ACCEPTED:
                owners = " or ".join(repr(m.name) for m in others if name in m.options)
                raise TypeError(
                    f"Unknown option `{name}` for method {self.name!r}, which takes: "
                    f"{', '.join(self.options) or 'none'}."
                    + (f" It belongs to method={owners}." if owners else "")
                    + (" A seed goes in `rng`." if name == "seed" else "")
                )


def _simulated(name: str, estimator: type[_simulation.Kernel], automatic: bool = False) -> Method:
    solver = (
        ruin.RuinSimulation if issubclass(estimator, ruin.RuinKernel) else _simulation.Simulation
    )
    return Method(
        name,
        estimator.obstacle,
        lambda model, _: solver(model, estimator),
        tuple(dict.fromkeys(("rtol", "n_samples", *estimator.options))),
        automatic,
    )


def _approximated(name: str, formula: Any) -> Method:
    return Method(
        name,
        formula.obstacle,
        lambda model, _: formula.solver(model),
        formula.options,
        asymptotic=True,
    )


def _engine(model: Model) -> Solver:
    if loss := ruin_of(model):
        return _convolution.RuinEngine(loss, _lundberg.adjustment_coefficient)
    return _convolution.Engine(model)


def _if_independent(method: Method) -> Method:
    """The method, for lognormal vectors whose covariance is diagonal."""

    def obstacle(model: Model) -> str | None:
        plain = independent_form(model)
        return "the terms are dependent" if plain is None else method.obstacle(plain)

    def solver(model: Model, other: Callable[[str], Solver]) -> Solver:
        return method.solver(independent_form(model) or model, other)

    return replace(method, obstacle=obstacle, solver=solver)


def _by_name(*methods: Method) -> dict[str, Method]:
    return {method.name: method for method in methods}


_CONVOLUTION = Method(
    "convolution", _convolution.obstacle, lambda model, _: _engine(model), ("rtol",), automatic=True
)
_MPMATH = Method(
    "mpmath",
    _precise_solver.obstacle,
    lambda model, other: _precise_solver.PreciseSolver(model, other("convolution").quantiles),
    ("dps", "rtol"),
    arbitrary_precision=True,
)
_FORMULAS = [_approximated(*row) for row in _asymptotics.FORMULAS.items()]

_INDEPENDENT = _by_name(
    _CONVOLUTION,
    _MPMATH,
    _simulated("asmussen-kroese", _simulation.AsmussenKroese, automatic=True),
    _simulated("asmussen-binswanger", _simulation.AsmussenBinswanger),
    _simulated("crude", _simulation.Crude),
    *_FORMULAS,
    _approximated("jelenkovic", _lundberg.FORMULAS["jelenkovic"]),
)
_DEPENDENT = _by_name(
    _if_independent(_CONVOLUTION),
    _if_independent(_MPMATH),
    Method(
        "quadrature",
        _quadrature.obstacle,
        lambda model, _: _quadrature.Quadrature(model),
        ("rtol",),
        automatic=True,
    ),
    _simulated("line-sampling", lines.LineSampling, automatic=True),
    *(_simulated(*row) for row in elliptical.KERNELS.items()),
    *(_simulated(name, kernel, name == "crude") for name, kernel in lognormal.KERNELS.items()),
    *_FORMULAS,
)
_RUIN = _by_name(
    _CONVOLUTION,
    _MPMATH,
    *(_simulated(*row) for row in ruin.KERNELS.items()),
    _simulated("crude", _simulation.Crude),
    *(_approximated(*row) for row in _lundberg.FORMULAS.items()),
)


def methods_for(model: Model) -> dict[str, Method]:
    """The methods for this kind of model, whether or not they apply to this one."""
    if ruin_of(model):
        return _RUIN
    return _DEPENDENT if any(isinstance(t, Dependent) for t in model.terms()) else _INDEPENDENT


@np.errstate(all="ignore")
def applicable(model: Model) -> tuple[str, ...]:
    """The names of the methods that apply."""
    return tuple(name for name, m in methods_for(model).items() if m.obstacle(model) is None)


@np.errstate(all="ignore")
def predicted_cv(
    model: Model, u: Floats, name: str, options: dict[str, Any], logsf: Callable[[Floats], Floats]
) -> Floats:
    """What theory predicts for an estimator; `logsf` gives the true tail where that is needed."""
    key = canonical(name)
    if methods_for(model) is _DEPENDENT and key != "crude":
        return elliptical.predicted_cv(model, u.ravel(), key, options).reshape(u.shape)
    return _asymptotics.predicted_cv(model, u, key, options, logsf)


def canonical(name: str) -> str:
    """A method's name as the table spells it."""
    if not isinstance(name, str):
        raise TypeError(f"`method` must be a name such as 'auto'; got {shown(name)}.")
    return spelling(name)


@np.errstate(all="ignore")
def choose(model: Model, name: str) -> Method:
    """The method of this name, or the best one for ``"auto"``; never a substitute."""
    key, methods = canonical(name), methods_for(model)
    reason = "it is for another kind of model"
    for method in methods.values():
        if method.name == key or (key == "auto" and method.automatic):
            if (found := method.obstacle(model)) is None:
                return method
            reason = found
    if key == "auto":
        raise ValueError(f"No method applies to this `dist`: {reason}.")
    known = key in _INDEPENDENT | _DEPENDENT | _RUIN
    problem = f"does not apply here: {reason}" if known else "is unknown"
    names = ", ".join(map(repr, ("auto", *applicable(model))))
    raise ValueError(f"`method` {name!r} {problem}. The methods that apply are {names}.")
