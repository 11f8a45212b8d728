"""Sums under copulas, against closed forms and against each other's routes."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest
from exact import close
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

from scipy_rare import (
    AccuracyWarning,
    SumTail,
    capped,
    clayton_copula,
    empirical,
    frank_copula,
    gaussian_copula,
    gumbel_copula,
    joint,
    multivariate_lognormal,
    t_copula,
)


def one_factor(loadings):
    return np.outer(loadings, loadings) + np.diag(1 - np.square(loadings))


def normal_book(loadings):
    """With the law of its sum, and each term's covariance with that."""
    means, scales = np.arange(len(loadings)), 1 + np.arange(len(loadings)) / 2
    laws = [stats.norm(m, s) for m, s in zip(means, scales, strict=True)]
    rows = (one_factor(loadings) * np.outer(scales, scales)).sum(axis=1)
    total = SumTail(joint(laws, gaussian_copula(one_factor(loadings))))
    return total, stats.norm(means.sum(), rows.sum() ** 0.5), means, rows


@pytest.mark.parametrize(
    "loadings",
    [[0.8, -0.9], [0.3, 0.6, 0.9], [0.5, -0.7, 0.9, 0], [1, 0.5, 0.4], [1, 1, 1], [1, -1, 1]],
)
@pytest.mark.slow
def test_normal_terms_with_any_loadings(loadings):
    total, law, *_ = normal_book(loadings)
    z = np.array([-9, 0.4, 12])
    u = law.mean() + law.std() * z
    assert total.estimate(u).method == "quadrature"
    close([total.sf(u), total.cdf(u), total.pdf(u)], [law.sf(u), law.cdf(u), law.pdf(u)])
    close(total.stop_loss(u), law.std() * (stats.norm.pdf(z) - z * stats.norm.sf(z)))
    close(total.isf([0.9, 1e-12]), law.isf([0.9, 1e-12]))
    close(total.logsf(u[0]), law.logsf(u[0]))


@pytest.mark.slow
@pytest.mark.parametrize("loadings", [[0.8, -0.6], [1, -1, 1]])
def test_shares_of_normal_terms(loadings):
    total, law, means, rows = normal_book(loadings)
    z = stats.norm.isf(0.01)
    close(total.allocate(0.99, measure="value_at_risk"), means + rows / law.std() * z)
    close(total.allocate(0.99), means + rows / law.std() * stats.norm.pdf(z) / 0.01)


def pareto_book(dim, shape):
    """Exponential terms over one gamma variable, whose sum is a beta prime variable."""
    law = joint([stats.lomax(shape)] * dim, clayton_copula(1 / shape, survival=True))
    return SumTail(law), stats.betaprime(dim, shape)


@pytest.mark.slow
@pytest.mark.parametrize(("dim", "shape"), [(2, 0.7), (2, 4), (5, 2.5)])
def test_a_multivariate_pareto_law(dim, shape):
    total, law = pareto_book(dim, shape)
    u = np.array([0.01, 3, 1e9])
    close([total.sf(u), total.cdf(u), total.pdf(u)], [law.sf(u), law.cdf(u), law.pdf(u)])
    q = total.value_at_risk(0.995)
    close(law.sf(q), 0.005, 1e-8)
    shortfall = np.inf
    if shape > 1:
        shortfall = law.mean() * stats.betaprime(dim + 1, shape - 1).sf(q) / 0.005
    close(total.expected_shortfall(0.995), shortfall, 1e-8)
    close(total.allocate(0.995), [shortfall / dim] * dim, 1e-8)


def test_student_terms_under_their_own_copula():
    total = SumTail(joint([stats.t(4), stats.t(4, scale=2)], t_copula(-0.3, 4)))
    law, u = stats.t(4, scale=3.8**0.5), np.array([-1e6, 0.5, 40])
    close([total.sf(u), total.cdf(u), total.pdf(u)], [law.sf(u), law.cdf(u), law.pdf(u)])
    close(total.allocate(0.999), np.array([0.4, 3.4]) / 3.8 * total.expected_shortfall(0.999))


COPULAS = {
    "clayton": (clayton_copula(2), lambda u: ((u**-2.0).sum() - len(u) + 1) ** -0.5),
    "gumbel": (gumbel_copula(2), lambda u: math.exp(-math.hypot(*np.log(u)))),
    "frank": (
        frank_copula(7),
        lambda u: -math.log1p(np.expm1(-7 * u).prod() / math.expm1(-7) ** (len(u) - 1)) / 7,
    ),
}


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("name", COPULAS)
@pytest.mark.slow
def test_tables_have_the_masses_of_the_copulas_boxes(name, dim):
    copula, cdf = COPULAS[name]
    values, levels = np.array([0, 0.1, 0.7]), np.array([0.5, 0.75, 1])
    masses = np.zeros((4,) * dim)
    for place in np.ndindex((3,) * dim):
        masses[tuple(np.add(place, 1))] = cdf(levels[list(place)])
    for axis in range(dim):
        masses = np.diff(masses, axis=axis)
    weights = np.arange(1, dim + 1)
    terms = np.meshgrid(*(k * values for k in weights), indexing="ij")
    sums = sum(terms).round(9)
    total = SumTail(joint([empirical(values, [2, 1, 1])] * dim, copula), weights=weights)
    close([total.sf(0.3), total.pmf(0.3)], [masses[sums > 0.3].sum(), masses[sums == 0.3].sum()])
    q = total.value_at_risk(0.7)
    assert masses[sums < q].sum() < 0.7 <= masses[sums <= q].sum()
    assert q in sums
    tail = masses * (
        (sums > q) + (sums == q) * (0.3 - masses[sums > q].sum()) / masses[sums == q].sum()
    )
    close(total.allocate(0.7), [(tail * term).sum() / 0.3 for term in terms], 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("copula", [gumbel_copula(3), frank_copula(12), clayton_copula(0.5)])
def test_two_terms_agree_with_their_common_factor(copula):
    laws = [capped(stats.lognorm(1), 6), stats.weibull_min(0.7)]
    pair, three = (SumTail(joint(laws + [0] * k, copula)) for k in (0, 1))
    u = np.array([0.3, 6.5, 25])
    close([pair.sf(u), pair.stop_loss(u)], [three.sf(u), three.stop_loss(u)])


@pytest.mark.slow
def test_a_credit_portfolio_with_unequal_names():
    rng = np.random.default_rng(0)
    chances, loadings = rng.uniform(0.001, 0.03, 200), rng.uniform(0.2, 0.6, 200)
    total = SumTail(joint(stats.bernoulli(chances), gaussian_copula(one_factor(loadings))))
    z = np.arange(-10, 10, 0.05)
    given = special.ndtr(
        (special.ndtri(chances) + np.outer(z, loadings)) / (1 - loadings**2) ** 0.5
    )
    masses = np.eye(201)[[0] * len(z)]
    for p in given.T[:, :, None]:
        masses = masses * (1 - p) + np.roll(masses, 1, axis=1) * p
    close(total.sf(90), 0.05 * stats.norm.pdf(z) @ masses[:, 91:].sum(axis=1))


def test_the_limits_of_dependence():
    laws = [stats.lognorm(1), stats.lomax(2), stats.expon()]
    close(SumTail(joint(laws, gumbel_copula(1))).sf(50), SumTail(laws).sf(50))
    together = SumTail(joint(laws, clayton_copula(np.inf)))
    close(together.isf(1e-20), sum(law.isf(1e-20) for law in laws))
    # Minus the log of U (1 - U) is under u between the roots of a quadratic.
    opposed, u = SumTail(joint([stats.expon()] * 2, gaussian_copula(-1))), np.array([1.387, 3])
    close(opposed.cdf(u), np.sqrt(1 - 4 * np.exp(-u)))


def test_a_shift_and_a_sign_only_move_the_threshold():
    for law in (
        multivariate_lognormal([0, 1], [[1, 0.5], [0.5, 1]]),
        joint([stats.expon(), stats.lomax(3)], t_copula(0.5, 3)),
    ):
        total = SumTail(law)
        close((2 * total + 1).sf(61), total.sf(30))
        close((1 - total).ppf(1e-4), 1 - total.isf(1e-4))


@pytest.mark.slow
def test_a_joint_law_in_a_list_and_under_a_count():
    total, law = pareto_book(2, 3)
    truth = integrate.quad(lambda x: math.exp(-x) * law.sf(20 - x), 0, 20, epsabs=0, epsrel=1e-12)[
        0
    ]
    close(SumTail([total, stats.expon()]).sf(20), truth + math.exp(-20))
    close(SumTail(total, stats.poisson(3)).sf(40), SumTail(law, stats.poisson(3)).sf(40))


def test_many_copies_of_a_joint_law_add_up_its_errors():
    doubled, n = joint([stats.expon()] * 2, gaussian_copula(1)), 10**6
    found = SumTail(doubled, n).estimate(u := 2 * n + 8000, rtol=1e-7)
    assert abs(found.value - stats.gamma(n, scale=2).sf(u)) <= found.error
    assert found.relative_error > 10 * SumTail(stats.expon(scale=2), n).estimate(u).relative_error


def test_auto_still_simulates_a_lognormal_sum_when_given_samples():
    total = SumTail(multivariate_lognormal(np.zeros(3), one_factor([0.5, 0.5, 0.5])))
    found = total.estimate(30, n_samples=8192, rng=1)
    assert found.method == "line-sampling"
    assert abs(found.value - total.sf(30)) < 5 * found.error


EVEN = [empirical([2, 3, 11, 12]), empirical([0, 1, 6, 7])]
FIFTHS = [empirical([6, 8, 9, 10, 11]), empirical([3, 7, 8, 11, 12])]
RARE = [
    empirical([0, 9, 10, 11], [2e-4, 2.4e-5, 0.54, 0.0117]),
    empirical([1, 3, 10, 11, 12], [0.117, 2.6e-5, 0.00155, 0.1226, 0.0011]),
]


@pytest.mark.parametrize(
    ("laws", "loadings"),
    [
        (EVEN, [-1, -0.3]),
        (EVEN, [0.99999, 0.3]),
        (FIFTHS, [-0.99999, 0.99999]),
        (RARE, [-0.3, 0.999]),
    ],
)
@pytest.mark.slow
def test_steps_in_the_factor_are_not_missed(laws, loadings):
    pair = SumTail(joint(laws, gaussian_copula(np.prod(loadings))))
    three = SumTail(joint([*laws, 0], gaussian_copula(one_factor([*loadings, 0.5]))))
    for name in ("sf", "pmf", "stop_loss"):
        close(getattr(three, name)([9, 10, 13]), getattr(pair, name)([9, 10, 13]), 2e-9)


@pytest.mark.slow
def test_a_tiny_mass_between_large_ones():
    laws, copula = [empirical([0, 5, 6], [36, 1, 1]), empirical([2, 5], [1, 9])], clayton_copula(15)
    # The box of the mass at 7, in exact arithmetic.
    with mpmath.workdps(60):
        ends = [(mpmath.mpf(k) / 38) ** -15 + 10**15 - 1 for k in (36, 37)]
        mass = float(ends[1] ** (-mpmath.mpf(1) / 15) - ends[0] ** (-mpmath.mpf(1) / 15))
    close(SumTail(joint([*laws, 0], copula)).pmf([7, 7.5, 1, 12]), [mass, 0, 0, 0])


def test_an_atom_beside_a_density_has_no_mass():
    total = SumTail(joint([empirical([1, 2]), capped(stats.expon(), 3)], clayton_copula(-0.5)))
    # Here C(u, v) = (sqrt(u) + sqrt(v) - 1)**2.
    mass = 0.5 - (0.5**0.5 + (-math.expm1(-3)) ** 0.5 - 1) ** 2
    close(total.pmf([2.7, 4]), [0, mass])


def test_logs_go_on_past_the_usual_list_of_a_discrete_marginal():
    total = SumTail(joint([stats.geom(0.1), stats.bernoulli(0.5)], frank_copula(3)))
    # So far out, the second term is 0 with the chance that it has given the top of the first.
    zero = math.expm1(1.5) / math.expm1(3)
    close(total.logsf(1e4), 1e4 * math.log(0.9) + math.log(zero + (1 - zero) / 0.9), 1e-12)
    with pytest.warns(AccuracyWarning, match="can be listed"):
        total.logsf(1e7)


def test_a_line_that_grazes_the_support_of_a_clayton_copula():
    """With ``p = sqrt(1 - exp(-x))`` and q likewise, the density is 2 where ``p + q > 1``."""
    laws, u = [stats.expon(), stats.expon(scale=2)], 0.8
    total = SumTail(joint(laws, clayton_copula(-0.5)))

    def height(p):
        return p + np.sqrt(-np.expm1(-(u + np.log1p(-p * p)) / 2)) - 1

    def top():
        found = optimize.minimize_scalar(lambda p: -height(p), bounds=(0.3, 0.7), method="bounded")
        return found.x

    for _ in range(30):
        u -= 2 * (height(top()) - 1e-5)
    ends = [optimize.brentq(height, end, top(), xtol=1e-15) for end in (0.3, 0.7)]
    close(total.cdf(u), 2 * integrate.quad(height, *ends, epsabs=0, epsrel=1e-9)[0], 1e-8)


@pytest.mark.slow
def test_copies_of_a_joint_law_with_equal_terms_share_evenly():
    total, law = pareto_book(2, 3)
    found = SumTail(total, 2).allocate(0.99, full_output=True)
    assert found.method == "convolution"
    close(found.value, [SumTail(law, 2).expected_shortfall(0.99) / 2] * 2, 1e-8)


def test_threads_and_pickles_agree():
    total, u = SumTail(joint([*EVEN, EVEN[0]], gumbel_copula(2))), [5, 12, 20, 29]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(total.sf, u))
    close(found, pickle.loads(pickle.dumps(total)).sf(u))


@pytest.mark.slow
def test_a_quantile_on_an_atom_of_an_inner_sum_and_a_cap():
    count, claim = stats.poisson(3), capped(stats.expon(), 0.37)
    inner = SumTail(stats.bernoulli(0.5), stats.poisson(6))
    plain, nested = (SumTail(joint([law, claim], frank_copula(6))) for law in (count, inner))
    close(nested.isf(0.1), 5.37, 1e-15)
    close(nested.pmf(nested.isf(0.1)), plain.pmf(5.37))


@pytest.mark.slow
def test_lines_of_business_have_a_shortfall():
    # With no dependence to speak of, the copula's route must find the independent sum.
    lines = [
        SumTail(stats.lomax(2.5), stats.poisson(5)),
        SumTail(capped(stats.expon(), 2), stats.poisson(15)),
        stats.gamma(3),
    ]
    total = SumTail(joint(lines, gaussian_copula(1e-11)))
    close(total.expected_shortfall(0.99), SumTail(lines).expected_shortfall(0.99))


@pytest.mark.slow
@pytest.mark.parametrize("others", [1, 2])
def test_a_sum_of_data_is_a_marginal(others):
    claims = empirical(np.random.default_rng(0).lognormal(size=800))
    line = SumTail(claims, stats.poisson(40))
    # Perfectly dependent terms add their quantiles.
    together = SumTail(joint([line, *[stats.expon()] * others], gaussian_copula(1)))
    assert_allclose(together.sf(line.isf(1e-4) - others * math.log(1e-4)), 1e-4, rtol=1e-6)
    laws = [line, *[stats.gamma(4)] * others]
    found = SumTail(joint(laws, gaussian_copula(1e-11))).estimate(140)
    truth = SumTail([line, stats.gamma(4 * others)]).estimate(140)
    assert abs(found.value - truth.value) <= found.error + truth.error < 2e-6 * truth.value
    draws = joint(laws, gaussian_copula(0.5)).rvs(20_000, rng=1)[:, 0]
    assert stats.binomtest(int((draws > line.isf(0.1)).sum()), 20_000, 0.1).pvalue > 1e-3


@pytest.mark.slow
def test_a_short_sum_of_data_is_simulated_as_a_marginal():
    line = SumTail(empirical(np.random.default_rng(0).lognormal(size=800)), stats.poisson(12))
    total = SumTail(joint([line, stats.expon(), stats.expon()], gaussian_copula(1e-11)))
    with pytest.raises(ValueError, match="Round its data"):
        total.sf(40, "quadrature")
    assert_allclose(total.sf(40, rng=1), SumTail([line, stats.gamma(2)]).sf(40), rtol=2e-3)


def test_terms_that_their_factor_all_but_fixes_are_simulated():
    total = SumTail(multivariate_lognormal(np.zeros(5), one_factor([1 - 1e-7] * 5)))
    found = total.estimate(5 * math.exp(3), rng=1)
    assert found.method == "line-sampling"
    assert_allclose(found.value, stats.norm.sf(3), rtol=1e-3)


def test_perfectly_dependent_terms_have_their_atom_at_zero():
    total = SumTail(joint([stats.bernoulli(0.3), stats.binom(2, 0.4)], gaussian_copula(1)))
    close(total.pmf([0, 1]), [0.36, 0.34])


@pytest.mark.parametrize("copula", [t_copula(0.3, 3), gaussian_copula(0.95)])
def test_a_narrow_term_far_out_beside_a_heavy_one(copula):
    """Over the light term's score the integrand is smooth, and over the other's it has a step."""
    laws = [stats.loggamma(1.66, scale=4), stats.invgamma(6.2)]
    close(SumTail(joint(laws[::-1], copula)).sf(1e7), SumTail(joint(laws, copula)).sf(1e7))
