"""A question put to a method, and its answer."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._numerics.arrays import Bools, Floats, Ints
from .results import Form, Kind

#: The default `rtol` of the deterministic methods.
DETERMINISTIC_RTOL = 1e-9
#: That where discrete terms lie on no lattice that can be held.
OFF_LATTICE_RTOL = 1e-6
#: The default `rtol` of simulation, where it is the half-width of the 95% interval.
SIMULATION_RTOL = 1e-3


@dataclass(frozen=True)
class Query:
    """Thresholds within the support, or levels strictly between 0 and 1; never NaN."""

    points: Floats
    kind: Kind
    form: Form
    #: Checked by name, and against the method's list; a method applies its own defaults.
    options: dict[str, Any] = field(default_factory=dict)
    #: If so, a back end declines where it would have to take its slowest way.
    is_optional: bool = False
    #: Logs of amounts that the tolerance is also relative to. A value may then be given as 0,
    #: if it is within the tolerance of that.
    log_slack: Floats | None = None

    def at(self, index: Any) -> Query:
        """The query for some of its points."""
        slack = None if self.log_slack is None else self.log_slack[index]
        return replace(self, points=self.points[index], log_slack=slack)


@dataclass(frozen=True)
class Answer:
    """Results, one for each point of the query."""

    #: The log of the function asked for, or the quantile.
    result: Any
    #: The relative error of the function, or of the quantile.
    error: Floats
    converged: Bools
    #: Why some results have not converged and what to try, as the end of a sentence.
    cause: str = ""
    #: The function itself, where ``exp(result)`` in floats would not do.
    value: Any = None
    n_samples: Ints | int = 0
    cv: Floats | float = np.nan
    #: Given where the value may be 0 and its error not.
    absolute_error: Floats | None = None
    #: Of a simulated error; it is one less than the number of independent replicates.
    degrees_of_freedom: Floats | float = np.inf
    #: The back ends that answered, if the method has more than one.
    engine: str = ""
    #: Of quantiles: whether each is known to have no atom within its error.
    is_clear_of_atoms: bool = False

    def errors_of_quantiles(self) -> Floats:
        """The absolute ones. Next to 0, `error` is relative to the width of the law instead."""
        if self.absolute_error is not None:
            return self.absolute_error
        return np.where(self.error == 0, 0, self.error * np.abs(self.result))


def joined(*engines: str) -> str:
    """The `engine` of an answer to which each of these gave a part."""
    return "+".join(sorted({part for name in engines for part in name.split("+") if part}))
