"""The likelihood of data under a law with an atom at an end of its support."""

from __future__ import annotations

import numpy as np

from .._numerics.arrays import EPS, Floats
from .view import View, just_below

#: How hard ties draw an atom to them: stiff beside the likelihood, yet smooth for an optimiser.
_PULL = 1e3
#: Ties this near an atom, as a part of the data's range, lie on it.
NEAR = 1e-3


def split_at_atoms(law: View, z: Floats, *, within: float) -> tuple[Floats, float, float]:
    """Take the observations on an atom out of `z`.

    Return the others, the log-likelihood of those taken, and a penalty. A search over the
    parameters never puts an atom exactly on an observation. So ties at an extreme of the data, as
    no density makes them, count as censored there if the atom at that end is at most `within`
    times the data's range away, and the penalty grows with that distance.
    """
    log_likelihood = penalty = 0.0
    count, spread = len(z), np.ptp(z) if len(z) else 0.0
    for position, log_mass in zip(*law.atoms, strict=True):
        taken = np.abs(z - position) <= 4 * EPS * abs(position)
        if not taken.any() and len(z) and spread > 0 and position in (law.lower, law.upper):
            at_top = position == law.upper
            extreme = z.max() if at_top else z.min()
            gap = abs(extreme - position) / spread
            if np.count_nonzero(z == extreme) > 1 and gap <= within:
                taken = z == extreme
                inner = np.clip([extreme], law.lower, just_below(law.upper))
                log_mass = (law.logsf if at_top else law.logcdf)(inner)[0]
                penalty += _PULL * count * np.log1p(gap) ** 2
        if taken.any():
            log_likelihood += np.count_nonzero(taken) * log_mass
            z = z[~taken]
    return z, log_likelihood, penalty
