"""The errors of a sum that serves as a law, which are only known once it has been read.

A law's functions return bare numbers. So whoever reads a law that rests on a sum keeps `Readings`
for the while, and adds their errors to its own. If nobody does, a miss is warned of at once.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .results import Form, warn_accuracy

#: A sum may give 0 for a tail with a lesser log, unless it is read `in_depth`.
LOG_FLOOR = -600.0
#: So far above that, in logs, what lies past the floor is lost in rounding.
_CLEAR = 40.0
Floats = NDArray[np.float64]

_current: ContextVar[Readings | None] = ContextVar("readings", default=None)
_deep: ContextVar[Form | None] = ContextVar("deep_form", default=None)
_repeated: ContextVar[bool] = ContextVar("is_repeated", default=False)


class Smoothing(NamedTuple):
    """By how much a sum of data that is read repeatedly may be off: a share, plus an amount."""

    relative: float
    of_cdf: float
    of_sf: float


#: A tenth of the six digits that such data get, down to a cdf of 0.1 and an sf of 1e-12.
SMOOTHING = Smoothing(1e-7, 1e-8, 1e-19)


class Readings:
    """It only grows. Threads may race here, and lose a little of an average."""

    def __init__(self, are_of_an_engine: bool = False) -> None:
        #: An engine that takes the law as a term comes back for thousands of points.
        self.are_of_an_engine = are_of_an_engine
        self._squares, self._count = 0.0, 0
        #: The greatest relative error of what met its tolerance.
        self.worst = 0.0
        #: The log of the greatest absolute error of a probability that did not, and why.
        self.log_missed, self.cause = -math.inf, ""
        #: The log of an absolute error of a probability that an integral will not feel.
        self.log_slack = -math.inf

    def __bool__(self) -> bool:
        return bool(self._count) or self.log_missed > -math.inf

    @property
    def typical(self) -> float:
        """The root mean square of the relative errors, which is what an integral feels."""
        return math.sqrt(self._squares / max(self._count, 1))

    def add(self, errors: Floats) -> None:
        self._squares += float(errors @ errors)
        self._count += len(errors)
        self.worst = max(self.worst, float(errors.max(initial=0)))

    def add_miss(self, log_error: float, cause: str) -> None:
        if log_error > self.log_missed:
            self.log_missed, self.cause = log_error, cause

    def include(self, other: Readings) -> None:
        self._squares += other._squares
        self._count += other._count
        self.worst = max(self.worst, other.worst)
        self.add_miss(other.log_missed, other.cause)

    @contextmanager
    def kept(self) -> Iterator[Readings]:
        """Within this block, what is read is added here."""
        tokens = _current.set(self), _deep.set(None)
        try:
            yield self
        finally:
            _current.reset(tokens[0])
            _deep.reset(tokens[1])


def in_depth(function: Callable[[Floats], Floats], x: Floats, form: Form) -> Floats:
    """A log-tail or log-density of a law that rests on a sum, right in `form` at any depth."""
    logs = function(x)
    if (is_deep := logs < LOG_FLOOR + _CLEAR).any():
        token = _deep.set(form)
        try:
            logs[is_deep] = function(x[is_deep])
        finally:
            _deep.reset(token)
    return logs


@contextmanager
def read_repeatedly() -> Iterator[None]:
    """Within this block a sum is read so often that a table of its tails always pays."""
    token = _repeated.set(True)
    try:
        yield
    finally:
        _repeated.reset(token)


def is_read_repeatedly() -> bool:
    return _repeated.get()


def deep_form() -> Form | None:
    return _deep.get()


def current_readings() -> Readings | None:
    return _current.get()


def report(error: float, rtol: float, cause: str) -> None:
    """For one number that was worked out from readings, with this relative error."""
    if (readings := _current.get()) is None:
        if not error <= rtol:
            size = f"may be {error:.1e}" if error < 1 else "is unknown"
            warn_accuracy(f"The relative error of this result {size}: {cause}.")
    elif error <= rtol:
        readings.add(np.array([error]))
    else:
        readings.add_miss(math.log(error) if error < 1 else 0.0, cause)
