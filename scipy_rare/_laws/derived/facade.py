"""Any `Law` as a frozen SciPy law, which is how users get it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from ..._core.readings import in_depth
from ..._core.results import Form, warn_accuracy
from ..._numerics.arrays import Floats
from ..continuous.mixed import MixedLaw
from ..law import Law
from ..scipy.internals import FrozenContinuous, frozen_as_it_is

#: A law's own functions have no `rtol`. They warn of an error that takes their sixth digit.
_LOG_FELT = math.log(1e-6)


def frozen(law: Law, name: str) -> Any:
    """Name a new law by the call that made it, and wrap it. `law_of` unwraps it again."""
    law.name = name
    made = frozen_as_it_is(Facade(law, a=law.lower, b=law.upper, name=name))
    made.__class__ = FrozenWithMasses
    return made


class FrozenWithMasses(FrozenContinuous):  # type: ignore[misc]
    """A frozen law with any atoms. SciPy's own discrete laws must lie on the integers."""

    def __repr__(self) -> str:
        return str(self.dist.name)

    def __getattr__(self, name: str) -> Any:
        if name in ("value_at_risk", "expected_shortfall", "stop_loss", "estimate"):
            raise AttributeError(
                f"{self} is a SciPy law, with no `{name}`. Use `SumTail(law).{name}`."
            )
        return object.__getattribute__(self, name)

    def _no_arithmetic(self, other: Any) -> NoReturn:
        raise TypeError(
            f"{self} is a SciPy law, with no arithmetic. Write `SumTail(law)` in its place, "
            "as in `0.3 * SumTail(law)`, or list independent laws in one `SumTail`."
        )

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = _no_arithmetic

    @np.errstate(all="ignore")
    def logpmf(self, x: Any) -> Any:
        """The log of `pmf`."""
        x = np.asarray(x, dtype=np.float64)
        return np.where(np.isnan(x), np.nan, self.dist.law.logpmf(x.ravel()).reshape(x.shape))[()]

    def pmf(self, x: Any) -> Any:
        """The mass at x, which is 0 where there is no atom."""
        return np.exp(self.logpmf(x))


class HoldsLaw(MixedLaw):
    """A SciPy law that is made from a `Law`, and keeps it through freezing and pickling."""

    def __init__(self, law: Any, **kwargs: Any) -> None:
        self.law = law
        super().__init__(**kwargs)

    def _construct_doc(self, *_: Any) -> None:
        """Keep the class's docstring: SciPy's template takes longer to fill than a sum to solve."""

    def _updated_ctor_param(self) -> dict[str, Any]:
        return {**super()._updated_ctor_param(), "law": self.law}  # type: ignore[misc]


class Facade(HoldsLaw):
    """A law that is derived from another one. It has no shapes."""

    law: Law

    def _law(self) -> Law:
        return self.law

    def _shape_info(self) -> list[Any]:
        return []

    # SciPy writes these three for each law, from source text, which takes longer than most sums.
    def _parse_args(self, loc: Any = 0, scale: Any = 1) -> tuple[Any, ...]:
        return (), loc, scale

    def _parse_args_rvs(self, loc: Any = 0, scale: Any = 1, size: Any = None) -> Any:
        return self._argcheck_rvs(loc, scale, size=size)

    def _parse_args_stats(self, loc: Any = 0, scale: Any = 1, moments: str = "mv") -> Any:
        return (), loc, scale, moments

    def _construct_argparser(self, *_: Any, **__: Any) -> None:
        self.numargs = 0

    def _attach_argparser_methods(self) -> None:
        pass

    def _read(self, log_function: Callable[[Floats], Floats], x: Floats, form: Form) -> Floats:
        if not self.law.rests_on_a_sum:
            return log_function(x)
        with np.errstate(all="ignore"):
            return in_depth(log_function, np.ravel(x).astype(np.float64), form).reshape(np.shape(x))

    def _logpdf(self, x: Floats) -> Floats:
        return self._read(self.law.logpdf, x, "both")

    @np.errstate(all="ignore")
    def _checked(self, log_tails: Floats, upper: bool) -> Floats:
        """With a warning if they are too near to the mass that the law's formulas have lost."""
        lost = -np.inf if self.law.rests_on_a_sum else self.law.log_unaccounted(upper)
        if lost > -np.inf and (lost - log_tails > _LOG_FELT).any():
            warn_accuracy(
                f"The {'sf' if upper else 'cdf'} of {self.law} may be off by {np.exp(lost):.1e}: "
                "the formulas that it rests on have no digits left so far out. Give the law a "
                "`_logpdf` or `_logsf` that works in logs."
            )
        return log_tails

    def _logsf(self, x: Floats) -> Floats:
        return self._checked(self._read(self.law.logsf, x, "both"), True)

    def _logcdf(self, x: Floats) -> Floats:
        return self._checked(self._read(self.law.logcdf, x, "both"), False)

    @np.errstate(all="ignore")
    def _sf(self, x: Floats) -> Floats:
        return np.exp(self._checked(self._read(self.law.logsf, x, "value"), True))

    def _stats(self, *shapes: Any, moments: str = "mv", **named: Any) -> tuple[Any, ...]:
        if moments == "m":
            return self.law.mean(), None, None, None
        return super()._stats(*shapes, moments=moments, **named)

    def _ilogsf(self, logq: Floats) -> Floats:
        return self.law.ilogsf(self._checked(logq, True))

    def _ilogcdf(self, logp: Floats) -> Floats:
        return self.law.ilogcdf(self._checked(logp, False))

    def _rvs(self, *, size: Any, random_state: Any) -> Floats:
        if not isinstance(random_state, np.random.Generator):
            random_state = np.random.default_rng(random_state.randint(2**32, size=4, dtype="u4"))
        return np.clip(self.law.sample(size, random_state), self.a, self.b)
