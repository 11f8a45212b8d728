"""Frozen laws of random vectors, and the lognormal and log-elliptical ones."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._core.hints import QUESTIONS, Hinting
from ..._core.options import generator_of, real_array, sample_shape
from ..._core.reals import as_real, shown
from ..._laws.scipy.arguments import parse_radial
from ..._model.dependence.dependent import Dependent
from ..._numerics.arrays import Floats
from .joint_density import JointDensity
from .multivariate_checks import checked_parameters


class VectorLaw(Hinting, ABC):
    """The frozen law of a random vector."""

    #: The model, which is what `SumTail` reads.
    _dependent: Any
    _advice = dict.fromkeys(
        [*QUESTIONS, "allocate"], "For the total of the components, use `SumTail(law).{name}`."
    )

    @abstractmethod
    def _sample(self, size: int, rng: np.random.Generator) -> Floats:
        """With a row for each component."""

    @abstractmethod
    def _logpdf(self, points: Floats) -> Floats:
        """With a row for each point."""

    @abstractmethod
    def _covariances(self) -> Floats: ...

    @abstractmethod
    def _marginal(self, i: int) -> Any: ...

    def __repr__(self) -> str:
        return repr(self._dependent)

    @property
    def dim(self) -> int:
        """The number of components."""
        return self._dependent.dim

    @np.errstate(all="ignore")
    def rvs(
        self, size: int | tuple[int, ...] | None = 1, random_state: Any = None, *, rng: Any = None
    ) -> Any:
        """Draw random vectors.

        Parameters
        ----------
        size : int or tuple of ints, default 1
            How many; at most 1e9 numbers in all.
        random_state, rng : int or Generator, optional
            The source of randomness, under either name.

        Returns
        -------
        ndarray
            Of shape ``(*size, dim)``, less the axes of length 1, as in SciPy's multivariate laws.
        """
        if rng is not None and random_state is not None:
            raise TypeError("Give `rng` or `random_state`, not both.")
        if (as_real(size) or 0) % 1 > 0:
            raise TypeError(f"`size` must be an integer or a tuple of them; got {shown(size)}.")
        shape, generator = sample_shape(size, self.dim), generator_of(rng, random_state)
        draws = self._sample(math.prod(shape), generator)
        return np.ascontiguousarray(draws.T).reshape(*shape, self.dim).squeeze()[()]

    @np.errstate(all="ignore")
    def logpdf(self, x: ArrayLike) -> Any:
        """The log of the joint density.

        Parameters
        ----------
        x : array_like
            Points, with the components along the last axis.

        Returns
        -------
        float or ndarray
            One value for each point.

        Notes
        -----
        For a log-elliptical law with a singular matrix, this is the density of ``log X`` on the
        subspace that it spans, as in `scipy.stats.multivariate_normal`, divided by the product of
        the components. A `joint` law without a density raises `ValueError`.
        """
        points = real_array(x, "x")
        if self.dim == 1 and points.shape[-1:] != (1,):
            points = points[..., None]
        if points.shape[-1:] != (self.dim,):
            raise ValueError(
                f"`x` must have the {self.dim} components along its last axis; "
                f"got shape {points.shape}."
            )
        return self._logpdf(points.reshape(-1, self.dim)).reshape(points.shape[:-1])[()]

    @np.errstate(all="ignore")
    def pdf(self, x: ArrayLike) -> Any:
        """The joint density; see `logpdf`."""
        return np.exp(self.logpdf(x))

    def mean(self) -> Floats:
        """The mean of the vector itself, not of its logarithm. It may be infinite."""
        return self._dependent.term_means()

    def cov(self) -> Floats:
        """The covariance matrix of the vector itself; NaN where infinite means leave it open."""
        return self._covariances()

    def marginal(self, i: int) -> Any:
        """The law of one component.

        Parameters
        ----------
        i : int
            Its index, from 0; a negative one counts from the end.

        Returns
        -------
        frozen distribution
            A discrete one if the component is constant.
        """
        if isinstance(i, bool) or not isinstance(i, int | np.integer):
            raise TypeError(f"`i` must be an integer; got {i!r:.60}.")
        if not -self.dim <= i < self.dim:
            raise IndexError(f"`i` must be an index of one of {self.dim} components; got {i}.")
        return self._marginal(i)


class MultivariateLaw(VectorLaw):
    """A frozen law made by `multivariate_lognormal` or `multivariate_logelliptical`."""

    _dependent: Dependent

    def __init__(self, dependent: Dependent) -> None:
        self._dependent = dependent

    def __reduce__(self) -> tuple[Any, ...]:
        return MultivariateLaw, (self._dependent,)

    @cached_property
    def _density(self) -> JointDensity:
        return JointDensity(self._dependent)

    def _sample(self, size: int, rng: np.random.Generator) -> Floats:
        return np.exp(self._dependent.sample_logs(size, rng))

    def _logpdf(self, points: Floats) -> Floats:
        return self._density(points)

    def _covariances(self) -> Floats:
        return self._dependent.term_covariances()

    def _marginal(self, i: int) -> Any:
        return self._dependent.marginal_law(i)


def multivariate_lognormal(log_mean: ArrayLike, log_cov: ArrayLike) -> MultivariateLaw:
    """The law of ``X = exp(Y)`` for a normal vector ``Y``.

    Pass it to `SumTail` for the law of the sum of its components.

    Parameters
    ----------
    log_mean : array_like, shape (dim,)
        The mean of ``Y``. There may be up to 2,000 components.
    log_cov : array_like, shape (dim, dim)
        The covariance of ``Y``, which may be singular. A vector stands for a diagonal matrix, and
        a number for a multiple of the identity.

    Returns
    -------
    frozen distribution
        With ``rvs``, ``pdf``, ``logpdf``, ``mean``, ``cov``, ``marginal`` and ``dim``. The mean and
        the covariance are those of ``X``.

    Raises
    ------
    ValueError
        If the matrix is not finite, symmetric, positive semidefinite and of the right size.

    See Also
    --------
    multivariate_logelliptical : Other radial laws.

    Examples
    --------
    >>> from scipy_rare import multivariate_lognormal
    >>> law = multivariate_lognormal([0, 0], [[1, 0.9], [0.9, 1]])
    >>> law.mean()
    array([1.6487212707, 1.6487212707])
    >>> law.marginal(0).sf(100)
    2.06064339597e-06

    The sum is sixteen times as likely to pass 100 as one of its two terms is.

    >>> from scipy_rare import SumTail
    >>> SumTail(law).sf(100)
    3.36114044952e-05
    """
    return MultivariateLaw(Dependent(*checked_parameters(log_mean, log_cov, "log_cov")))


def multivariate_logelliptical(
    log_mean: ArrayLike, shape: ArrayLike, radial: Any
) -> MultivariateLaw:
    """The law of ``X = exp(log_mean + R A U)``, where ``A A' = shape``.

    ``U`` is uniform on the unit sphere in `dim` dimensions, whatever the rank of `shape`, and the
    radius ``R`` is independent of it. With ``radial=stats.chi(dim)``, ``X`` is lognormal.

    Parameters
    ----------
    log_mean : array_like, shape (dim,)
        The centre of ``log X``. There may be up to 2,000 components.
    shape : array_like, shape (dim, dim)
        A positive semidefinite matrix, or its diagonal. The covariance of ``log X`` is this matrix
        times ``E R**2 / dim``.
    radial : distribution
        The law of ``R``: a frozen or new-style continuous law without negative values. It may have
        atoms.

    Returns
    -------
    frozen distribution
        With ``rvs``, ``pdf``, ``logpdf``, ``mean``, ``cov``, ``marginal`` and ``dim``. The mean and
        the covariance are those of ``X``.

    Raises
    ------
    ValueError
        If the matrix is not finite, symmetric, positive semidefinite and of the right size, or
        `radial` can be negative.

    See Also
    --------
    logelliptical : The law of each component.

    References
    ----------
    .. [1] D. Kortschak and E. Hashorva, "Efficient simulation of tail probabilities for sums of
           log-elliptical risks".

    Examples
    --------
    With an exponential radius in two dimensions, a term's mean is ``1 / sqrt(1 - s**2)``.

    >>> from scipy import stats
    >>> from scipy_rare import multivariate_logelliptical
    >>> law = multivariate_logelliptical([0, 0], [[0.36, 0.1], [0.1, 4]], stats.expon())
    >>> law.mean()
    array([1.25,  inf])
    """
    mean, matrix = checked_parameters(log_mean, shape, "shape")
    term = parse_radial(radial)
    return MultivariateLaw(Dependent(mean, matrix, term))
