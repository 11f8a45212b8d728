"""The checks that make a law a SciPy citizen, for the tests of the derived laws."""

import pickle

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats


def assert_conforms(family, shapes=(), *, atoms=False):
    law = family(*shapes)
    q = np.array([[1e-6, 0.01, 0.3], [0.5, 0.8, 0.97]])
    x = law.ppf(q)
    assert x.shape == q.shape
    assert_allclose(law.cdf(x) + law.sf(x), 1, rtol=1e-13)
    assert_allclose(np.exp(law.logcdf(x)), law.cdf(x), rtol=1e-13)
    assert_allclose(np.exp(law.logpdf(x)), law.pdf(x), rtol=1e-13)
    assert_allclose(law.isf(1 - q[1]), x[1], rtol=1e-10)
    assert_array_equal(law.ppf([0, 1]), law.support())
    assert_array_equal(law.sf([-np.inf, np.inf, np.nan]), [1, 0, np.nan])
    assert law.sf([]).shape == (0,)
    if not atoms:
        assert_allclose(law.cdf(x), q, rtol=1e-9)
        step = 1e-5 * (x[1, 1] - x[0, 2])
        slope = (law.cdf(x[1, 1] + step) - law.cdf(x[1, 1] - step)) / (2 * step)
        assert_allclose(law.pdf(x[1, 1]), slope, rtol=1e-6)
        assert stats.ks_1samp(law.rvs(20_000, random_state=1), law.cdf).pvalue > 1e-3

    moved = family(*shapes, loc=[[0], [1]], scale=[1, 2, 4])
    assert_allclose(moved.ppf(0.8), [[0], [1]] + x[1, 1] * np.array([1, 2, 4]), rtol=1e-13)
    assert moved.rvs(random_state=np.random.default_rng(2)).shape == (2, 3)
    assert np.ndim(law.rvs(random_state=3)) == 0

    copy = pickle.loads(pickle.dumps(law))
    assert_array_equal(copy.sf(x), law.sf(x))
    assert_array_equal(copy.rvs(5, random_state=4), law.rvs(5, random_state=4))

    names = (family.shapes or "").replace(",", " ").split()
    new = stats.make_distribution(family)(**dict(zip(names, shapes, strict=True)))
    inner = x[0, 2]
    assert_allclose(new.ccdf(inner), law.sf(inner), rtol=1e-13)
    assert_allclose(new.logcdf(inner), law.logcdf(inner), rtol=1e-13)
    assert_allclose(new.pdf(inner), law.pdf(inner), rtol=1e-13)
    assert_allclose(new.iccdf(0.25), law.isf(0.25), rtol=1e-13)
    assert_allclose(new.mean(), law.mean(), rtol=1e-13)
    assert new.sample((2, 3), rng=5).shape == (2, 3)


def assert_log_close(got, want):
    """Ten digits of a probability, or of its log where that is past the range of floats."""
    want = np.array(want, dtype=float)
    assert_allclose(got, want, rtol=1e-10)
    assert_allclose(np.exp(np.where(want > -700, got - want, 0)), 1, rtol=1e-10)
