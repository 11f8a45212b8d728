"""The two ways to state a level."""

from __future__ import annotations

from numpy.typing import ArrayLike

from .._core.options import real_array
from .._core.results import Kind
from .._numerics.arrays import Floats


def checked_levels(
    level: ArrayLike | None, tail_probability: ArrayLike | None
) -> tuple[Floats, Kind, str]:
    """The probabilities given, the function whose values they are, and the argument's name."""
    if level is not None and tail_probability is None:
        name, example, values = "level", 0.995, real_array(level, "level")
    elif level is None and tail_probability is not None:
        name, example = "tail_probability", 0.005
        values = real_array(tail_probability, name)
    else:
        raise TypeError(
            "Give one of `level`, such as 0.995, and `tail_probability`, such as 0.005."
        )
    if len(outside := values[~((values > 0) & (values < 1))]):
        bad, hint = float(outside[0]), ""
        if 1 < bad < 100 and name == "level":
            hint = f" For {bad:.12g}%, write {bad / 100:.12g}."
        elif bad == 1 and name == "level":
            hint = " For a level that rounds to 1, give `tail_probability` instead."
        raise ValueError(
            f"`{name}` must lie strictly between 0 and 1, such as {example}; got {bad:.12g}.{hint}"
        )
    return values, "cdf" if name == "level" else "sf", name
