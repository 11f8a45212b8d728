"""True values from closed forms and series, in mpmath."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from scipy_rare._core.query import Query
from scipy_rare._dispatch.method import CONVOLUTION

mp = mpmath.MPContext()
mp.dps = 40


def close(value, truth, rtol=1e-9):
    assert_allclose(value, truth, rtol=rtol, atol=0)


def gamma_tail(shape, x, upper=True):
    bounds = (x, mp.inf) if upper else (0, x)
    return mp.gammainc(shape, *bounds, regularized=True)


def large_gamma_sf(shape, x):
    """For a shape so large that mpmath's series do not converge; x is above the mean."""
    shape, x = mp.mpf(shape), mp.mpf(x)
    width = min(mp.sqrt(shape), x / (x - shape + 1))
    cuts = [x + width * k for k in (0, 1, 2, 4, 8, 16, 32, 64, 100)]
    relative = mp.quad(lambda t: mp.exp((shape - 1) * mp.log(t / x) - (t - x)), cuts)
    return relative * mp.exp((shape - 1) * mp.log(x) - x - mp.loggamma(shape))


def compound_gamma_sf(count, shape, x, last):
    """With SciPy's pmf, which is good to about 1e-14 for small counts."""
    n = np.arange(1, last)
    weights = zip(n.tolist(), count.logpmf(n).tolist(), strict=True)
    return mp.fsum(mp.exp(w) * gamma_tail(shape * k, x) for k, w in weights if w > -np.inf)


def irwin_hall_cdf(n, x):
    with mp.workdps(60 + 2 * n):
        terms = ((-1) ** k * mp.binomial(n, k) * (mp.mpf(x) - k) ** n for k in range(int(x) + 1))
        return mp.fsum(terms) / mp.factorial(n)


def capped_exponentials_sf(n, cap, x):
    """One term has the transform ``a + (1 - a) exp(-cap (1 + s))``, with ``a = 1 / (1 + s)``."""
    with mp.workdps(60 + 2 * n + int(x)):
        cap, cdf = mp.mpf(cap), 0
        for j in range(min(n, int(x / cap)) + 1):
            shapes = [n - j + i for i in range(j + 1)]
            parts = [gamma_tail(a, x - j * cap, False) if a else 1 for a in shapes]
            inner = mp.fsum((-1) ** i * mp.binomial(j, i) * part for i, part in enumerate(parts))
            cdf += mp.binomial(n, j) * mp.exp(-j * cap) * inner
        return 1 - cdf


def assert_right(model, u, truth, side="upper", rtol=1e-9):
    """The estimate meets the tolerance, and its reported error covers its true one."""
    result = model.estimate(u, side=side, rtol=rtol)
    assert result.converged
    _assert_log_covers(result.log_value, result.relative_error, truth, rtol)
    return result


def assert_density(model, x, truth, rtol=1e-9):
    """As `assert_right`. No public call gives a density's error."""
    answers, query = model._answers, Query(np.array([float(x)]), "pdf", "value", {"rtol": rtol})
    found = answers._quiet_logs(CONVOLUTION, query)
    assert found.converged.all()
    assert model.logpdf(x, rtol=rtol) == pytest.approx(found.result[0], rel=rtol, abs=rtol)
    _assert_log_covers(found.result[0], found.error[0], truth, rtol)


def _assert_log_covers(log_value, relative_error, truth, rtol):
    log_truth = mp.log(truth)
    error = float(abs(log_value - log_truth))
    assert error <= np.log1p(relative_error) + 2e-16 * abs(log_value)
    assert error <= rtol * (1 if log_truth > -745 else float(-log_truth))


def assert_covers(found, truth, rtol=1e-9, truth_rtol=4e-16):
    """The same for any `TailEstimate`, against floats that are right to `truth_rtol`."""
    truth = np.asarray(truth, dtype=float)
    assert np.all(found.converged)
    assert_allclose(found.value, truth, rtol=rtol, atol=0)
    assert np.all(np.abs(found.value - truth) <= found.error + truth_rtol * np.abs(truth))
