"""`joint` and the public copulas."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from scipy_rare import (
    AccuracyWarning,
    SumTail,
    clayton_copula,
    empirical,
    frank_copula,
    gaussian_copula,
    gumbel_copula,
    joint,
    layer,
    multivariate_lognormal,
    t_copula,
)
from scipy_rare._model.dependence import covariances

NORMAL, UNIFORM, EXPON, COIN = stats.norm(), stats.uniform(), stats.expon(), stats.bernoulli(0.5)
MATRIX = np.array([[1, 0.5, -0.3], [0.5, 1, 0.2], [-0.3, 0.2, 1]])


def assert_digits(found, expected):
    assert_allclose(found, expected, rtol=1e-9, atol=0)


def frank_rho(theta):
    first, second = (integrate.quad(lambda t, k=k: t**k / np.expm1(t), 0, theta)[0] for k in (1, 2))
    return 1 - 12 * (first / theta**2 - 2 * second / theta**3)


def test_marginals_of_every_kind():
    given = [NORMAL, stats.poisson(2), 3, empirical([1, 2, 6]), SumTail(EXPON, 2)]
    law = pickle.loads(pickle.dumps(joint(given, clayton_copula(2))))
    assert law.dim == 5
    assert_digits(law.mean(), [0, 2, 3, 3, 2])
    assert_digits([law.marginal(i).mean() for i in range(-5, 0)], [0, 2, 3, 3, 2])
    draws = law.rvs((20, 30), rng=1)
    assert draws.shape == (20, 30, 5)
    assert set(draws[..., 3].flat) == {1, 2, 6}
    assert stats.kstest(draws[..., 4].ravel(), stats.gamma(2).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    "marginals", [[stats.lomax(a) for a in (2, 3, 2, 3)], stats.lomax([2, 3, 2, 3])]
)
def test_equal_marginals_are_one_law(marginals):
    law = joint(marginals, gumbel_copula(2))
    assert len(set(law._dependent.marginals)) == 2
    assert_digits(law.marginal(1).sf(1), 1 / 8)


def test_names_are_short():
    law = joint([EXPON] * 1000, clayton_copula(2, survival=True))
    assert repr(law) == "joint([expon()] * 1000, clayton_copula(2, survival=True))"
    law = joint(stats.expon(scale=np.arange(1, 51)), t_copula(np.eye(50), 4))
    assert repr(law) == "joint(<50 marginals>, t_copula(<50 by 50 matrix>, 4))"


@pytest.mark.parametrize(
    ("copula", "corr"),
    [
        (clayton_copula(0), 0),
        (gumbel_copula(1, survival=True), 0),
        (frank_copula(0), 0),
        (clayton_copula(np.inf), 1),
        (gumbel_copula(np.inf), 1),
        (frank_copula(np.inf), 1),
        (clayton_copula(-1), -1),
        (frank_copula(-np.inf), -1),
        (t_copula(-1, 3), -1),
        (t_copula(0.3, np.inf), 0.3),
    ],
    ids=repr,
)
def test_limits_of_the_parameters(copula, corr):
    assert_digits(joint([NORMAL] * 2, copula).cov()[0, 1], corr)


def test_density_of_the_multivariate_pareto_law():
    law = joint([stats.lomax(2)] * 3, clayton_copula(0.5, survival=True))
    x = np.array([[1, 2, 3], [1e30, 1e-20, 5], [0, 1, 0], [0, 0, 0]])
    assert_digits(law.pdf(x), 24 * (1 + x.sum(axis=1)) ** -5.0)
    assert_array_equal(law.pdf([[-1, 1, 1], [np.inf, 1, 1], [np.nan, 1, 1]]), [0, 0, np.nan])


@pytest.mark.parametrize(
    ("marginals", "copula", "cause"),
    [
        ([NORMAL, COIN], frank_copula(1), "atoms"),
        ([NORMAL, layer(EXPON, 1, 2)], frank_copula(1), "atoms"),
        ([NORMAL] * 3, gaussian_copula(-0.5), "singular"),
        ([NORMAL] * 3, clayton_copula(-0.5), "3 dimensions"),
    ],
)
def test_laws_without_a_density(marginals, copula, cause):
    with pytest.raises(ValueError, match=f"no density.*{cause}"):
        joint(marginals, copula).pdf(np.ones(len(marginals)))


@pytest.mark.parametrize(
    ("marginal", "copula", "expected"),
    [
        (NORMAL, gaussian_copula(-0.999999), -0.999999),
        (stats.lognorm(3), gaussian_copula(0.7), np.exp(9) * np.expm1(6.3)),
        (UNIFORM, gaussian_copula(0.8), np.arcsin(0.4) / (2 * np.pi)),
        (UNIFORM, clayton_copula(-0.5), -7 / 180),
        (UNIFORM, frank_copula(-3), -frank_rho(3) / 12),
        (UNIFORM, frank_copula(100), frank_rho(100) / 12),
        (stats.lomax(2.1), clayton_copula(1 / 2.1, survival=True), 10 / 1.1**2),
        (stats.gumbel_r(), gumbel_copula(1.01), (1 - 1.01**-2) * np.pi**2 / 6),
        (stats.gumbel_r(), gumbel_copula(200), (1 - 200.0**-2) * np.pi**2 / 6),
        (stats.t(2.5), t_copula(-0.99, 2.5), -4.95),
        (COIN, t_copula(0.5, 4), 1 / 12),
        (COIN, gaussian_copula(0.999999), np.arcsin(0.999999) / (2 * np.pi)),
        (stats.bernoulli(1e-12), clayton_copula(1, survival=True), 1 / (2e12 - 1) - 1e-24),
    ],
)
@pytest.mark.slow
def test_covariances_in_closed_form(marginal, copula, expected):
    law = joint([marginal] * 2, copula)
    assert_digits(law.cov()[0, 1], expected)
    assert_digits(SumTail(law, weights=[1, 2]).var(), 5 * marginal.var() + 4 * expected)


@pytest.mark.parametrize("corr", [MATRIX, np.array([[1, 0.99, 0], [0.99, 1, 0.1], [0, 0.1, 1]])])
def test_covariances_with_atoms_under_any_matrix(corr):
    """With a normal term, a covariance is the correlation times the other's mean slope."""
    law = joint([layer(NORMAL, 0.5, 1), NORMAL, COIN], gaussian_copula(corr))
    slopes = [special.ndtr(1.5) - special.ndtr(0.5), 1, NORMAL.pdf(0)]
    assert_digits(law.cov()[1], corr[1] * slopes)
    coins = joint([COIN] * 3, gaussian_copula(corr)).cov()
    assert_allclose(coins, np.arcsin(corr) / (2 * np.pi), rtol=1e-9, atol=1e-15)


def test_covariances_of_heavy_tails():
    heavy = stats.lomax(1.5)
    assert joint([heavy] * 2, gumbel_copula(2)).cov()[0, 1] == np.inf
    assert joint([heavy] * 2, gaussian_copula(0.6)).cov()[0, 1] == np.inf
    assert joint([heavy, stats.t(1.5)], gaussian_copula(-0.6)).cov()[0, 1] == -np.inf
    assert np.isnan(joint([stats.lomax(1), NORMAL], frank_copula(1)).cov()[0, 1])
    # E[X S] for a normal score S, times the correlation.
    moment = integrate.quad(lambda s: s * heavy.isf(NORMAL.sf(s)) * NORMAL.pdf(s), -9, 20)[0]
    law = joint([heavy, NORMAL, 2], gaussian_copula(0.5))
    assert_digits(law.cov(), [[np.inf, moment / 2, 0], [moment / 2, 1, 0], [0, 0, 0]])
    assert SumTail(law).var() == np.inf


@pytest.mark.parametrize("copula", [gaussian_copula(0.3), t_copula(0.3, 5)], ids=repr)
def test_variance_of_thousands_of_terms(copula):
    marginal = stats.t(5) if "t_copula" in repr(copula) else NORMAL
    total = SumTail(joint([marginal] * 5000, copula))
    assert_digits(total.var(), marginal.var() * 5000 * (1 + 4999 * 0.3))


def test_a_variance_that_takes_too_much_work_is_drawn_and_warns(monkeypatch):
    monkeypatch.setattr(covariances, "_WORK", 1.0)
    monkeypatch.setattr(covariances, "_DRAWN", 60_000)
    with pytest.warns(AccuracyWarning, match="may be off"):
        found = SumTail(joint([stats.t(9)] * 3, t_copula(MATRIX, 9))).var()
    assert_allclose(found, MATRIX.sum() * 9 / 7, rtol=0.04)


def test_infinite_variances_that_may_cancel():
    total = SumTail(joint([stats.lomax(1.5)] * 2, gaussian_copula(1)), weights=[1, -1])
    with pytest.warns(AccuracyWarning, match="may cancel"):
        assert np.isnan(total.var())


@pytest.mark.parametrize("weights", [[2, 0.5, 1], [1, -2, 0], [-1, -1, -3]])
@pytest.mark.slow
def test_weights_of_any_sign(weights):
    scales, w = np.array([1, 0.5, 0.25]), np.array(weights)
    cov = MATRIX * np.outer(scales, scales)
    lognormal = multivariate_lognormal([0, 1, 2], cov)
    student = joint(stats.t(5, loc=[1, 2, 4], scale=scales), t_copula(MATRIX, 5))
    pareto = joint([stats.lomax(5)] * 3, clayton_copula(0.2, survival=True))
    for law, matrix in (
        (lognormal, lognormal.cov()),
        (student, cov * 5 / 3),
        (pareto, (1 + 4 * np.eye(3)) / 48),
    ):
        total = SumTail(law, weights=weights)
        assert_digits([total.mean(), total.var()], [law.mean() @ w, w @ matrix @ w])
        assert stats.ks_2samp(total.rvs(1000, rng=1), law.rvs(1000, rng=2) @ w).pvalue > 1e-3


def test_weights_of_zero_leave_nothing():
    total = SumTail(joint([EXPON] * 2, gumbel_copula(2)), weights=0)
    assert (total.mean(), total.var(), total.support()) == (0, 0, (0, 0))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: gaussian_copula(1.1), ValueError, r"`corr`.*\[-1, 1\]"),
        (lambda: gaussian_copula(np.nan), ValueError, "`corr`.*nan"),
        (lambda: gaussian_copula("high"), TypeError, "`corr`"),
        (lambda: gaussian_copula([0.1, 0.2]), ValueError, "`corr`.*square"),
        (lambda: gaussian_copula([[2, 0], [0, 1]]), ValueError, "`corr`.*diagonal"),
        (lambda: gaussian_copula([[1, 0.2], [0.3, 1]]), ValueError, "`corr`.*symmetric"),
        (lambda: gaussian_copula([[1, np.inf], [0, 1]]), ValueError, "`corr`.*finite"),
        (lambda: t_copula(1.9 * MATRIX - 0.9 * np.eye(3), 3), ValueError, "`corr`.*semidefinite"),
        (lambda: t_copula(0.5, 0), ValueError, "`df`.*positive"),
        (lambda: t_copula(0.5, None), TypeError, "`df`"),
        (lambda: clayton_copula(-1.5), ValueError, "`theta`.*at least -1"),
        (lambda: clayton_copula(2, "yes"), TypeError, "`survival`"),
        (lambda: gumbel_copula(0.5), ValueError, "`theta`.*at least 1"),
        (lambda: frank_copula(np.nan), ValueError, "`theta`.*nan"),
        (lambda: joint([EXPON] * 2, gaussian_copula(MATRIX)), ValueError, "`corr`.*2 marginals"),
        (lambda: joint([EXPON] * 5, t_copula(-0.3, 4)), ValueError, r"-1/\(d - 1\) = -0.25"),
        (lambda: joint([EXPON] * 3, clayton_copula(-0.6)), ValueError, r"-1/\(d - 1\) = -0.5"),
        (lambda: joint([EXPON] * 3, frank_copula(-1)), ValueError, "negative.*two dimensions"),
        (lambda: joint([EXPON] * 2, 0.5), TypeError, "`copula`.*float"),
        (lambda: joint([EXPON] * 2, frank_copula), TypeError, "`copula`.*Call it"),
        (lambda: joint([], frank_copula(1)), ValueError, "`marginals`.*empty"),
        (lambda: joint(EXPON, frank_copula(1)), TypeError, "`marginals`.*list"),
        (lambda: joint({"a": EXPON}, frank_copula(1)), TypeError, "`marginals`.*values"),
        (lambda: joint([EXPON] * 10_001, frank_copula(1)), ValueError, "`marginals`.*10000"),
        (lambda: joint([EXPON, "x"], frank_copula(1)), TypeError, r"`marginals\[1\]`"),
        (lambda: joint(stats.lomax([1, -1]), frank_copula(1)), ValueError, r"\[1\]`.*invalid"),
        (lambda: joint([EXPON] * 3000, frank_copula(1)).cov(), ValueError, "limit of 2000"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("df", [0.1, 0.3, 4])
@pytest.mark.parametrize("sign", [1, -1])
def test_draws_of_discrete_marginals_under_a_t_copula_fit_the_integral(df, sign):
    law = joint([stats.bernoulli(0.2), stats.poisson(3)], t_copula(0.5, df))
    total = SumTail(law, weights=[2 * sign, 1])
    u, draws = np.arange(-2, 8), total.rvs(20_000, rng=0)
    tails = total.sf(u, rtol=1e-5)
    assert (np.abs((draws[:, None] > u).mean(axis=0) - tails) <= 4.5 * np.sqrt(tails / 2e4)).all()
