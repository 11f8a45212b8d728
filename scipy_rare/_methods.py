"""The one table of methods: each one's name, what it needs of a model, and its functions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from . import _asymptotics, _convolution, _precise_solver, _simulation
from ._model.query import Answer, Query
from ._model.sums import Model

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

    def check(self, options: dict[str, Any]) -> None:
        """Refuse options that the method does not have."""
        for name in options:
            if name not in self.options and name not in _ALWAYS_ACCEPTED:
                owners = " or ".join(repr(m.name) for m in METHODS.values() if name in m.options)
                raise TypeError(
                    f"Unknown option `{name}` for method {self.name!r}, which takes: "
                    f"{', '.join(self.options) or 'none'}."
                    + (f" It belongs to method={owners}." if owners else "")
                )


def _simulated(name: str, estimator: type[_simulation.Kernel], automatic: bool = False) -> Method:
    return Method(
        name,
        estimator.obstacle,
        lambda model, _: _simulation.Simulation(model, estimator),
        ("rtol", "n_samples", *estimator.options),
        automatic,
    )


def _approximated(name: str) -> Method:
    formula = _asymptotics.FORMULAS[name]
    return Method(
        name,
        formula.obstacle,
        lambda model, _: formula.solver(model),
        formula.options,
        asymptotic=True,
    )


METHODS = {
    method.name: method
    for method in (
        Method(
            "convolution",
            _convolution.obstacle,
            lambda model, _: _convolution.Engine(model),
            ("rtol",),
            automatic=True,
        ),
        Method(
            "mpmath",
            _precise_solver.obstacle,
            lambda model, other: _precise_solver.PreciseSolver(
                model, other("convolution").quantiles
            ),
            ("dps", "rtol"),
            arbitrary_precision=True,
        ),
        _simulated("asmussen-kroese", _simulation.AsmussenKroese, automatic=True),
        _simulated("asmussen-binswanger", _simulation.AsmussenBinswanger),
        _simulated("crude", _simulation.Crude),
        *map(_approximated, _asymptotics.FORMULAS),
    )
}


def applicable(model: Model) -> tuple[str, ...]:
    """The names of the methods that apply."""
    return tuple(name for name, method in METHODS.items() if method.obstacle(model) is None)


def canonical(name: str) -> str:
    """A method's name as the table spells it."""
    if not isinstance(name, str):
        raise TypeError(f"`method` must be a name such as 'auto'; got {name!r:.60}.")
    return name.strip().lower().replace("_", "-")


def choose(model: Model, name: str) -> Method:
    """The method of this name, or the best one for ``"auto"``; never a substitute."""
    key = canonical(name)
    if key == "auto":
        reasons = []
        for method in METHODS.values():
            if method.automatic:
                if (reason := method.obstacle(model)) is None:
                    return method
                reasons.append(reason)
        raise ValueError(f"No method applies to this `dist`: {reasons[0]}.")
    if key in METHODS and (reason := METHODS[key].obstacle(model)) is None:
        return METHODS[key]
    problem = f"does not apply here: {reason}" if key in METHODS else "is unknown"
    names = ", ".join(map(repr, ("auto", *applicable(model))))
    raise ValueError(f"`method` {name!r} {problem}. The methods that apply are {names}.")
