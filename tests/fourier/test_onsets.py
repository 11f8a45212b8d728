"""Narrow terms, and two-sided ones with a light left tail, start where their mass does."""

import numpy as np
import pytest
from exact import assert_covers, assert_density, assert_right, close, gamma_tail, mp
from scipy import stats

from scipy_rare import (
    SumTail,
    capped,
    clayton_copula,
    gaussian_copula,
    joint,
    multivariate_lognormal,
)


def normal_plus_exponential(u, upper=True):
    u = mp.mpf(u)
    between = mp.exp(0.5 - u) * mp.ncdf(u - 1)
    return mp.ncdf(-u) + between if upper else mp.ncdf(u) - between


@pytest.mark.parametrize("u", [-30, -3, 0, 2, 40, 500])
def test_a_normal_term_goes_to_the_transform_engine(u):
    total = SumTail([stats.norm(), stats.expon()])
    assert assert_right(total, u, normal_plus_exponential(u)).engine == "fourier"


@pytest.mark.parametrize("u", [-3, -9, -12, -13.9, -14.1, -30])
def test_the_left_tail_is_right_on_both_sides_of_the_onset(u):
    total = SumTail([stats.norm(), stats.expon()])
    assert_right(total, u, normal_plus_exponential(u, False), side="lower")
    assert_density(total, u, mp.exp(0.5 - u) * mp.ncdf(u - 1))
    close(total.logsf(u), float(mp.log1p(-normal_plus_exponential(u, False))))


def test_a_premium_before_the_onset_is_the_mean_less_the_threshold():
    total = SumTail([SumTail(stats.gumbel_r(), 3), stats.lomax(1.5)])
    assert_covers(total.stop_loss(-100, full_output=True), 3 * np.euler_gamma + 2 + 100)


def test_a_small_mode_far_to_the_left_is_not_cut_off():
    class Apart(stats.rv_continuous):
        def _logpdf(self, x):
            return np.logaddexp(stats.norm.logpdf(x), stats.norm.logpdf(x + 20) - 50)

        def _pdf(self, x):
            return np.exp(self._logpdf(x))

    truth = normal_plus_exponential(-13, False) + mp.exp(-50) * normal_plus_exponential(7, False)
    assert_right(SumTail([Apart()(), stats.expon()]), -13, truth, side="lower")


@pytest.mark.usefixtures("fourier_only")
@pytest.mark.parametrize("deviations", [-8, 0.3, 5, 20])
def test_narrow_terms_need_no_other_engine(deviations):
    u, upper = 4000 + deviations * 4000**0.5, deviations > 0
    total = SumTail(stats.gamma(1000), 4)
    assert_right(total, u, gamma_tail(4000, u, upper), side="upper" if upper else "lower")


def test_very_narrow_lognormal_terms_agree_with_quadrature():
    u = 2 + np.array([-3e-4, 1e-4, 1e-3])
    found = SumTail(stats.lognorm(1e-4), 2).estimate(u)
    assert found.engine == "fourier"
    pair = SumTail(multivariate_lognormal([0, 0], 1e-8 * np.eye(2)))
    close(found.value, pair.sf(u, method="quadrature"))


def test_a_normal_marginal_beside_skewed_ones_under_a_copula():
    """With a loading of 0 for the third term, the two normal ones add up to a normal term."""
    corr = [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]
    laws = [stats.norm(0, 3**-0.5), stats.norm(0, 3**-0.5), stats.expon()]
    total = SumTail(joint(laws, gaussian_copula(corr)))
    close(total.sf([-2, 5, 30]), [float(normal_plus_exponential(u)) for u in (-2, 5, 30)])


def test_a_normal_marginal_under_a_frailty_agrees_with_the_route_for_pairs():
    pair = joint([stats.norm(), stats.lognorm(1)], clayton_copula(1))
    beside_nothing = SumTail([pair, stats.uniform(0, 1e-13)])
    close(beside_nothing.sf([0.5, 30]), SumTail(pair).sf([0.5, 30]))


@pytest.mark.parametrize(
    "terms",
    [
        [stats.uniform(-1, 2)] * 3,
        [stats.beta(0.5, 0.5, loc=-1, scale=2)] * 2,
        [stats.norm(), stats.logistic()],
        [stats.t(3)] * 2,
        [stats.cauchy(), stats.laplace()],
    ],
)
def test_the_error_of_a_median_at_zero_covers_it(terms):
    found = SumTail(terms).value_at_risk(0.5, full_output=True)
    assert abs(found.value) <= found.error < 1e-9


def test_capital_near_zero_keeps_its_digits_after_a_long_shift():
    """The logs of two exponential variables: their sum is above u with the chance ``z K_1(z)``."""
    total, u = SumTail(stats.gumbel_l(), 2) - 1, mp.mpf(0.2)

    def sf(u):
        return (z := 2 * mp.exp((u + 1) / 2)) * mp.besselk(1, z)

    level = {"tail_probability": float(sf(u)), "full_output": True}
    found = total.value_at_risk(**level)
    assert_covers(found, 0.2, truth_rtol=1e-15)
    assert found.relative_error <= 1e-9
    assert_covers(total.expected_shortfall(**level), u + mp.quad(sf, [u, 3, 9]) / sf(u))


@pytest.mark.usefixtures("fourier_only")
def test_a_quantile_on_an_atom_that_a_shift_puts_at_zero():
    total = SumTail(capped(stats.expon(), 1), stats.poisson(2)) - 1
    assert total.value_at_risk(0.4) == 0
    assert (SumTail(capped(stats.expon(), 2), 2) - 4).expected_shortfall(0.99) == 0
