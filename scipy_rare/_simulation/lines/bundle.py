"""What the pilot and the main run ask of the lines aimed at one design point."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._numerics.arrays import Floats

_LEAST_EFFECTIVE_SHARE = 0.2


@dataclass(frozen=True)
class Event:
    """The terms over the threshold are ``exp(offsets + factor @ z)``."""

    offsets: Floats
    factor: Floats
    upper: bool
    #: Whether to find the density of the log of the sum, instead of a tail.
    density: bool


class Bundle(Protocol):
    """Lines that estimate one design point's part of the event."""

    def log_values(self, uniforms: Floats) -> Floats:
        """The log of an unbiased estimate from each column of `uniforms`."""

    def refitted(self, uniforms: Floats) -> tuple[Bundle, Floats]:
        """A bundle tuned on these lines, and their `log_values`."""


@dataclass(frozen=True)
class Exact:
    """Stands in for a bundle where nothing is left to draw."""

    log_value: float

    def log_values(self, uniforms: Floats) -> Floats:
        return np.full(uniforms.shape[1], self.log_value)

    def refitted(self, uniforms: Floats) -> tuple[Bundle, Floats]:
        return self, self.log_values(uniforms)


def tempered(logs: Floats) -> Floats:
    """Weights that add up to 1, flattened until enough lines count: a fit to a few runs away."""
    enough = _LEAST_EFFECTIVE_SHARE * np.count_nonzero(logs > -np.inf)
    logs = logs - logs.max()
    while (weights := np.exp(logs)).sum() ** 2 < enough * (weights @ weights):
        logs *= 0.7
    return np.asarray(weights / weights.sum())
