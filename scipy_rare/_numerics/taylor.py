"""Truncated power series. Row k of an array holds the coefficients of ``t**k``."""

from __future__ import annotations

import numpy as np

from .arrays import Floats


def _ranks(a: Floats) -> Floats:
    return np.arange(len(a), dtype=np.float64).reshape(-1, *[1] * (a.ndim - 1))


def times(a: Floats, b: Floats) -> Floats:
    """Elementwise products in which zero times infinity is zero."""
    return np.where((a == 0) | (b == 0), 0.0, a * b)


def plus(a: Floats, constant: Floats | float) -> Floats:
    """``a + constant``."""
    total = a.copy()
    total[0] += constant
    return total


def product(a: Floats, b: Floats) -> Floats:
    """``a * b``, as long as `a`. An infinite coefficient spoils only those that need it."""
    total = np.zeros_like(a)
    for k in range(len(a)):
        total[k:] += times(a[k], b[: len(a) - k])
    return total


def quotient(a: Floats, b: Floats) -> Floats:
    """``a / b``, as long as `a`."""
    ratio = np.empty_like(a)
    for k in range(len(a)):
        ratio[k] = (a[k] - (ratio[:k] * b[k:0:-1]).sum(axis=0)) / b[0]
    return ratio


def derivative(a: Floats) -> Floats:
    """``da/dt``, one row shorter."""
    return (a * _ranks(a))[1:]


def integral(a: Floats, constant: Floats | float) -> Floats:
    """The integral that starts at `constant`, one row longer."""
    return np.concatenate([np.full((1, *a.shape[1:]), constant), a / (_ranks(a) + 1)])


def exp(a: Floats) -> Floats:
    """``exp(a)``."""
    slope, result = derivative(a), np.empty_like(a)
    result[0] = np.exp(a[0])
    for k in range(1, len(a)):
        result[k] = (slope[:k] * result[k - 1 :: -1]).sum(axis=0) / k
    return result


def log(a: Floats) -> Floats:
    """``log(a)``."""
    return integral(quotient(derivative(a), a), np.log(a[0]))


def log1pexp(a: Floats) -> Floats:
    """``log(1 + exp(a))``, with no overflow."""
    large = a[0] > 0
    return np.where(large, a, 0) + log(plus(exp(np.where(large, -a, a)), 1))


def rescaled(a: Floats, factor: Floats | float) -> Floats:
    """The series of ``t -> a(factor * t)``."""
    result = a.copy()
    # One factor at a time: its power may leave the range of floats where the product does not.
    for k in range(1, len(a)):
        result[k:] *= factor
    return result


def powers(a: Floats) -> Floats:
    """Row j is ``(a - a[0])**j``, for a single series."""
    rest, rows = plus(a, -a[0]), np.eye(len(a))
    for j in range(1, len(a)):
        rows[j] = product(rows[j - 1], rest)
    return rows
