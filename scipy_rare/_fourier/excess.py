"""The part of a term's mean that lies past the cut, which a stop-loss premium must have back.

If a term is past the cut, so is the sum, and ``E max(S - u, 0)`` is that of the cut terms plus
``E max(X - cut, 0)`` for each occurrence of a term.
"""

from __future__ import annotations

import math

import numpy as np

from .._laws.survival import Survival
from .._numerics.arrays import Floats
from .panels import refine, sample

#: Borders of the first panels, in the log of x over the cut.
_BORDERS = np.append(0, 2.0 ** np.arange(-6, 10, 0.4))
_FARTHEST = 1e300
#: Past the last tail that a float holds, the integrand is taken to last this long in log x. One
#: that lasts longer has not fallen enough by then to pass.
_BEYOND_FLOATS = 1e3


def excess_over(law: Survival, cut: float) -> tuple[float, float]:
    """``E max(X - cut, 0)`` and its error."""
    if cut >= law.upper:
        return 0.0, 0.0
    end = min(math.log(min(law.upper, _FARTHEST)) - math.log(cut), 700)

    def integrand(t: Floats) -> Floats:
        stretch = np.exp(t)
        return law.sf(cut * stretch) * stretch

    edges = np.log(law.edges[law.edges > cut] / cut)
    cuts = np.concatenate([_BORDERS[_BORDERS < end], edges[edges < end], [end]])
    cuts.sort()
    left, right = cuts[:-1], cuts[1:]
    panels = sample(integrand, left[right > left], right[right > left], 0.0)
    allowed = 1e-14 * panels.integrals().sum() + 1e-300
    panels = refine(integrand, panels, lambda _: allowed, edges, 0.0)
    error = panels.error.sum() + panels.noise.sum()
    if law.upper > _FARTHEST and (positive := np.flatnonzero(panels.values.ravel() > 0)).size:
        # Where the tail is lost, to underflow or to its own error, it is at most this.
        reached = math.exp(panels.right[positive[-1] // panels.values.shape[1]])
        lost = max(1e-307, law.absolute_error) * reached
        error += _BEYOND_FLOATS * max(
            panels.values[-1, -1], min(lost, panels.values.flat[positive[-1]])
        )
    return cut * float(panels.integrals().sum()), cut * float(error)
