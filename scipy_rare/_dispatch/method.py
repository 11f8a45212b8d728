"""What a method is, and the default one."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Protocol

from .._core.query import Answer, Query
from .._model.tree import Model, Node, UnsupportedError, nodes
from .engines import obstacle, ruin_solver, solver_for

#: Any call may carry these, so that code need not know whether a method simulates.
_ALWAYS_ACCEPTED = ("rng", "workers", "progress")
_MEANT = dict.fromkeys(["seed", "random_state"], " A seed goes in `rng`.") | dict.fromkeys(
    ["t", "T", "time"], " For ruin, a time goes in `horizon`."
)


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
    #: The back end, where results do not name their own.
    engine: str = ""
    #: Whether its solver builds the whole law, and has its own `stop_loss` and `default_rtol`.
    builds_law: bool = False
    #: Each `Node.kind` for which its back ends have a case.
    node_kinds: tuple[str, ...] = ()

    @property
    def simulates(self) -> bool:
        """Whether the method's error is a standard error."""
        return "n_samples" in self.options

    def refusal(self, model: Model) -> str | None:
        """As `obstacle`, which may also give its reason as an `UnsupportedError`."""
        for node in nodes(model):
            if isinstance(node, Node) and node.kind and node.kind not in self.node_kinds:
                return f"it takes no {node.kind} of sums"
        try:
            return self.obstacle(model)
        except UnsupportedError as reason:
            return str(reason)

    def check(self, options: dict[str, Any], others: Callable[[], Iterable[Method]]) -> None:
        """Refuse options that the method does not have, and say which of `others` has them."""
        for name in options:
            if name not in self.options and name not in _ALWAYS_ACCEPTED:
                owners = " or ".join(repr(m.name) for m in others() if name in m.options)
                raise TypeError(
                    f"Unknown option `{name}` for method {self.name!r}, which takes: "
                    f"{', '.join(self.options) or 'none'}."
                    + (f" It belongs to method={owners}." if owners else "")
                    + _MEANT.get(name, "")
                )


CONVOLUTION = Method(
    "convolution",
    obstacle,
    lambda model, _: solver_for(model),
    ("rtol",),
    automatic=True,
    builds_law=True,
)
RUIN_CONVOLUTION = replace(CONVOLUTION, solver=lambda loss, _: ruin_solver(loss))
#: `HorizonAnswers` has its solver, which serves all horizons at once.
HORIZON_CONVOLUTION = replace(CONVOLUTION, obstacle=lambda _: None)
