"""Results that lie far under an atom at 0, and lattices whose teeth a density has smoothed away."""

import numpy as np
import pytest
from exact import close
from scipy import special, stats

from scipy_rare import SumTail, empirical, mixture, zero_modified


@pytest.mark.parametrize(
    "count",
    [
        stats.poisson(3.8),
        stats.binom(40, 0.1),
        stats.randint(0, 9),
        zero_modified(stats.poisson(30), 0.6),
    ],
)
def test_normal_terms_next_to_the_atom_at_zero(count):
    total, n = SumTail(stats.norm(7, 1), count), np.arange(1, 120)
    u, given = np.array([[-0.5], [-1e-6], [1e-6], [0.5]]), stats.norm(7 * n, np.sqrt(n))
    close(total.pdf(u[:, 0]), given.pdf(u) @ count.pmf(n))
    close(total.cdf(u[:, 0]), given.cdf(u) @ count.pmf(n) + (u[:, 0] > 0) * count.pmf(0))


def test_an_atom_at_zero_from_several_parts():
    """Two lines, of which one has claims of 0, and in all a Poisson number of normal terms."""
    claim = stats.norm(7, 1)
    lines = [
        SumTail(claim, stats.poisson(1)),
        SumTail(mixture([0, claim], [1, 1]), stats.poisson(2)),
    ]
    n, u = np.arange(1, 60), np.array([[-0.5], [0.5]])
    given, chances = stats.norm(7 * n, np.sqrt(n)), stats.poisson.pmf(n, 2)
    close(SumTail(lines).pdf(u[:, 0]), given.pdf(u) @ chances)
    close(SumTail(lines).cdf(-0.5), given.cdf(-0.5) @ chances)


@pytest.mark.slow
def test_the_density_of_heavy_terms_under_a_rare_count():
    n, u = np.arange(1, 20), np.array([[1e-3], [30.0]])
    truth = stats.cauchy.pdf(u, -20 * n, n) @ stats.poisson.pmf(n, 0.01)
    close(SumTail(stats.cauchy(-20), stats.poisson(0.01)).pdf(u[:, 0]), truth)


@pytest.mark.slow
@pytest.mark.parametrize("step", [0.01, 0.5])
def test_a_lattice_and_a_jump_in_a_density_under_a_count(step):
    """Given n terms, it is a binomial number of steps and a gamma law."""
    count, amounts = stats.nbinom(0.4, 0.06), stats.rv_discrete(values=([-1, 2], [0.5, 0.5]))
    total = SumTail(SumTail([SumTail(amounts, weights=step), stats.expon()]), count)
    n, k = (each.ravel() for each in np.meshgrid(np.arange(1, 700), np.arange(700)))
    masses = count.pmf(n) * stats.binom.pmf(k, n, 0.5)
    n, k, masses = (each[masses > 1e-25] for each in (n, k, masses))
    for u in (20.1, 150.0):
        found = total.estimate(u)
        truth = special.gammaincc(n, np.maximum(u - step * (3 * k - n), 0)) @ masses
        assert abs(found.value - truth) <= found.error + 1e-13 * truth <= 1e-9 * truth


def test_beside_the_atoms_of_data_and_a_rare_line():
    data, count = np.arange(1, 31) ** 2 % 37, stats.poisson(0.1)
    total = SumTail([SumTail(empirical(data), 2), SumTail(stats.norm(-9, 4), count)])
    n, sums = np.arange(1, 20), np.add.outer(data, data).reshape(-1, 1)
    for u in (20 - 1e-7, sums.max() + 1e-7):
        truth = stats.norm.sf(u - sums, -9 * n, 4 * np.sqrt(n)).mean(axis=0) @ count.pmf(n)
        close(total.sf(u), truth + count.pmf(0) * (sums > u).mean())


def test_a_student_term_far_past_a_count():
    k = np.arange(60)
    truth = stats.poisson.pmf(k, 3) @ stats.t.sf(1e4 - k, 5)
    close(SumTail([stats.t(5), stats.poisson(3)]).sf(1e4), truth)


def test_a_lower_tail_that_is_only_the_atom_at_zero():
    total = SumTail(SumTail(empirical([1, np.e, np.pi]), 7), stats.poisson(8.58))
    close(total.cdf(0.93, rtol=1e-9), np.exp(-8.58))


def test_no_density_between_the_atom_at_zero_and_the_least_term():
    term = SumTail([empirical(np.sqrt(np.arange(1, 400))), stats.pareto(1)])
    assert SumTail(term, stats.poisson(3)).pdf(1.9) == 0
