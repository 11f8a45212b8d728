"""True values from closed forms and series, in mpmath."""

import mpmath
import numpy as np

mp = mpmath.MPContext()
mp.dps = 40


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


def assert_right(model, u, truth, side="upper", rtol=1e-9):
    """The estimate meets the tolerance, and its reported error covers its true one."""
    # So many thresholds are read from a table; `test_fourier.py` covers single ones.
    result = model.estimate(np.full(2000, u), side=side, rtol=rtol)
    log_truth, log_value = mp.log(truth), result.log_value[0]
    error = float(abs(log_value - log_truth))
    assert result.converged.all()
    assert error <= np.log1p(result.relative_error[0]) + 2e-16 * abs(log_value)
    assert error <= rtol * (1 if log_truth > -745 else float(-log_truth))
