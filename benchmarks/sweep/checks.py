"""What a case of the sweep is, and how one of its numbers is judged."""

import math
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from scipy_rare import AccuracyWarning

#: A simulated value may lie this many standard errors from the truth.
STANDARD_ERRORS = 4.5


class Truth(NamedTuple):
    """The log of a true value, and a bound on the error of that log. NaN if none is at hand."""

    log_value: float
    error: float = 0.0


NO_TRUTH = Truth(math.nan)


@dataclass(frozen=True)
class Check:
    """One number from the library, in logs, beside its truth."""

    label: str
    log_value: float
    #: How far the library says that the log may be off.
    allowed: float
    truth: Truth
    warning: str = ""
    seconds: float = 0.0
    #: Whether a warning here counts as a fault, because the case is an easy one.
    must_converge: bool = False

    @property
    def gap(self) -> float:
        """The distance from the truth, which is the relative error where that is small."""
        same = self.log_value == self.truth.log_value
        return 0.0 if same else abs(self.log_value - self.truth.log_value)

    @property
    def outcome(self) -> str:
        """One of right, unchecked, warned, needless warning and silent miss."""
        if self.warning:
            return "needless warning" if self.must_converge else "warned"
        if math.isnan(self.log_value):
            return "silent miss"
        if math.isnan(self.truth.log_value):
            return "unchecked"
        # Two floats that stand for one log differ by their own rounding.
        rounding = 4 * math.ulp(self.log_value) if math.isfinite(self.log_value) else 0.0
        return "right" if self.gap <= self.allowed + self.truth.error + rounding else "silent miss"


@dataclass(frozen=True)
class Case:
    """A model and its checks. `run` is called in a process of its own."""

    name: str
    run: Callable[[], Iterable[Check]]


def listen(call: Callable[[], Any]) -> tuple[Any, str, float]:
    """A call's result, its accuracy warning and its time. Any other warning is raised."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", AccuracyWarning)
        start = time.perf_counter()
        result = call()
        seconds = time.perf_counter() - start
    return result, str(caught[0].message) if caught else "", seconds


def check_tail(
    model: Any, u: Any, truth: Truth, *, must_converge: bool = False, **options: Any
) -> Check:
    """Hold ``model.estimate(u, **options)`` to its reported error; `u` may repeat one number."""
    estimate, warning, seconds = listen(lambda: model.estimate(u, **options))
    u, log, error = (
        float(np.ravel(a)[0]) for a in (u, estimate.log_value, estimate.relative_error)
    )
    allowed = error * (STANDARD_ERRORS if np.any(estimate.n_samples) else 1)
    label = f"{'cdf' if options.get('side') == 'lower' else 'sf'}({u:.6g}) by {estimate.method}"
    return Check(label, log, allowed, truth, warning, seconds, must_converge)
