"""Checks of the arguments that the methods of a model share."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._model.results import Kind
from ._numerics.arrays import Floats

#: Floats cannot deliver more; ``method="mpmath"`` can.
MIN_RTOL = 1e-15
MAX_SAMPLES = 10**12
MAX_THREADS = 1024


def real_array(values: ArrayLike, name: str) -> Floats:
    """Thresholds or levels as floats."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO" or (array.dtype == object and None in array):
            raise TypeError
        return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise TypeError(
            f"`{name}` must be a real number, or an array of them, within the range of floats; "
            f"got {values!r:.60}."
        ) from None


def kind_of(side: str) -> Kind:
    """The function that a `side` stands for."""
    if side not in ("upper", "lower"):
        raise ValueError(f"`side` must be 'upper' (the sf) or 'lower' (the cdf); got {side!r}.")
    return "sf" if side == "upper" else "cdf"


def whole_number(value: Any, name: str, least: int, most: float) -> int:
    """An integer within limits; a float with a whole value will do."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"`{name}` must be an integer; got {value!r:.60}.")
    if not least <= float(value) <= most or float(value) % 1:
        raise ValueError(f"`{name}` must be an integer from {least} to {most:g}; got {value}.")
    return int(float(value))


def _rtol(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"`rtol` must be a number, such as 1e-6; got {value!r:.60}.")
    if not MIN_RTOL <= float(value) < 1:
        raise ValueError(
            f"`rtol` must be at least {MIN_RTOL:g} and less than 1; got {value}. "
            "For more digits, use method='mpmath' with `dps`."
        )
    return float(value)


def flag(value: Any, name: str) -> bool:
    """True or False, and nothing that merely converts to one."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"`{name}` must be True or False; got {value!r:.60}.")
    return bool(value)


def _rng(value: Any) -> np.random.Generator:
    if isinstance(value, np.random.RandomState):
        value = value.randint(2**32, size=4, dtype=np.uint32)
    try:
        return np.random.default_rng(value)
    except (TypeError, ValueError) as error:
        raise type(error)(
            "`rng` must be a seed (an integer, 0 or more), a `numpy.random.Generator` or None; "
            f"got {value!r:.60}."
        ) from None


def _workers(value: Any) -> Any:
    if isinstance(value, Executor) or callable(value):
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(
            "`workers` must be a number of threads, -1 for all cores, a map-like callable such as "
            "`pool.map`, or an Executor such as Dask's `client.get_executor()`; "
            f"got {value!r:.60}."
        )
    if value != -1 and not 1 <= int(value) <= MAX_THREADS:
        raise ValueError(
            f"`workers` must be from 1 to {MAX_THREADS}, or -1 for all cores; got {value}."
        )
    return int(value)


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "rtol": _rtol,
    "dps": lambda value: whole_number(value, "dps", 1, np.inf),
    "n_samples": lambda value: whole_number(value, "n_samples", 2, MAX_SAMPLES),
    "order": lambda value: whole_number(value, "order", 0, np.inf),
    "optimal_control": lambda value: flag(value, "optimal_control"),
    "progress": bool,
    "rng": _rng,
    "workers": _workers,
}


def checked_options(options: dict[str, Any]) -> dict[str, Any]:
    """The options that were given a value, under their present names and in a clean form."""
    given = {name: value for name, value in options.items() if value is not None}
    if "random_state" in given:
        if "rng" in given:
            raise TypeError("`rng` and `random_state` are the same option; give only `rng`.")
        given["rng"] = given.pop("random_state")
    return {name: _CHECKS.get(name, lambda v: v)(value) for name, value in given.items()}
