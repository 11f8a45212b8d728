"""Polynomial interpolation on [-1, 1]."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from .arrays import Floats

#: The end nodes stand this far inside, so that they see one side of a jump or a pole.
END_GAP = 2.0**-33
#: The error is about twice the first coefficient left out. One may be small by chance or symmetry.
_TAIL_WEIGHTS = np.array([0.25, 1, 1])


@dataclass(frozen=True)
class Basis:
    """Chebyshev points of the second kind, and the maps from values there to coefficients."""

    nodes: Floats
    #: ``values @ to_chebyshev`` gives Chebyshev coefficients.
    to_chebyshev: Floats
    #: ``to_powers @ chebyshev`` gives the coefficients of 1, s, s**2, ... Horner's rule on them
    #: takes a third fewer operations than Clenshaw's, and is as accurate for a converged series.
    to_powers: Floats
    #: The points halfway between the nodes.
    borders: Floats

    @property
    def size(self) -> int:
        return len(self.nodes)


@cache
def basis(size: int) -> Basis:
    """The interpolation scheme with `size` nodes."""
    nodes = chebyshev.chebpts2(size) * (1 - END_GAP)
    to_powers = np.zeros((size, size))
    for degree in range(size):
        to_powers[: degree + 1, degree] = chebyshev.cheb2poly(np.eye(degree + 1)[degree])
    to_chebyshev = np.linalg.inv(chebyshev.chebvander(nodes, size - 1)).T.astype(np.float64)
    return Basis(nodes, to_chebyshev, to_powers, (nodes[1:] + nodes[:-1]) / 2)


def interpolate(values: Floats, scheme: Basis) -> tuple[Floats, Floats]:
    """Return each row's Chebyshev coefficients, and an estimate of the interpolant's error."""
    # Taking the mean out first keeps its rounding error out of the higher coefficients.
    centre = values[:, scheme.size // 2, None]
    coefficients = (values - centre) @ scheme.to_chebyshev
    coefficients[:, :1] += centre
    return coefficients, np.abs(coefficients[:, -3:]) @ _TAIL_WEIGHTS


def horner(powers: Floats, s: Floats) -> Floats:
    """Evaluate ``sum(powers[k] * s**k)``; each ``powers[k]`` broadcasts against `s`."""
    total = powers[-1] * s
    for coefficient in powers[-2:0:-1]:
        total += coefficient
        total *= s
    total += powers[0]
    return total
