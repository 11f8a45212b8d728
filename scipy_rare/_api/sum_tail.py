"""The class that users call."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._core.hints import Hinting, advising
from .._core.options import checked_options, generator_of, kind_of, real_array, sample_shape
from .._core.reals import as_real, shown
from .._core.results import TailEstimate
from .._dispatch import summaries
from .._dispatch.answers import Answers
from .._dispatch.methods import applicable, predicted_cv
from .._laws.law import Law
from .._model.parsing import check_nesting, parse_sum
from .._model.tree import Model, draws_per_sample
from .._model.weights import scaled, shifted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .report.comparison import Comparison

#: `rvs` adds up this many terms at most. Past that it inverts the cdf, which costs far less.
_MAX_DRAWS = 2e8


class SumTail(Hinting):
    """The law of a sum of random terms, with relative accuracy far into both tails.

    Parameters
    ----------
    dist : law, SumTail or list
        The law of one term: a frozen SciPy law such as ``stats.lognorm(1)``, a
        new-style one (from ``stats.make_distribution``, or a ``stats.Mixture``), or another
        `SumTail`. It may be discrete, and may take negative values. A multivariate law, such as
        `multivariate_lognormal`, stands for the sum of its dependent components. A list of any of
        these stands for their sum, with independent entries. A number stands for a constant, but a
        list of numbers alone is refused: for data, see `empirical`.
    n : int or discrete law, default: 1
        How many independent copies of `dist` are added: an integer from 0 to 1e9, or a discrete
        SciPy law on 0, 1, 2, ..., such as ``stats.poisson(10)``. A sum of no terms is 0. Note
        that ``stats.geom`` starts at 1.
    weights : array_like, optional
        Real numbers that multiply the terms. `dist` is then a list, a multivariate law, a law with
        array parameters, which has a term for each entry, or one law, of which each weight gets an
        independent copy. One number serves for all. `n` counts copies of the weighted sum.

    See Also
    --------
    TailEstimate : A result with its error.
    AccuracyWarning : Issued when a result misses its tolerance.

    Notes
    -----
    The functions take a `method`, and that method's options. `methods` lists those that apply to
    a model. The default, ``"auto"``, is deterministic where it can be, and else simulates.

    Deterministic, to `rtol` (default 1e-9)
        ``"convolution"``, for any independent terms. The default is 1e-6 for discrete terms on no
        lattice, as real data are. A model keeps what it has worked out, and later calls read it.
        ``"quadrature"``, for two dependent terms.
    Arbitrary precision, to `dps` digits (default 15)
        ``"mpmath"``, for the usual laws. It returns ``mpmath.mpf`` numbers.
    Rare-event simulation, to `rtol` (default 1e-3)
        ``"line-sampling"``, for dependent lognormal terms. ``"asmussen-kroese"``, for heavy tails
        and for two-sided terms; `order` and `optimal_control` add control variates.
        Further estimators from the literature, and ``"crude"``, the plain frequency.
    Formulas for heavy tails far out, with no error estimate
        ``"asymptotic"``, which takes `order`; ``"shifted-tail"``; ``"heaviest-tail"``.

    The methods that simulate take `rtol`, `n_samples`, `rng`, `workers` and `progress`; see
    `estimate`.

    ``c * total + d``, ``total / c`` and ``-total`` are sums again.

    A method that is named runs or raises; it is never replaced by another. Threads may share a
    `SumTail`. It pickles, for passing work between processes of one version of the library.

    Examples
    --------
    The chance that ten lognormal losses add up to more than a million:

    >>> from scipy import stats
    >>> from scipy_rare import SumTail
    >>> SumTail(stats.lognorm(1), n=10).sf(1e6)
    1.02767229e-42

    The loss exceeded once in a thousand years, with a hundred events a year:

    >>> SumTail(stats.lognorm(2), n=stats.poisson(100)).isf(0.001)
    5853.06012
    """

    __module__ = "scipy_rare"

    _advice = (
        dict.fromkeys(["tvar", "cvar", "cte", "es", "TVaR"], "Use `expected_shortfall(level)`.")
        | dict.fromkeys(["quantile", "q", "VaR"], "Use `value_at_risk(level)`, or `ppf`.")
        | dict.fromkeys(["sample", "simulate"], "Use `rvs(size)`.")
    )

    @advising("A copula goes with its marginals: `SumTail(joint(laws, copula))`.", keyword="copula")
    @np.errstate(all="ignore")
    def __init__(self, dist: Any, n: Any = 1, *, weights: ArrayLike | None = None) -> None:
        self._model = parse_sum(dist, n, weights)
        self._answers = Answers(self._model)

    @classmethod
    def _of(cls, model: Model) -> SumTail:
        self = cls.__new__(cls)
        self._model, self._answers = model, Answers(model)
        return self

    def __repr__(self) -> str:
        return repr(self._model)

    @property
    def _as_law(self) -> Law:
        return self._answers.law

    # NumPy's numbers then leave ``c * total`` to the methods below.
    __array_ufunc__ = None

    @np.errstate(all="ignore")
    def _affine(self, factor: Any, amount: Any) -> SumTail:
        if (scale := as_real(factor)) is None or (loc := as_real(amount)) is None:
            return NotImplemented
        if not math.isfinite(scale + loc):
            raise ValueError(
                f"A sum takes only finite factors and shifts; got {factor} and {amount}."
            )
        check_nesting(model := shifted(scaled(self._model, scale), loc))
        return SumTail._of(model)

    def __mul__(self, factor: float) -> SumTail:
        return self._affine(factor, 0)

    def __truediv__(self, divisor: float) -> SumTail:
        return NotImplemented if (number := as_real(divisor)) is None else self * (1 / number)

    def __neg__(self) -> SumTail:
        return self * -1

    def __add__(self, amount: float) -> SumTail:
        if hasattr(amount, "cdf"):
            raise TypeError(
                "For the sum of two independent sums or laws, write `SumTail([first, second])`."
            )
        return self._affine(1, amount)

    def __sub__(self, amount: float) -> SumTail:
        if isinstance(amount, SumTail):
            raise TypeError(
                "For a difference of independent sums, write `SumTail([first, -second])`."
            )
        if hasattr(amount, "cdf"):
            raise TypeError(
                "A law cannot be taken from a sum. For what a layer leaves of it, write "
                "`retained(total, attachment, limit)`; for an independent law, "
                "`SumTail([total, -SumTail(law)])`."
            )
        return NotImplemented if (number := as_real(amount)) is None else self + -number

    def __rsub__(self, amount: float) -> SumTail:
        return self._affine(-1, amount)

    __rmul__, __radd__ = __mul__, __add__

    @property
    def methods(self) -> tuple[str, ...]:
        """The names of the methods that apply to this model."""
        return applicable(self._model)

    def sf(self, u: ArrayLike, method: str = "auto", **options: Any) -> Any:
        """Return the survival function, P(S > u).

        Parameters
        ----------
        u : array_like
            Thresholds.
        method : str, default: "auto"
            One of `methods`, or ``"auto"``.
        **options
            The method's options, such as `rtol`; see `SumTail`.

        Returns
        -------
        float or ndarray
            With the shape of `u`.

        Examples
        --------
        >>> from scipy import stats
        >>> from scipy_rare import SumTail
        >>> SumTail(stats.lognorm(1), n=stats.poisson(10)).sf([58, 1571])
        array([1.73591318e-03, 1.00007180e-12])
        """
        return self._answers.function(u, "sf", "value", method, options)

    def logsf(self, u: ArrayLike, method: str = "auto", **options: Any) -> Any:
        """Return the log of `sf`, also where that underflows. `rtol` applies to the log.

        Examples
        --------
        >>> from scipy import stats
        >>> from scipy_rare import SumTail
        >>> SumTail(stats.lognorm(1), n=10).logsf(1e40)
        -4244.65787
        """
        return self._answers.function(u, "sf", "log", method, options)

    def cdf(self, u: ArrayLike, method: str = "auto", **options: Any) -> Any:
        """Return P(S <= u), with relative accuracy in the left tail. Arguments as for `sf`."""
        return self._answers.function(u, "cdf", "value", method, options)

    def logcdf(self, u: ArrayLike, method: str = "auto", **options: Any) -> Any:
        """Return the log of `cdf`, also where that underflows. `rtol` applies to the log."""
        return self._answers.function(u, "cdf", "log", method, options)

    def pdf(self, u: ArrayLike, method: str = "auto", **options: Any) -> Any:
        """Return the density of the continuous part of the law. Arguments as for `sf`.

        Atoms, such as the one at zero under a Poisson count, are left out, so the density may
        integrate to less than 1. At a jump it is the limit from the right.
        """
        return self._answers.function(u, "pdf", "value", method, options)

    def logpdf(self, u: ArrayLike, method: str = "auto", **options: Any) -> Any:
        """Return the log of `pdf`, also where that underflows."""
        return self._answers.function(u, "pdf", "log", method, options)

    def pmf(self, x: ArrayLike, *, rtol: float | None = None) -> Any:
        """Return P(S = x), which is 0 where the law has no atom.

        Amounts are read as the decimals that were typed, so three terms of 0.1 lie at 0.3.

        Examples
        --------
        >>> from scipy import stats
        >>> from scipy_rare import SumTail
        >>> SumTail(stats.randint(1, 7), n=100).pmf(350)
        0.0233226060
        """
        return self._answers.mass(x, "value", {"rtol": rtol})

    def logpmf(self, x: ArrayLike, *, rtol: float | None = None) -> Any:
        """Return the log of `pmf`, also where that underflows."""
        return self._answers.mass(x, "log", {"rtol": rtol})

    def isf(self, q: ArrayLike, method: str = "auto", **options: Any) -> Any:
        """Return the least u with ``sf(u) <= q``.

        Parameters
        ----------
        q : array_like
            Tail probabilities. As in SciPy, those outside [0, 1] give NaN.
        method : str, default: "auto"
            One of `methods`, or ``"auto"``.
        **options
            The method's options; `rtol` applies to the quantile.

        Returns
        -------
        float or ndarray
            With the shape of `q`.
        """
        return self._answers.quantile(q, "sf", method, options)

    def ppf(self, q: ArrayLike, method: str = "auto", **options: Any) -> Any:
        """Return the least u with ``cdf(u) >= q``. Arguments as for `isf`."""
        return self._answers.quantile(q, "cdf", method, options)

    def estimate(
        self,
        u: ArrayLike,
        method: str = "auto",
        *,
        side: Literal["upper", "lower"] = "upper",
        rtol: float | None = None,
        n_samples: int | None = None,
        rng: Any = None,
        workers: Any = 1,
        progress: bool = False,
        **method_options: Any,
    ) -> TailEstimate:
        """Return a tail probability together with its error.

        Parameters
        ----------
        u : array_like
            Thresholds.
        method : str, default: "auto"
            One of `methods`, or ``"auto"``.
        side : {"upper", "lower"}, default: "upper"
            P(S > u), or P(S <= u).
        rtol : float, optional
            The relative error to reach; 1e-9 by default. Where the probability underflows, it
            applies to `log_value`. For simulation it is the half-width of the 95% interval, and
            1e-3 by default.
        n_samples : int, optional
            Simulate exactly this many replicates, however accurate that turns out.
        rng : int or numpy.random.Generator, optional
            Anything that ``numpy.random.default_rng`` takes; `random_state` is another name for
            it. Methods that do not simulate ignore it, as they do `workers` and `progress`.
        workers : int, map-like callable, joblib.Parallel or Executor, default: 1
            A number of threads (-1 for all cores), or where to send the work, such as Dask's
            ``client.get_executor()``. The result does not depend on it.
        progress : bool, default: False
            Show a tqdm bar with the error reached.
        **method_options
            The method's own options, such as `dps`.

        Returns
        -------
        TailEstimate

        Examples
        --------
        >>> from scipy import stats
        >>> from scipy_rare import SumTail
        >>> result = SumTail(stats.lomax(1.5), n=stats.poisson(1000)).estimate(1e9)
        >>> result.value, result.method, result.converged
        (3.16228714e-11, 'convolution', True)
        >>> bool(result.relative_error < 1e-9)
        True
        """
        common = {"rtol": rtol, "n_samples": n_samples, "rng": rng, "workers": workers}
        options = common | {"progress": progress} | method_options
        return self._answers.estimate(u, kind_of(side), method, options)

    def value_at_risk(
        self,
        level: ArrayLike | None = None,
        method: str = "auto",
        *,
        tail_probability: ArrayLike | None = None,
        full_output: bool = False,
        **options: Any,
    ) -> Any:
        """Return the value at risk: the least u with ``cdf(u) >= level``.

        Parameters
        ----------
        level : array_like, optional
            Strictly between 0 and 1: 0.995, not 99.5.
        method : str, default: "auto"
            One of `methods`, or ``"auto"``.
        tail_probability : array_like, optional
            ``1 - level``, to be given in its place. It keeps its digits far out.
        full_output : bool, default: False
            Return a `TailEstimate`, which holds the value and its error.
        **options
            The method's options; `rtol` applies to the result.

        Returns
        -------
        float, ndarray or TailEstimate
            With the shape of the levels.

        See Also
        --------
        expected_shortfall, ppf, isf

        Examples
        --------
        >>> from scipy import stats
        >>> from scipy_rare import SumTail
        >>> SumTail(stats.lognorm(2), n=stats.poisson(100)).value_at_risk(0.999)
        5853.06012
        """
        found = self._answers.at_level("value_at_risk", level, tail_probability, method, options)
        return found if full_output else found.value

    def expected_shortfall(
        self,
        level: ArrayLike | None = None,
        method: str = "auto",
        *,
        tail_probability: ArrayLike | None = None,
        full_output: bool = False,
        **options: Any,
    ) -> Any:
        """Return the expected shortfall: the mean of the value at risk over all higher levels.

        Parameters
        ----------
        level : array_like, optional
            Strictly between 0 and 1: 0.995, not 99.5.
        method : str, default: "auto"
            One of `methods` other than ``"mpmath"``, or ``"auto"``.
        tail_probability : array_like, optional
            ``1 - level``, to be given in its place. It keeps its digits far out.
        full_output : bool, default: False
            Return a `TailEstimate`, which holds the value and its error.
        **options
            The method's options; `rtol` applies to the result.

        Returns
        -------
        float, ndarray or TailEstimate
            With the shape of the levels; inf if the right tail has no finite mean.

        See Also
        --------
        value_at_risk, stop_loss

        Notes
        -----
        It is ``VaR + stop_loss(VaR) / (1 - level)``, also called the tail value at risk. That
        equals ``E[S | S > VaR]`` unless the law has an atom at VaR, and is coherent even then.

        Examples
        --------
        >>> from scipy import stats
        >>> from scipy_rare import SumTail
        >>> losses = SumTail(stats.lognorm(1), n=stats.poisson(10))
        >>> losses.expected_shortfall(tail_probability=1e-12)
        1805.58465
        """
        found = self._answers.at_level(
            "expected_shortfall", level, tail_probability, method, options
        )
        return found if full_output else found.value

    def stop_loss(
        self, u: ArrayLike, method: str = "auto", *, full_output: bool = False, **options: Any
    ) -> Any:
        """Return the stop-loss premium, ``E max(S - u, 0)``.

        Parameters
        ----------
        u : array_like
            Retentions.
        method : str, default: "auto"
            One of `methods` other than ``"mpmath"``, or ``"auto"``.
        full_output : bool, default: False
            Return a `TailEstimate`, which holds the value and its error.
        **options
            The method's options; `rtol` applies to the result.

        Returns
        -------
        float, ndarray or TailEstimate
            With the shape of `u`; inf if the right tail has no finite mean.

        See Also
        --------
        expected_shortfall

        Examples
        --------
        >>> from scipy import stats
        >>> from scipy_rare import SumTail
        >>> SumTail(stats.lognorm(1), n=stats.poisson(10)).stop_loss(1571)
        2.34584653e-10
        """
        found = self._answers.stop_loss(u, method, options)
        return found if full_output else found.value

    def allocate(
        self,
        level: ArrayLike | None = None,
        method: str = "auto",
        *,
        tail_probability: ArrayLike | None = None,
        measure: Literal["expected_shortfall", "value_at_risk"] = "expected_shortfall",
        full_output: bool = False,
        **options: Any,
    ) -> Any:
        """Return each part's Euler share of a risk measure. The shares add up to the measure.

        Parameters
        ----------
        level : array_like, optional
            Strictly between 0 and 1: 0.995, not 99.5.
        method : str, default: "auto"
            A deterministic method, ``"line-sampling"``, ``"crude"`` or ``"auto"``.
        tail_probability : array_like, optional
            ``1 - level``, to be given in its place. It keeps its digits far out.
        measure : {"expected_shortfall", "value_at_risk"}, default: "expected_shortfall"
            What is shared out.
        full_output : bool, default: False
            Return a `TailEstimate`, which holds the shares and the error of each.
        **options
            The method's options; `rtol` applies to each share.

        Returns
        -------
        ndarray or TailEstimate
            With the shape of the levels, and a last axis for the entries of the list, or the
            marginals of the multivariate law. With `n` copies, each is its total over them.

        Raises
        ------
        ValueError
            If the sum is not that of a list or of a multivariate law.

        See Also
        --------
        expected_shortfall, value_at_risk

        Notes
        -----
        A share of the value at risk is the part's mean, given that the sum is there. A share of
        the shortfall is its mean over the worst outcomes, which take as much of an atom at the
        value at risk as the shortfall itself does.

        Examples
        --------
        >>> from scipy import stats
        >>> from scipy_rare import SumTail
        >>> SumTail([stats.poisson(2), stats.poisson(6)]).allocate(0.99)
        array([ 4.11476896, 12.34430688])
        """
        from .._dispatch.allocation import allocate

        found = allocate(self._answers, measure, level, tail_probability, method, options)
        return found if full_output else found.value

    def compare(
        self, u: ArrayLike, methods: str | Iterable[str] | None = None, **options: Any
    ) -> Comparison:
        """Return the tail probability by several methods, side by side.

        Parameters
        ----------
        u : array_like
            Thresholds.
        methods : sequence of str, optional
            By default, all of `methods` but the slow ``"mpmath"``, which joins if `dps` is given.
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
        estimate, plot

        Examples
        --------
        >>> from scipy import stats
        >>> from scipy_rare import SumTail
        >>> table = SumTail(stats.lognorm(1), n=10).compare(1e6, ["convolution", "asymptotic"])
        >>> round(float(table["asymptotic"].ratio), 4)
        0.9998
        """
        from .report.comparison import compare

        return compare(self._answers, u, methods, **options)

    def plot(
        self,
        u: ArrayLike | None = None,
        methods: str | Iterable[str] | None = ("auto",),
        ax: Axes | None = None,
        **options: Any,
    ) -> Axes:
        """Draw the tail on log axes, with a band for each simulated curve. It needs Matplotlib.

        Parameters
        ----------
        u : array_like, optional
            Thresholds. By default they run from the body of the law far into its tail.
        methods : sequence of str, default: ("auto",)
            One curve is drawn for each. None stands for those that `compare` runs.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, in a new figure.
        **options
            As for `compare`; ``side="lower"`` draws the cdf.

        Returns
        -------
        matplotlib.axes.Axes

        See Also
        --------
        compare
        """
        from .report.plotting import plot

        return plot(self._answers, u, methods, ax, **options)

    def predicted_cv(self, u: ArrayLike, method: str, **options: Any) -> Any:
        """Return the `cv` that theory predicts for an estimator, to size a run before making it.

        A 95% interval of relative half-width `rtol` takes ``(1.96 * cv / rtol)**2`` replicates.

        Parameters
        ----------
        u : array_like
            Thresholds.
        method : str
            The estimator: ``"crude"``; ``"asmussen-kroese"`` for independent terms; or
            ``"rojas-nandayapa"`` and its modified form for dependent ones. Except for ``"crude"``,
            the prediction is asymptotic and holds only far out.
        **options
            The estimator's `order` or `optimal_control`; ``refined=True`` adds the further terms
            of their Proposition 11.

        Returns
        -------
        float or ndarray
            One replicate's standard deviation over its mean, with the shape of `u`.

        Examples
        --------
        >>> from scipy import stats
        >>> from scipy_rare import SumTail
        >>> round(float(SumTail(stats.lognorm(1), n=10).predicted_cv(1e4, "asmussen-kroese")), 4)
        0.006
        """
        thresholds, options = real_array(u, "u"), checked_options(options)
        return predicted_cv(self._model, thresholds, method, options, self.logsf)[()]

    @np.errstate(all="ignore")
    def asymptotic_quality(self, u: ArrayLike) -> Any:
        """Return Kortschak and Hashorva's measures of how far out u is, for dependent terms.

        Returns
        -------
        epsilon, rho_hat : float or ndarray
            A named tuple. The second-order formula is good where `epsilon` is small, and where the
            correlations are below `rho_hat`.
        """
        from .._asymptotics import asymptotic_quality

        return asymptotic_quality(self._model, real_array(u, "u"))

    @np.errstate(all="ignore")
    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        rng: Any = None,
        *,
        random_state: Any = None,
    ) -> Any:
        """Draw sums at random.

        Parameters
        ----------
        size : int or tuple of ints, optional
            The shape of the result, with at most 1e9 entries; by default, one number.
        rng : int or numpy.random.Generator, optional
            Anything that ``numpy.random.default_rng`` takes.
        random_state : optional
            SciPy's older name for `rng`.

        Returns
        -------
        float or ndarray
        """
        shape, generator = sample_shape(size), generator_of(rng, random_state)
        count = math.prod(shape)
        each = draws_per_sample(self._model)
        if each < 100 or not count or count * each <= _MAX_DRAWS:
            return self._model.sample(count, generator).reshape(shape)[()]
        if "convolution" not in self.methods:
            raise ValueError(
                f"`size` sums of this model take more than {_MAX_DRAWS:.0e} draws; ask for fewer."
            )
        return self.isf(1 - generator.random(shape))

    @np.errstate(all="ignore")
    def mean(self) -> float:
        """Return the mean; inf if it is infinite."""
        return self._answers.moment(1)

    @advising("`var` is the variance, and takes no argument. Use `value_at_risk(level)`.")
    @np.errstate(all="ignore")
    def var(self) -> float:
        """Return the variance; inf if it is infinite."""
        return self._answers.moment(2)

    @np.errstate(all="ignore")
    def std(self) -> float:
        """Return the standard deviation; inf if it is infinite."""
        return np.sqrt(self.var())

    def median(self) -> float:
        """Return ``ppf(0.5)``."""
        return self.ppf(0.5)

    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        """Return the two quantiles that each leave ``(1 - confidence) / 2`` outside."""
        tail = (1 - real_array(confidence, "confidence")) / 2
        if ((tail < 0) | (tail > 0.5)).any():
            raise ValueError(
                f"`confidence` must lie in [0, 1], such as 0.95; got {shown(confidence)}."
            )
        return self.ppf(tail), self.isf(tail)

    def moment(self, order: int) -> float:
        """Return ``E S**order``, for a whole order from 0 to 100.

        A moment that diverges is infinite, or NaN if it is odd and both tails diverge.
        """
        return summaries.moment(self._answers, order)

    def stats(self, moments: str = "mv") -> Any:
        """Return the mean, variance, skewness or excess kurtosis.

        Parameters
        ----------
        moments : str, default: "mv"
            Some of the letters ``"mvsk"``.

        Returns
        -------
        float or tuple of floats
            In that order, as in SciPy. Each is infinite if its moment is. The last two are NaN if
            the variance is infinite or 0.

        Examples
        --------
        >>> from scipy import stats
        >>> from scipy_rare import SumTail
        >>> SumTail(stats.expon(), n=stats.poisson(2)).stats("mvsk")
        (2.0, 4.0, 1.5, 3.0)
        """
        return summaries.stats(self._answers, moments)

    def expect(
        self,
        func: Callable[[float], float] | None = None,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
    ) -> float:
        """Return ``E[func(S); lb <= S <= ub]``. Atoms count, also those at `lb` and `ub`.

        Parameters
        ----------
        func : callable, optional
            It takes one number and returns one. By default it is the identity.
        lb, ub : float, optional
            By default, the ends of the support.
        conditional : bool, default: False
            Divide by ``P(lb <= S <= ub)``.

        Returns
        -------
        float

        Warns
        -----
        AccuracyWarning
            If the error may exceed the default `rtol` times the expectation of ``abs(func(S))``.

        Examples
        --------
        >>> from scipy import stats
        >>> from scipy_rare import SumTail
        >>> SumTail(stats.expon(), n=stats.geom(0.1)).expect(lb=50, conditional=True)
        60.0
        """
        return summaries.expect(self._answers, func, lb, ub, conditional)

    def largest(self) -> Any:
        """Return the law of the largest term, whose `sf` is the occurrence exceedance curve.

        Returns
        -------
        frozen `scipy.stats.rv_continuous`
            It has relative accuracy in both tails, and a `pmf` for its atoms.

        Notes
        -----
        The terms are those of all lists and inner sums, times their weights. A sum under `capped`
        or the like is one term. A term of weight 0 is left out, and so is the shift in
        ``total + d``. The largest of no terms is 0. Dependent terms must have no atoms, and an
        Archimedean copula or one common factor.

        Examples
        --------
        >>> from scipy import stats
        >>> from scipy_rare import SumTail
        >>> SumTail(stats.pareto(2), n=stats.poisson(10)).largest().sf(1e10)
        1e-19
        """
        return summaries.largest(self._answers)

    @np.errstate(all="ignore")
    def support(self) -> tuple[float, float]:
        """Return the least and the greatest value that the sum can approach."""
        lower, upper = self._answers.ends
        return np.float64(lower), np.float64(upper)
