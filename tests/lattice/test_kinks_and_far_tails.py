"""Kinked densities beside atoms, densities next to an atom at 0, and tails that one term makes."""

import numpy as np
import pytest
from exact import close
from scipy import special, stats

from scipy_rare import AccuracyWarning, SumTail, capped, empirical
from scipy_rare._lattice import shells


def test_a_lattice_and_a_jump_in_a_density():
    """Poisson numbers of ones and of minus threes, and thresholds all but on the kinks."""
    amounts = stats.rv_discrete(values=([-3, 1], [0.25, 0.75]))
    total = SumTail([SumTail(amounts, stats.poisson(40)), stats.expon(scale=0.3)])
    j, k = np.arange(200)[:, None], np.arange(100)
    masses, at = (stats.poisson.pmf(j, 30) * stats.poisson.pmf(k, 10)).ravel(), (j - 3 * k).ravel()
    u = np.array([-60 + 1e-7, -1e-7, 5 + 1e-7, 70.001])
    gaps = u[:, None] - at
    close(total.sf(u), stats.expon.sf(gaps, scale=0.3) @ masses)
    close(total.cdf(u), stats.expon.cdf(gaps, scale=0.3) @ masses)
    close(total.pdf(u), stats.expon.pdf(gaps, scale=0.3) @ masses)
    premiums = np.where(gaps < 0, 0.3 - gaps, 0.3 * stats.expon.sf(gaps, scale=0.3))
    close(total.stop_loss(u), premiums @ masses)


@pytest.mark.parametrize(
    "law", [stats.lomax(2.5, scale=0.1), stats.laplace(0, 0.01), stats.gamma(0.4), stats.uniform()]
)
@pytest.mark.slow
def test_data_and_one_kinked_density(law):
    data = np.random.default_rng(0).normal(0, 5, 400)
    total, u = SumTail([empirical(data), law]), np.sort(data)[[3, 200, -1]] + 1e-6
    close(total.sf(u, rtol=1e-9), law.sf(u[:, None] - data).mean(axis=1))
    close(total.cdf(u, rtol=1e-9), law.cdf(u[:, None] - data).mean(axis=1))
    close(total.pdf(u, rtol=1e-8), law.pdf(u[:, None] - data).mean(axis=1), 1e-8)


def test_data_and_a_capped_density():
    data = np.random.default_rng(1).normal(0, 5, 400)
    total, u = SumTail([empirical(data), capped(stats.expon(), 2)]), data[:3] + 2 - 1e-6
    gaps = u[:, None] - data
    close(total.sf(u, rtol=1e-9), (stats.expon.sf(gaps) * (gaps < 2)).mean(axis=1))


@pytest.mark.parametrize("rate", [0.05, 2])
def test_the_kink_of_a_poisson_number_of_laplace_terms(rate):
    n = np.arange(1, 60)
    heights = special.comb(2 * n - 2, n - 1) / 2.0 ** (2 * n - 1)
    close(
        SumTail(stats.laplace(), stats.poisson(rate)).pdf(0), stats.poisson.pmf(n, rate) @ heights
    )


@pytest.mark.parametrize("shape", [0.3, 1, 17.2])
def test_a_density_beside_a_large_atom_at_zero(shape):
    count, u, n = stats.nbinom(1, 0.6), np.array([1e-4, 0.5]), np.arange(1, 80)
    truth = stats.gamma.pdf(u[:, None], shape * n) @ count.pmf(n)
    close((-SumTail(stats.gamma(shape), count)).pdf(-u), truth)


def test_cauchy_terms_at_the_end_of_floats():
    total, u = SumTail(stats.cauchy(), 10), np.array([1e30, 1e200, 1e300])
    close(total.sf(u), 10 / np.pi / u)
    close(total.cdf(-u), 10 / np.pi / u)
    close(total.logpdf(u), np.log(10 / np.pi) - 2 * np.log(u), 1e-12)
    close(total.isf(1e-200), 1e201 / np.pi)
    close(total.ppf(1e-200), -1e201 / np.pi)


def test_a_million_student_terms():
    # The next term of the expansion is six times the variance over u squared, or 2e-11.
    close(SumTail(stats.t(3), 10**6).sf(1e9), 1e6 * stats.t.sf(1e9, 3))


@pytest.mark.slow
def test_a_log_tail_out_of_reach_has_its_leading_order():
    with pytest.warns(AccuracyWarning):
        found = SumTail(stats.laplace(), 3).logsf(1e10)
    close(found, -1e10 + np.log(1e20 / 16), 1e-8)


def test_far_shells_serve_many_thresholds(monkeypatch):
    made, make = [], shells.ShellMaker._made
    monkeypatch.setattr(shells.ShellMaker, "_made", lambda *a: made.append(a) or make(*a))
    total = SumTail(stats.cauchy(), 3)
    close(total.sf(30), stats.cauchy.sf(10))
    first = len(made)
    close(total.sf(300), stats.cauchy.sf(100))
    assert len(made) - first < first / 2


@pytest.mark.parametrize("factor", [1.6e10, -1.6e10])
def test_the_premium_of_a_stretched_power_law(factor):
    k = np.arange(1, 4)
    below = (3.5 - k) @ stats.zipf.pmf(k, 3.5)
    above = below + special.zeta(2.5) / special.zeta(3.5) - 3.5
    found = SumTail(stats.zipf(3.5), weights=factor).stop_loss(3.5 * factor)
    close(found, abs(factor) * (above if factor > 0 else below))
