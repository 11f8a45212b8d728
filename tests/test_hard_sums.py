"""The engine on hard parameters."""

import numpy as np
import pytest
from exact import assert_right, compound_gamma_sf, irwin_hall_cdf, mp
from numpy.testing import assert_allclose
from scipy import stats

from scipy_rare import AccuracyWarning, SumTail
from scipy_rare._convolution import engine


@pytest.mark.parametrize(("loc", "width"), [(-1, 2), (-0.3, 0.7), (0.1, 0.2), (0, 0.1)])
def test_threshold_next_to_the_top_keeps_its_distance_from_it(loc, width):
    model = SumTail(stats.uniform(loc, width), 3)
    u = 3 * (loc + width) - 1.3e-11
    distance = (3 * (mp.mpf(loc) + width) - u) / width
    assert_right(model, u, distance**3 / 6)
    assert_allclose(model.pdf(u), float(distance**2 / 2 / width), rtol=1e-9, atol=0)


def test_narrow_terms_under_a_count():
    count = stats.poisson(3)
    model = SumTail(stats.gamma(1e4, scale=2.0**-13), count)
    for u in (3.0, 24.0):
        assert_right(model, u, compound_gamma_sf(count, 1e4, u * 2**13, 60))


def test_bounded_terms_under_a_binomial_count_of_many_trials():
    trials, p, u = 10**9, 2e-9, 7.5
    masses = {
        n: mp.binomial(trials, n) * p**n * (1 - mp.mpf(p)) ** (trials - n) for n in range(8, 40)
    }
    truth = mp.fsum(mass * irwin_hall_cdf(n, n - u) for n, mass in masses.items())
    assert_right(SumTail(stats.uniform(), stats.binom(trials, p)), u, truth)


def test_a_call_stops_building_at_its_cap_on_work(monkeypatch):
    monkeypatch.setattr(engine, "_MAX_EFFORT", 0)
    # The first build is too shallow for a left tail this small.
    with pytest.warns(AccuracyWarning, match="cap on work"):
        result = SumTail(stats.lognorm(1), 10).estimate(np.array([1e-3]), side="lower")
    assert not result.converged.any()
