"""Drawn sums on a lattice, at every depth, against a plain convolution in logs."""

import numpy as np
import pytest
from lattice.truths import on_a_lattice
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from scipy_rare import SumTail, gaussian_copula, joint


def check(seed):
    total, masses, step, log_lost = on_a_lattice(seed)
    rng = np.random.default_rng(seed)
    amounts = np.array([float(point * step) for point in masses.points.tolist()])
    logsf, logcdf = masses.logsf, masses.logcdf
    known = np.flatnonzero(
        np.minimum(np.where(logsf > -np.inf, logsf, -1e9), logcdf) > log_lost + 30
    )
    if not len(known):
        return
    some = np.unique(np.append(rng.choice(known, 8), known[[0, -1]]))
    u = amounts[some] + float(step) * rng.choice([0, 0, 0.4], len(some))

    for side, truth in (("upper", logsf[some]), ("lower", logcdf[some])):
        found = total.estimate(u, side=side)
        allowed = found.relative_error + 1e-13 * (1 + np.abs(truth))
        assert ((found.log_value == truth) | (np.abs(found.log_value - truth) <= allowed)).all()
    is_known = (masses.logs[some] > log_lost + 30) | (log_lost == -np.inf)
    at = some[is_known]
    assert_allclose(total.pmf(amounts[at]), np.exp(masses.logs[at]), rtol=1e-9, atol=1e-320)
    assert total.pmf(amounts[some[0]] + 0.4 * float(step)) == 0
    at = some[logsf[some] > -600]
    premium = np.exp(masses.log_stop_loss[at]) * float(step)
    assert_allclose(total.stop_loss(amounts[at]), premium, rtol=1e-9)

    logs = np.maximum(-(10 ** rng.uniform(-0.15, 2.5, 4)), min(log_lost + 30, -0.7))
    assert_array_equal(total.isf(np.exp(logs)), amounts[(-logsf).searchsorted(-logs)])
    assert_array_equal(total.ppf(np.exp(logs)), amounts[logcdf.searchsorted(logs)])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_a_drawn_sum(seed):
    with np.errstate(invalid="ignore"):
        check(seed)


@pytest.mark.parametrize("step", [1, 3, 0.5, 1e6])
@pytest.mark.parametrize("start", [0, -4])
def test_a_threshold_just_short_of_a_whole_number_stays_short(step, start):
    total, k = SumTail(stats.bernoulli(0.5), 10) * step + start * step, np.arange(11)
    u = np.nextafter((k + start) * step, -np.inf)
    assert_allclose(total.cdf(u), stats.binom(10, 0.5).cdf(k - 1), rtol=1e-9, atol=0)
    assert_allclose(total.estimate(u).value, stats.binom(10, 0.5).sf(k - 1), rtol=1e-9, atol=0)


def test_it_stays_short_under_a_copula():
    total = SumTail(joint([stats.bernoulli(0.5)] * 2, gaussian_copula(0.5)))
    assert_allclose(total.sf(np.nextafter([1, 2], 0)), [2 / 3, 1 / 3], rtol=1e-9, atol=0)
