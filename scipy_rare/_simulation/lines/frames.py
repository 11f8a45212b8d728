"""Coordinates across a line, ordered so that the best Sobol coordinates go where they matter."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ..._numerics.arrays import Floats


def transverse_basis(factor: Floats, direction: Floats, shares: Floats) -> Floats:
    """Orthonormal columns across `direction`, which follow the terms in order of influence.

    Eigenvectors would mix like terms, and lose the near additivity that Sobol points exploit.
    """
    slopes = factor @ direction
    pull = (factor - np.outer(slopes, direction)) * np.sqrt(shares)[:, None]
    # The longest column is the first pivot.
    lead = direction * (1 + 2 * np.linalg.norm(pull))
    basis = linalg.qr(np.column_stack([lead, pull.T]), mode="economic", pivoting=True)[0]
    return np.ascontiguousarray(basis[:, 1:])


def curvature(loadings: Floats, shares: Floats) -> Floats:
    """The Hessian of the log of the sum, for terms with these loadings and shares."""
    centred = loadings - shares @ loadings
    return np.asarray((centred.T * shares) @ centred)


def symmetric_root(axes: Floats, variances: Floats) -> tuple[Floats, float]:
    """The root of a covariance that turns the coordinates least, and its log-determinant."""
    return (axes * np.sqrt(variances)) @ axes.T, float(np.log(variances).sum() / 2)
