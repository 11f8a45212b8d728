"""What the sums given a common factor have in common: their terms' levels, on the same grids."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from contextlib import nullcontext

from ..._core.readings import Readings, current_readings
from ..._numerics.arrays import Floats

#: Points that are kept, over all terms and grids; each takes 16 bytes.
_MAX_POINTS = 1 << 20


class KeptMarks:
    """Those of `Factor.marks`. Threads may race here: what they make is equal."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, tuple[Floats, Readings]] = {}
        self._points = 0

    def at(self, term: Hashable, x: Floats, make: Callable[[Floats], Floats]) -> Floats:
        """Each reader is charged for the errors of an inner sum, as the first one was."""
        key, readings = (term, x.tobytes()), current_readings()
        if (found := self._kept.get(key)) is None:
            own = Readings(are_of_an_engine=True)
            with nullcontext() if readings is None else own.kept():
                found = make(x), own
            if self._points + len(x) > _MAX_POINTS:
                self._kept, self._points = {}, 0
            self._kept[key] = found
            self._points += len(x)
        if readings is not None:
            readings.include(found[1])
        return found[0]
