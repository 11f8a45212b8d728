"""Turn what a user passes as one law into a `Law`, or say what is wrong with it."""

from __future__ import annotations

import copy
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from ..._core.query import DETERMINISTIC_RTOL
from ..._core.reals import as_real, shortened, shown
from ..._core.results import collected_warnings, warn_accuracy
from ..._numerics.arrays import Floats
from ..discrete.constant import Constant
from ..law import Law, describe_defect, describe_unseen
from .adapter import law_of
from .internals import (
    as_frozen,
    describe,
    family_of,
    frozen_as_it_is,
    is_frozen,
    is_new_style,
    parameters_of,
    support_of,
)

#: Of a SciPy law, with `loc` and `scale`.
_MOST_PARAMETERS = 6


@np.errstate(all="ignore")
def parse_law(dist: Any, name: str = "dist", *, may_be_discrete: bool = False) -> Law:
    """One law; `name` is the argument that it came in."""
    kind = "a" if may_be_discrete else "a continuous"
    term = law_of(checked_law(dist, name, f"{kind} SciPy law such as `stats.lognorm(1)`"))
    if term.is_discrete and not may_be_discrete:
        raise TypeError(
            f"`{name}` must be a continuous law, but {term} is discrete. "
            "A law for the number of terms goes in `n`."
        )
    if abs(term.defect) > DETERMINISTIC_RTOL:
        warn_accuracy(f"In `{name}`, {describe_defect(term)}.")
    return term


@np.errstate(all="ignore")
def warn_of_unseen_mean(law: Law, name: str) -> None:
    """For a law whose mean all later results rest on."""
    if (unseen := law.unseen_moment(1)) and unseen > DETERMINISTIC_RTOL * law.mean():
        warn_accuracy(f"The mean of `{name}` may be off by {unseen:.1e}: {describe_unseen(law)}.")


def parse_radial(radial: Any) -> Law:
    """The law of the radius of an elliptical vector."""
    with collected_warnings() as defects:
        term = parse_law(radial, "radial")
    if defects:
        raise ValueError(defects[0])
    if term.lower < 0:
        raise ValueError(
            f"`radial` is the law of a radius and must not be negative, but the support of {term} "
            f"starts at {term.lower:g}."
        )
    return term


class ArrayLaw(NamedTuple):
    """A frozen law with a row of parameters, which stands for one law for each entry."""

    frozen: Any
    #: A row for each shape, and then those of `loc` and `scale`.
    parameters: Floats
    lower: Floats
    upper: Floats
    #: Whether the parameters of all the entries are.
    is_valid: bool

    @property
    def size(self) -> int:
        return len(self.lower)

    def entry(self, column: tuple[float, ...]) -> Any:
        """The frozen law with one column of the parameters."""
        *shapes, loc, scale = column
        place = ({"loc": loc} if loc != 0 else {}) | ({"scale": scale} if scale != 1 else {})
        return frozen_as_it_is(self.frozen.dist, *shapes, **place)


@np.errstate(all="ignore")
def array_law(law: Any, name: str, most: int) -> ArrayLaw | None:
    """None unless it is a law with array parameters."""
    if is_new_style(law) and not np.ndim(law.support()[0]):
        return None
    if not is_frozen(law := as_frozen(law)):
        return None
    law = _with_plain_parameters(law, name)
    lower, upper = law.support()
    if not np.ndim(lower):
        return None
    lower, upper, *rows = np.broadcast_arrays(lower, upper, *parameters_of(law).values())
    if lower.ndim > 1 or not 0 < lower.size <= most:
        raise ValueError(
            f"`{name}` must have parameters in one row of 1 to {most} entries; "
            f"got shape {lower.shape}."
        )
    parameters = np.array(rows, dtype=np.float64)
    is_valid = np.isfinite(parameters[-2:]).all() and not np.isnan([lower, upper]).any()
    return ArrayLaw(law, parameters, lower, upper, bool(is_valid))


def _offer(given: Any, name: str) -> str:
    """What was probably meant by something that is not the law of one variable."""
    is_listed = isinstance(given, list | tuple)
    # Copulas and multivariate laws are defined on higher floors, so they are known by a method.
    if hasattr(given, "_in_dimension"):
        return " A copula needs marginals, as in `SumTail(joint(laws, copula))`."
    if type(given).__name__ in ("multivariate_normal_frozen", "multivariate_t_frozen"):
        return (
            " State it by its marginals and a copula, as in "
            "`joint([stats.norm(0, 1), stats.norm(0, 2)], gaussian_copula(0.5))`."
        )
    if isinstance(given, stats.gaussian_kde):
        return " For its data, pass `empirical(data)`, or a `mixture` of normal laws."
    if hasattr(given, "params") and hasattr(given, "nllf"):
        return " Freeze the law that was fitted, as in `stats.lognorm(*fit.params)`."
    if hasattr(given, "marginal") or (is_listed and any(hasattr(x, "cdf") for x in given[:1])):
        return " For the total of several laws, pass a `SumTail` of them."
    if not (is_listed or hasattr(given, "__array__")):
        return ""
    if name == "n":
        return " For observed counts, pass `empirical(counts)`; for factors, use `weights=`."
    return offer_for_numbers(given)


def offer_for_numbers(given: Any) -> str:
    """SciPy's `fit` returns a short tuple."""
    if isinstance(given, tuple) and len(given) <= _MOST_PARAMETERS:
        return (
            " For fitted parameters, freeze the law, as in `stats.lognorm(*parameters)`; "
            "for observed data, pass `empirical(data)`."
        )
    return " For observed data, pass `empirical(data)`."


def checked_law(law: Any, name: str, wanted: str) -> Any:
    """A frozen or new-style law with valid scalar parameters, which the user cannot change.

    A number stands for a constant.
    """
    if hasattr(type(law), "_as_law"):
        return law
    if (number := as_real(law)) is not None:
        if not math.isfinite(number):
            raise ValueError(f"`{name}` stands for a constant, which must be finite; got {number}.")
        return Constant(number)
    if isinstance(law, stats.rv_continuous | stats.rv_discrete):
        if law.shapes and not hasattr(law, "xk"):
            raise TypeError(
                f"`{name}` is the unfrozen law {law.name}, which needs shape parameters; "
                f"call it with them, as in `{law.name}({law.shapes})`."
            )
        # A copy keeps the instance's state, which freezing would drop.
        is_plain = family_of(law) or hasattr(law, "xk")
        law = frozen_as_it_is(law if is_plain else copy.copy(law))
    elif isinstance(law, type) and hasattr(law, "logccdf"):
        raise TypeError(f"`{name}` is a class of laws; call it with its parameters to get one.")
    elif not (is_frozen(law) or is_new_style(law)):
        offer = _offer(law, name)
        raise TypeError(f"`{name}` must be {wanted}; got {type(law).__name__}.{offer}")
    law = _with_plain_parameters(law, name)
    with np.errstate(all="ignore"):
        lower, upper = support_of(law)
    parameters = parameters_of(law) if is_frozen(law) else {}
    if getattr(lower, "ndim", 0) or getattr(upper, "ndim", 0):
        raise ValueError(
            f"`{name}` has array parameters: {shortened(describe(law))}. Give scalar ones, "
            "or for a sum with one term for each entry, pass `weights=1` to `SumTail`. "
            "For one entry chosen at random, use `mixture`."
        )
    placed = all(math.isfinite(parameters.get(key, 1)) for key in ("loc", "scale"))
    if math.isnan(lower) or math.isnan(upper) or not placed:
        raise ValueError(
            f"`{name}` has invalid parameters: {describe(law)}. The shapes must lie in the law's "
            "domain, `loc` must be finite, and `scale` positive and finite."
        )
    return law if is_frozen(law) else _with_plain_parameters(as_frozen(law), name)


def _with_plain_parameters(law: Any, name: str) -> Any:
    """A copy of a frozen law; SciPy would compute in float32 or int8 if a parameter were one."""

    def plain(value: Any) -> Any:
        if type(value) is float or (type(value) is int and abs(value) < 2**53):
            return value
        if (number := as_real(value)) is not None:
            whole = np.asarray(value).dtype.kind in "iu" and abs(number) < 2**53
            return int(number) if whole else number
        if np.asarray(value).dtype.kind not in "biufO" or value is None:
            raise TypeError(f"`{name}` has a parameter that is not a real number: {shown(value)}.")
        return np.ma.array(value, dtype=np.float64, copy=True).filled(np.nan)[()]

    if not is_frozen(law):
        return law
    # A quarter of the time of `copy.copy`.
    own = object.__new__(type(law))
    vars(own).update(vars(law))
    own.args = tuple(map(plain, law.args))
    own.kwds = {key: plain(value) for key, value in law.kwds.items()}
    return own
