"""Exchangeable lognormal terms, and Z3's change of their mean."""

from __future__ import annotations

import math

import numpy as np

from ..._model.dependence.dependent import Dependent
from ..._numerics.arrays import Floats, Ints
from .conditional import LeftOut

#: Parameters this close are equal but for rounding.
_SAME = 1e-12


def unequal_parameters(node: Dependent) -> str | None:
    """What keeps the terms from being exchangeable, if anything does."""
    if np.ptp(node.log_mean) > _SAME * node.sigma.max():
        return "means of the logs"
    if np.ptp(node.sigma) > _SAME * node.sigma.max():
        return "variances of the logs"
    pairs = node.correlation[np.triu_indices(node.dim, 1)]
    return "correlations" if len(pairs) and np.ptp(pairs) > _SAME else None


class MeanShift:
    """Importance sampling that adds the same amount to the logs of all the terms but one."""

    def __init__(self, node: Dependent, log_u: Floats, upper: bool) -> None:
        self.centre, others = float(node.log_mean[0]), node.dim - 1
        rho = float(node.correlation[0, -1]) if others else 0.0
        equal_share = log_u - math.log(node.dim) - self.centre
        if upper:
            # The mean given that one term equals u: the paper's shift, with log u for its u. It
            # is held to an equal share, past which the others could not all be smaller.
            given_one = rho * np.maximum(log_u - self.centre, 0)
            shift = np.minimum(given_one, np.maximum(equal_share, 0))
        else:
            shift = np.minimum(equal_share, 0)
        self.shift: Floats = np.where(np.isfinite(shift) & (others > 0), shift, 0)
        spread = 1 + (others - 1) * rho
        #: How far the conditional mean of the term left out follows the others.
        self.regression = others * rho / spread
        self.factor, self.others = node.factor, max(others, 1)
        self.row_sum = node.factor.sum(axis=0)
        #: The standard deviation of the others' mean log.
        self.deviation = float(node.sigma[0]) * math.sqrt(spread / self.others)

    def drift(self, z: Floats, term: Ints) -> Floats:
        """By how much the mean log of the terms other than `term` exceeds its expectation."""
        return (self.row_sum @ z - np.einsum("ji,ij->j", self.factor[term], z)) / self.others

    def moved(self, row: int, left: LeftOut) -> LeftOut:
        shift = self.shift[row]
        mean = left.mean + self.regression * shift
        return LeftOut(mean, left.deviation, left.total * np.exp(shift), left.log_top + shift)

    def log_likelihood_ratio(self, row: int, drift: Floats) -> Floats:
        shift = self.shift[row] / self.deviation
        return shift * (shift / 2 - drift / self.deviation)
