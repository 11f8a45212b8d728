"""Every continuous law of scipy.stats, with the parameters of SciPy's own examples."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import stats
from scipy.stats._distr_params import distcont

from .checks import Case, Check
from .law_checks import check_law
from .law_densities import DENSITIES, FROM_TOP
from .law_truths import Reference

#: Where the density is not smooth; each takes the shapes.
_KINKS = {
    "crystalball": lambda beta, m: [-beta],
    "irwinhall": lambda n: np.arange(1, n),
    "ksone": lambda n: np.arange(1, 20) / n,
    "kstwo": lambda n: np.arange(2, 2 * n) / (2 * n),
    "loglaplace": lambda c: [1],
    "trapezoid": lambda c, d: [c, d],
    "triang": lambda c: [c],
}


def _run(name: str, shapes: tuple[float, ...]) -> Iterator[Check]:
    law = getattr(stats, name)(*shapes)
    support = tuple(map(float, law.support()))
    if name == "vonmises":
        # SciPy repeats its density along the whole line, but draws from one turn.
        support = -math.pi, math.pi
    elif name == "pearson3":
        support = tuple(sorted([-2 / shapes[0], math.copysign(math.inf, shapes[0])]))
    with np.errstate(all="ignore"):
        low, centre, high = law.ppf([0.25, 0.5, 0.75])
        reference = Reference(
            DENSITIES[name](*shapes) if name in DENSITIES else law.pdf,
            support,
            centre,
            (high - low) / 1.35,
            _KINKS[name](*shapes) if name in _KINKS else (),
            (lambda d: FROM_TOP[name](d, *shapes)) if name in FROM_TOP else None,
        )
    return check_law(law, reference)


def cases() -> list[Case]:
    return [
        Case(f"{name}({', '.join(f'{s:.3g}' for s in shapes)})", partial(_run, name, shapes))
        for name, shapes in distcont
    ]
