"""Choose a method. Those other than the default are imported when they are first needed."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.options import spelling
from .._core.reals import shown
from .._model.dependence.joint import is_vector
from .._model.horizon import LossWithin
from .._model.surplus import ruin_of
from .._model.tree import Model, terms
from .._numerics.arrays import Floats
from .engines import has_negative_terms
from .method import CONVOLUTION, HORIZON_CONVOLUTION, RUIN_CONVOLUTION, Method


def _is_dependent(model: Model) -> bool:
    return any(map(is_vector, terms(model)))


def methods_for(model: Model) -> dict[str, Method]:
    """The methods for this kind of model, whether or not they apply to this one."""
    from .method_tables import INDEPENDENT, RUIN, WITHIN_HORIZON, dependent_methods

    if isinstance(model, LossWithin):
        return WITHIN_HORIZON
    if ruin_of(model):
        return RUIN
    return dependent_methods(model) if _is_dependent(model) else INDEPENDENT


@np.errstate(all="ignore")
def applicable(model: Model) -> tuple[str, ...]:
    """The names of the methods that apply."""
    return tuple(name for name, m in methods_for(model).items() if m.refusal(model) is None)


@np.errstate(all="ignore")
def predicted_cv(
    model: Model, u: Floats, name: str, options: dict[str, Any], logsf: Callable[[Floats], Floats]
) -> Floats:
    """What theory predicts for an estimator; `logsf` gives the true tail where that is needed."""
    from .. import _asymptotics
    from .._simulation import elliptical

    key = canonical(name)
    if _is_dependent(model) and key != "crude":
        return elliptical.predicted_cv(model, u.ravel(), key, options).reshape(u.shape)
    return _asymptotics.predicted_cv(model, u, key, options, logsf)


def canonical(name: str) -> str:
    """A method's name as the table spells it."""
    if not isinstance(name, str):
        hint = " Other arguments go by name, as in `rtol=` or `horizon=`."
        raise TypeError(f"`method` must be a name such as 'auto'; got {shown(name)}.{hint}")
    return spelling(name)


def _first_choices(model: Model) -> list[Method]:
    """The deterministic methods that head the model's table, which takes long to import."""
    if isinstance(model, LossWithin):
        return [HORIZON_CONVOLUTION]
    if not _is_dependent(model):
        return [RUIN_CONVOLUTION if ruin_of(model) else CONVOLUTION]
    from .dependence import nested_form, on_form, quadrature_for, without_constants

    if without_constants(model)[0] is not model:
        return []
    return [on_form(CONVOLUTION, nested_form), quadrature_for(model)]


@np.errstate(all="ignore")
def choose(model: Model, name: str) -> Method:
    """The method of this name, or the best one for ``"auto"``; never a substitute."""
    key = canonical(name)
    for method in _first_choices(model) if key in ("auto", CONVOLUTION.name) else ():
        if key in ("auto", method.name) and method.refusal(model) is None:
            return method
    from .method_tables import DEPENDENT, INDEPENDENT, RUIN

    reason = "it is for another kind of model"
    for method in methods_for(model).values():
        if method.name == key or (key == "auto" and method.automatic):
            if (found := method.refusal(model)) is None:
                return method
            reason = found
    if key == "auto":
        raise ValueError(f"No method applies to this `dist`: {reason}.")
    known = key in INDEPENDENT | DEPENDENT | RUIN
    problem = f"does not apply here: {reason}" if known else "is unknown"
    names = ", ".join(map(repr, ("auto", *applicable(model))))
    raise ValueError(f"`method` {name!r} {problem}. The methods that apply are {names}.")


@np.errstate(all="ignore")
def simulator_for(model: Model) -> str | None:
    """The estimator that ``"auto"`` takes when it is given one's options, if it then simulates.

    Released programs give it those for discrete, two-sided and dependent terms.
    """
    if not (
        _is_dependent(model)
        or has_negative_terms(model)
        or any(t.is_discrete for t in terms(model))
    ):
        return None
    simulators = (m for m in methods_for(model).values() if m.automatic and m.simulates)
    return next((method.name for method in simulators if method.refusal(model) is None), None)
