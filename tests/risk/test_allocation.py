"""Euler shares of independent parts."""

import numpy as np
import pytest
from exact import close
from scipy import stats

from scipy_rare import AccuracyWarning, SumTail, capped, empirical, zero_modified

MEASURES = ["expected_shortfall", "value_at_risk"]


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(
    "part",
    [
        stats.gamma,
        stats.poisson,
        lambda k: SumTail(stats.lomax(2.5), stats.poisson(k)),
        lambda k: SumTail(capped(stats.expon(), 1), stats.nbinom(k, 0.4)),
        lambda k: SumTail(empirical([-0.5, 0.1, 2]), stats.binom(3 * k, 0.4)),
        lambda k: SumTail(SumTail(stats.expon(), stats.geom(0.3)), k),
        lambda k: SumTail(SumTail(stats.expon(), zero_modified(stats.poisson(3), 0.5)), k),
        lambda k: SumTail(stats.laplace(1), k),
        lambda k: SumTail(stats.zipf(3.5), k),
    ],
)
@pytest.mark.slow
def test_parts_of_one_process_share_by_their_lengths(part, measure):
    total, tails = SumTail([part(1), part(2), part(4)]), np.array([0.4, 1e-7])
    whole = getattr(total, measure)(tail_probability=tails)
    close(total.allocate(tail_probability=tails, measure=measure), np.outer(whole, [1, 2, 4]) / 7)


def test_copies_of_a_list_and_equal_entries():
    laws = [stats.gamma(2), stats.gamma(1), stats.gamma(2)]
    total = SumTail(laws, stats.poisson(3))
    close(total.allocate(0.99), np.array([0.4, 0.2, 0.4]) * total.expected_shortfall(0.99))
    close((3 * total).allocate(0.99), 3 * total.allocate(0.99))


def test_an_atom_is_shared_as_the_shortfall_takes_it():
    total = SumTail([empirical([0, 3], [9, 1]), empirical([0, 3, 10], [94, 5, 1])])
    # Above 3 lie 6, 10 and 13, with 0.005, 0.009 and 0.001. On it lie 0.094 and 0.045.
    on_atom = 3 * np.array([0.094, 0.045]) / 0.139
    close(total.allocate(0.95, measure="value_at_risk"), on_atom)
    close(total.allocate(0.95), (np.array([0.018, 0.115]) + 0.035 * on_atom) / 0.05)


def test_only_a_part_with_no_mean_has_an_infinite_share():
    total = SumTail([stats.levy(), stats.expon()])
    first, second = total.allocate(0.99)
    assert first == np.inf
    assert 1 < second < 1.001
    pair = SumTail([stats.levy(), stats.levy(scale=4)])
    close(pair.allocate(0.99, measure="value_at_risk"), np.array([1, 2]) / 3 * pair.isf(0.01))


@pytest.mark.slow
def test_real_data():
    claim = empirical(np.random.default_rng(0).lognormal(0, 1, 500))
    total = SumTail([SumTail(claim, stats.poisson(k)) for k in (20, 60)])
    close(total.allocate(0.99), np.array([0.25, 0.75]) * total.expected_shortfall(0.99), 1e-6)
    with pytest.warns(AccuracyWarning, match="staircase"):
        shares = total.allocate(0.99, measure="value_at_risk")
    close(shares, np.array([0.25, 0.75]) * total.value_at_risk(0.99), 1e-3)


def test_the_full_output():
    found = SumTail([stats.expon(), stats.gamma(2)]).allocate([0.9, 0.99], full_output=True)
    assert found.value.shape == found.error.shape == (2, 2)
    assert found.converged.all()


def test_no_levels():
    assert SumTail([stats.expon(), stats.gamma(2)]).allocate([]).shape == (0, 2)


def test_bad_input():
    with pytest.raises(ValueError, match="has none"):
        SumTail(stats.expon(), 3).allocate(0.99)
    total = SumTail([stats.expon(), stats.gamma(2)])
    with pytest.raises(ValueError, match="`measure` must be"):
        total.allocate(0.99, measure="variance")
    with pytest.raises(ValueError, match=r"write 0\.995"):
        total.allocate(99.5)
    with pytest.raises(ValueError, match="gives no shares"):
        total.allocate(0.99, "mpmath")
