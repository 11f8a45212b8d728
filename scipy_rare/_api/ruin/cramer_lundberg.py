"""The classical model of an insurer's surplus."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ... import _ruin
from ..._core.hints import Hinting
from ..._core.options import kind_of, real_array
from ..._core.results import Kind, TailEstimate, collected_warnings
from ..._dispatch.answers import Answers
from ..._dispatch.methods import applicable
from ..._model.horizon import Surplus
from ..._model.surplus import MaximalLoss, maximal_loss
from ..._numerics.arrays import Floats
from .arguments import as_given, parse_claims, parse_horizon, resolve_load

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..._dispatch.horizon import HorizonAnswers
    from ..._dispatch.horizon_solver import HorizonSolver
    from ..report.comparison import Comparison

_AXIS_LABELS = {"u": "initial capital u", "sf": "ruin probability", "cdf": "survival probability"}
#: A plot has one curve for each horizon and method.
_MAX_PLOTTED = 20


def _in_debt(u: ArrayLike) -> ArrayLike:
    """Certain ruin is answered as ruin with a negative capital is."""
    return np.where(np.isnan(real_array(u, "u")), np.nan, -1.0)


def _is_forever(horizon: Floats) -> bool:
    return bool((horizon == math.inf).all())


class _CertainRuin(Answers):
    """Estimates for tables and plots, which must show the capitals that were asked about."""

    def estimate(
        self, u: ArrayLike, kind: Kind, name: str, options: dict[str, Any]
    ) -> TailEstimate:
        return super().estimate(_in_debt(u), kind, name, options)


class CramerLundberg(Hinting):
    """An insurer who earns premiums at a steady rate and pays claims that arrive at random.

    With capital u, the surplus at time t is ``u + premium * t`` less the claims so far, which come
    as a Poisson process. Ruin is that it falls below zero, within a `horizon` or at any time.

    Parameters
    ----------
    claims : law
        Any law with no negative values: continuous, discrete, `empirical`, mixed, or a number for
        a constant. If its mean is infinite, give `rate` and `premium`.
    rate : float, optional
        The mean number of claims in a unit of time.
    premium : float, optional
        The income in a unit of time.
    rho : float, optional
        The load, ``rate * claims.mean() / premium``. From 1 on, ruin at some time is certain.
    safety_loading : float, optional
        ``1 / rho - 1``.

    Attributes
    ----------
    claims, rate, premium, rho, safety_loading
        As above, whichever were given; read-only.

    Notes
    -----
    Give `rate` and `premium`; or one of `rho` and `safety_loading`, with at most one of `rate` and
    `premium`. The premium is 1 if neither is given, and a `horizon` is then in that unit of time:
    give one of them to count in years. With no horizon, only the load matters.

    The default method sums the Pollaczek-Khinchine series by convolution, to nine
    digits. The others are ``"mpmath"``; the simulations ``"siegmund"``, ``"asmussen-kroese"`` and
    ``"crude"``; and the approximations ``"cramer-lundberg"``, ``"asymptotic"``,
    ``"asymptotic-uncapped"`` and ``"jelenkovic"`` from Asmussen and Pihlsgård, "Performance
    analysis with truncated heavy-tailed distributions". Within a horizon, the default method
    integrates Seal's formula, and the only other one is ``"crude"``.

    Examples
    --------
    >>> from scipy_rare import CramerLundberg, capped_pareto
    >>> book = CramerLundberg(capped_pareto(1.5, 100), rho=0.8)
    >>> book.ruin_probability([200, 2000])
    array([1.81390037e-02, 1.67291741e-16])
    >>> book.adjustment_coefficient()
    0.0179540224552

    The chance of ruin within one year and within five, with 100 claims a year:

    >>> from scipy import stats
    >>> book = CramerLundberg(stats.lomax(1.5), rate=100, premium=220)
    >>> book.ruin_probability(1000, horizon=[1, 5])
    array([0.00322618, 0.01602157])
    """

    __module__ = "scipy_rare"
    _advice = dict.fromkeys(["sf", "ruin"], "Use `ruin_probability(u)`.") | dict.fromkeys(
        ["isf", "value_at_risk"], "Use `capital(probability)`, with the chance of ruin."
    )

    @np.errstate(all="ignore")
    def __init__(
        self,
        claims: Any,
        *,
        rate: float | None = None,
        premium: float | None = None,
        rho: float | None = None,
        safety_loading: float | None = None,
    ) -> None:
        self._claims = parse_claims(claims, "claims", needs_a_mean=False)
        self._law = as_given(claims)
        given = {"rate": rate, "premium": premium, "rho": rho, "safety_loading": safety_loading}
        self._rate, self._premium, self._rho = resolve_load(self._claims.mean(), **given)
        if self._rho < 1:
            self._loss = maximal_loss(self._claims, self._rate, self._premium, self._rho, given)
        else:
            # Ruin is certain. A model with a lighter load still checks each call's arguments.
            law = self._claims if self._rho < math.inf else parse_claims(stats.expon(), "claims")
            self._loss = maximal_loss(law, self._premium / law.mean() / 2, self._premium, 0.5)
        self._answers = Answers(self._loss)

    def __repr__(self) -> str:
        return f"CramerLundberg({self._claims!r}, rate={self.rate:.6g}, premium={self.premium:.6g})"

    @property
    def claims(self) -> Any:
        """The law of one claim."""
        return self._law

    @property
    def rate(self) -> float:
        """The mean number of claims in a unit of time."""
        return self._rate

    @property
    def premium(self) -> float:
        """The income in a unit of time."""
        return self._premium

    @property
    def rho(self) -> float:
        """The mean claims over the premium."""
        return self._rho

    @property
    def safety_loading(self) -> float:
        """The premium's margin over the mean claims, as a share of these."""
        return (1 - self._rho) / self._rho if self._rho < math.inf else -1.0

    @property
    def methods(self) -> tuple[str, ...]:
        """The names of the methods that apply to this model with no horizon."""
        return applicable(self._loss)

    @cached_property
    def _horizon_solver(self) -> HorizonSolver:
        from ..._dispatch.horizon_solver import HorizonSolver

        surplus = Surplus(self._claims, self._rate, self._premium)
        return HorizonSolver(surplus, self._answers if self._rho < 1 else None)

    def _within(self, horizon: Floats) -> HorizonAnswers:
        from ..._dispatch.horizon import HorizonAnswers

        forever = self._answers if self._rho < 1 else None
        return HorizonAnswers(self._horizon_solver, forever, horizon)

    def _estimates(self, horizon: Floats) -> Answers:
        if not _is_forever(horizon):
            return self._within(horizon)
        return self._answers if self._rho < 1 else _CertainRuin(self._loss)

    def _points(self, points: ArrayLike, name: str, horizon: Floats) -> ArrayLike:
        """In the shape of the result."""
        if not horizon.ndim:
            return points
        return self._within(horizon).broadcast(real_array(points, name), name)[0]

    def ruin_probability(
        self, u: ArrayLike, method: str = "auto", *, horizon: ArrayLike = math.inf, **options: Any
    ) -> Any:
        """Return the probability that the surplus falls below zero.

        Parameters
        ----------
        u : array_like
            The initial capital. Below 0 the probability is 1; at 0, with no horizon, it is `rho`.
        method : str, default: "auto"
            One of `methods`, or ``"auto"``.
        horizon : array_like, default: inf
            The time within which ruin counts, in the unit of `rate` and `premium`. It broadcasts
            against `u`.
        **options
            The method's options, such as `rtol`, `rng` or `dps`.

        Returns
        -------
        float or ndarray
            With the shape of `u` and `horizon`. Where it underflows, `estimate` gives its log.
        """
        times = parse_horizon(horizon)
        if not _is_forever(times):
            return self._within(times).function(u, "sf", "value", method, options)
        u = self._points(u if self._rho < 1 else _in_debt(u), "u", times)
        return self._answers.function(u, "sf", "value", method, options)

    def estimate(
        self,
        u: ArrayLike,
        method: str = "auto",
        *,
        horizon: ArrayLike = math.inf,
        side: str = "upper",
        rtol: float | None = None,
        n_samples: int | None = None,
        rng: Any = None,
        workers: Any = 1,
        progress: bool = False,
        **method_options: Any,
    ) -> TailEstimate:
        """Return the ruin probability with its error and its log.

        The arguments are those of `SumTail.estimate`, and `horizon` as for `ruin_probability`;
        ``side="lower"`` gives the probability of survival.
        """
        common = {"rtol": rtol, "n_samples": n_samples, "rng": rng, "workers": workers}
        options = common | {"progress": progress} | method_options
        times = parse_horizon(horizon)
        u = self._points(u, "u", times)
        return self._estimates(times).estimate(u, kind_of(side), method, options)

    def compare(
        self,
        u: ArrayLike,
        methods: str | Iterable[str] | None = None,
        *,
        horizon: ArrayLike = math.inf,
        **options: Any,
    ) -> Comparison:
        """Return the ruin probability by several methods, side by side.

        Parameters
        ----------
        u : array_like
            The initial capital.
        methods : sequence of str, optional
            By default, all of `methods` but the slow ``"mpmath"``, which joins if `dps` is given.
        horizon : array_like, default: inf
            As for `ruin_probability`. If one is finite, each entry also has `horizon`.
        **options
            Those of `estimate`. Each goes to the methods that take it, and one that none takes is
            refused. Without `n_samples` or `rtol`, a simulation runs 100,000 replicates, or
            proportionally fewer if one takes more than 100 draws.

        Returns
        -------
        sequence of TailEstimate
            One for each method, by position or by name. It prints as a table, and
            ``pandas.DataFrame`` takes it. Each entry also has `u`; `ratio`, to the value with the
            least error; `efficiency`, ``1 / (error**2 * seconds)`` for a simulation; and
            `warning`, which holds what the method would have warned of or raised.

        See Also
        --------
        plot : The same, as curves.

        Examples
        --------
        >>> from scipy_rare import CramerLundberg, capped_pareto
        >>> book = CramerLundberg(capped_pareto(1.5, 100), rho=0.8)
        >>> table = book.compare(2000, ["convolution", "cramer-lundberg"])
        >>> table["convolution"].value
        1.67291741e-16
        >>> round(float(table["cramer-lundberg"].ratio), 6)
        1.0
        """
        from ..report.comparison import compare, with_horizon

        times = parse_horizon(horizon)
        table = compare(self._estimates(times), self._points(u, "u", times), methods, **options)
        return table if _is_forever(times) else with_horizon(table, times)

    def plot(
        self,
        u: ArrayLike | None = None,
        methods: str | Iterable[str] | None = ("auto",),
        ax: Axes | None = None,
        *,
        horizon: ArrayLike = math.inf,
        **options: Any,
    ) -> Axes:
        """Draw the ruin probability against the initial capital, on log axes.

        Simulated curves have a 95% band, approximations are dashed, and a cross marks each point
        at which a method warns. It needs Matplotlib.

        Parameters
        ----------
        u : array_like, optional
            The capitals. By default they run until the probability has fallen by twelve decades.
        methods : sequence of str or None, default: ("auto",)
            One curve for each; None stands for those that `compare` runs.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, in a new figure.
        horizon : float or sequence of floats, default: inf
            Each gets its own curves.
        **options
            As for `compare`, but a simulation runs 10,000 replicates by default.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> from matplotlib.figure import Figure
        >>> from scipy import stats
        >>> from scipy_rare import CramerLundberg
        >>> book = CramerLundberg(stats.lomax(2), rho=0.8)
        >>> ax = book.plot(methods=["auto", "asymptotic"], ax=Figure().subplots())
        >>> [line.get_label() for line in ax.lines]
        ['convolution', 'asymptotic']
        """
        from ..report.plotting import plot_with_labels

        times = np.unique(parse_horizon(horizon))
        if not 0 < len(times) <= _MAX_PLOTTED:
            raise ValueError(f"`horizon` must hold 1 to {_MAX_PLOTTED} times; got {len(times)}.")
        if u is None and not (_is_forever(times) and self._rho < 1):
            u = self._capitals_to_plot(times)
        models = {
            "" if _is_forever(times) else f", horizon {time:g}": self._estimates(np.array(time))
            for time in times.tolist()
        }
        return plot_with_labels(_AXIS_LABELS, models, u, methods, ax, options)

    @np.errstate(all="ignore")
    def _capitals_to_plot(self, horizons: Floats) -> Floats:
        """Until ruin within the longest finite horizon has fallen by twelve decades."""
        unit = self._horizon_solver.unit
        if not (longest := horizons[np.isfinite(horizons)].max(initial=0)):
            return unit * np.geomspace(0.1, 1000, 50)
        with collected_warnings():
            top = self.ruin_probability(0, horizon=longest, rtol=1e-3)
            far = self.capital(1e-12 * top, horizon=longest, rtol=1e-2)
        return np.geomspace(unit / 10, np.fmin(max(far, unit), 1e100), 40)

    def capital(
        self,
        ruin_probability: ArrayLike,
        method: str = "auto",
        *,
        horizon: ArrayLike = math.inf,
        **options: Any,
    ) -> Any:
        """Return the least capital with at most this probability of ruin; inf if none will do.

        Ruin counts within the `horizon`, which broadcasts against the probability.

        Examples
        --------
        >>> from scipy import stats
        >>> from scipy_rare import CramerLundberg
        >>> CramerLundberg(stats.lomax(2), rho=0.8).capital(0.05222655465292)
        100.0
        >>> CramerLundberg(stats.expon(), rate=0.8, premium=1).capital(0.005, horizon=20)
        15.4989111
        """
        p = real_array(ruin_probability, "ruin_probability", levels=True)
        if ((p < 0) | (p > 1)).any():
            raise ValueError(
                "`ruin_probability` must lie between 0 and 1, such as 0.005; got "
                f"{p[(p < 0) | (p > 1)][0]:g}."
            )
        if not _is_forever(times := parse_horizon(horizon)):
            return self._within(times).quantile(p, "sf", method, options)
        levels = self._points(p if self._rho < 1 else np.floor(p), "ruin_probability", times)
        return self._answers.quantile(levels, "sf", method, options)

    def _with_root(self) -> MaximalLoss:
        if self._rho == math.inf:
            raise ValueError(
                "There is no adjustment coefficient: the claims have no finite mean, so ruin is "
                "certain."
            )
        if self._rho >= 1:
            raise ValueError(
                f"There is no adjustment coefficient: `rho` is {self._rho:g}, so ruin is certain."
            )
        return self._loss

    @np.errstate(all="ignore")
    def adjustment_coefficient(self, method: str = "auto", **options: Any) -> Any:
        """Return the root g > 0 of ``rate * (E exp(g * claim) - 1) = premium * g``.

        Parameters
        ----------
        method : {"auto", "mpmath", "asymptotic"}, default: "auto"
            In floats, to 1e-11; to `dps` digits; or the formula for a large cap.
        **options
            `dps`, for ``"mpmath"``.

        Raises
        ------
        ValueError
            If there is no root, as for heavy-tailed claims without a cap.
        """
        return _ruin.adjustment_coefficient(self._with_root(), method, **options)

    @np.errstate(all="ignore")
    def lundberg_constant(self, method: str = "auto") -> Any:
        """Return the limit C of ``ruin_probability(u) * exp(adjustment_coefficient() * u)``.

        ``method="asymptotic"`` gives the formula for a large cap.
        """
        return _ruin.lundberg_constant(self._with_root(), method)

    def lundberg_bound(self, u: ArrayLike) -> Any:
        """Return ``exp(-adjustment_coefficient() * u)``, which no ruin probability exceeds."""
        capital = np.maximum(real_array(u, "u"), 0)
        with np.errstate(under="ignore", over="ignore"):
            return np.exp(-self.adjustment_coefficient() * capital)
