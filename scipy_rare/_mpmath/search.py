"""A rough search for the top of a function with one peak."""

from __future__ import annotations

from collections.abc import Callable

from .workspace import Real


def maximize(f: Callable[[Real], Real], start: Real, step: Real) -> tuple[Real, Real]:
    """A point at which `f` is within about 1 of its maximum, and the value there."""
    left, middle, right = ((x, f(x)) for x in (start - step, start, start + step))
    while left[1] > middle[1]:
        x = left[0] - 2 * (middle[0] - left[0])
        left, middle, right = (x, f(x)), left, middle
    while right[1] > middle[1]:
        x = right[0] + 2 * (right[0] - middle[0])
        left, middle, right = middle, right, (x, f(x))
    while middle[1] - min(left[1], right[1]) > 1:
        on_left = middle[0] - left[0] > right[0] - middle[0]
        x = (middle[0] + (left if on_left else right)[0]) / 2
        new = x, f(x)
        if new[1] > middle[1]:
            left, middle, right = (left, new, middle) if on_left else (middle, new, right)
        elif on_left:
            left = new
        else:
            right = new
    return middle
