"""Any law, conditioned on an interval."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._model.parsing import parse_term
from .._model.tails import Tails, tails_of_density
from .._model.term import Term
from .from_term import CutLaw, parse_bound


class Truncation:
    """``X`` given ``lower < X <= upper``."""

    def __init__(self, term: Term, lower: float, upper: float) -> None:
        self.term, self.lower, self.upper = term, lower, upper
        self.tails = self._conditioned(term.tails)

    def _conditioned(self, whole: Tails) -> Tails:
        position, log_mass = whole.atoms
        kept = (self.lower < position) & (position <= self.upper)
        if self.lower <= whole.lower and whole.upper <= self.upper and kept.all():
            return whole
        # A difference of tails cancels in a narrow interval and next to either end. The integral
        # of the density does not.
        start, end = max(self.lower, whole.lower), min(self.upper, whole.upper)
        kinks = whole.breakpoints[(start < whole.breakpoints) & (whole.breakpoints < end)]
        return tails_of_density(whole.logpdf, start, end, kinks, (position[kept], log_mass[kept]))


def truncated(dist: Any, lower: float, upper: float) -> Any:
    """The law of ``X`` given ``lower < X <= upper``.

    Parameters
    ----------
    dist : frozen or new-style SciPy law
        The law of ``X``. It may have atoms: one at `upper` is kept, and one at `lower` is not.
    lower, upper : float
        The bounds, in the units of ``X``. Either may be infinite. The interval may be narrow, or
        so far out in a tail that its probability underflows.

    Returns
    -------
    frozen `scipy.stats.rv_continuous`

    See Also
    --------
    capped, layer, truncated_pareto, truncated_weibull

    Examples
    --------
    >>> from scipy import stats
    >>> from scipy_rare import truncated
    >>> truncated(stats.norm(), 9, 10).ppf(0.9)
    9.249353376365

    This interval has a probability of ``exp(-900)``:

    >>> truncated(stats.weibull_min(2), 30, 40).sf(30.125)
    0.0005445095917739
    """
    term = parse_term(dist)
    lower, upper = parse_bound(lower, "lower"), parse_bound(upper, "upper")
    if not lower < upper:
        raise ValueError(
            f"The interval is empty: `lower` must be below `upper`; got {lower} and {upper}."
        )
    start, end = max(lower, term.lower), min(upper, term.upper)
    if not start < end:
        raise ValueError(
            f"The interval from `lower` = {lower} to `upper` = {upper} is empty for {term}, "
            f"whose support runs from {term.lower} to {term.upper}."
        )
    with np.errstate(all="ignore"):
        recipe = Truncation(term, lower, upper)
        if recipe.tails is not term.tails and not math.isfinite(recipe.tails.log_total):
            raise ValueError(
                f"The interval from `lower` = {lower} to `upper` = {upper} is empty for {term}, "
                "which has no mass there."
            )
    return CutLaw(recipe, a=start, b=end, name="truncated")()
