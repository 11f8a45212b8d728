"""Checks of the arguments that the methods of a model share."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._numerics.arrays import Floats

#: Floats cannot deliver more; ``method="mpmath"`` can.
MIN_RTOL = 1e-15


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


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "rtol": _rtol,
    "dps": lambda value: whole_number(value, "dps", 1, np.inf),
}


def checked_options(options: dict[str, Any]) -> dict[str, Any]:
    """The options that were given a value, under their present names and in a clean form."""
    given = {name: value for name, value in options.items() if value is not None}
    if "random_state" in given:
        if "rng" in given:
            raise TypeError("`rng` and `random_state` are the same option; give only `rng`.")
        given["rng"] = given.pop("random_state")
    return {name: _CHECKS.get(name, lambda v: v)(value) for name, value in given.items()}
