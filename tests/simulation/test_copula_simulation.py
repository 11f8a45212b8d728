"""Simulated tails, capital and shares under a copula, against closed forms and other methods."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from scipy_rare import (
    AccuracyWarning,
    SumTail,
    capped,
    clayton_copula,
    gaussian_copula,
    joint,
    layer,
    multivariate_lognormal,
    t_copula,
)
from scipy_rare._core.query import Query
from scipy_rare._model.dependence.joint import joint_of
from scipy_rare._simulation import AsmussenKroese, Crude, Simulation
from scipy_rare._simulation.kernel import Problem
from scipy_rare._simulation.lines import LineSampling
from scipy_rare._simulation.lines.largest import LargestTerm
from scipy_rare._simulation.lines.pieces import scanned
from scipy_rare._simulation.lines.radius import StudentRadius
from scipy_rare._simulation.lines.tables import table_of

LINES = {"method": "line-sampling", "rng": 1}
SHORT = LINES | {"n_samples": 16384}
LOCS, SCALES = np.array([1.0, -2.0, 0.0, 3.0]), np.array([1.0, 2.0, 0.5, 1.5])


@pytest.fixture(autouse=True)
def _infinities_are_expected():
    with np.errstate(all="ignore"):
        yield


def autoregressive(dim, rho):
    return rho ** np.abs(np.subtract.outer(range(dim), range(dim)))


def assert_covers(found, truth, most=0.01):
    """Within four standard errors, which are at most this share of the truth."""
    assert np.all(np.abs(found.value - truth) <= 4 * found.error)
    assert np.all(found.error <= most * np.abs(truth).sum())


def shares(total, tail, measure, estimator, **options):
    query = Query(np.array([tail]), "sf", "value", {"rng": 1} | options)
    return Simulation(total._answers.model, estimator).shares(query, measure)


class Elliptical:
    """Normal or Student terms under their own copula, whose sum is of the same family."""

    def __init__(self, df, rho):
        corr = autoregressive(4, rho)
        self.df, self.base = df, stats.t(df) if df else stats.norm()
        laws = [self.base.dist(*self.base.args, *pair) for pair in zip(LOCS, SCALES, strict=True)]
        self.total = SumTail(joint(laws, t_copula(corr, df) if df else gaussian_copula(corr)))
        self.width = np.sqrt(SCALES @ corr @ SCALES)
        self.slopes = SCALES * (corr @ SCALES) / self.width

    def beyond(self, x):
        return self.base.pdf(x) * ((self.df + x * x) / (self.df - 1) if self.df else 1)


@pytest.mark.parametrize(("df", "rho"), [(None, -0.6), (3, 0.5), (20, -0.4)])
@pytest.mark.slow
def test_tails_and_density_of_elliptical_sums(df, rho):
    case = Elliptical(df, rho)
    x = case.base.isf(1e-12)
    u = LOCS.sum() + case.width * x
    assert_covers(case.total.estimate(u, **SHORT), 1e-12)
    assert_covers(case.total.estimate(2 * LOCS.sum() - u, side="lower", **SHORT), 1e-12)
    assert_allclose(case.total.pdf(u, **SHORT), case.base.pdf(x) / case.width, rtol=0.01)


@pytest.mark.parametrize(("df", "tail"), [(None, 1e-9), (4, 1e-6), (4, 0.9)])
@pytest.mark.slow
def test_capital_and_shares_of_elliptical_sums(df, tail):
    case = Elliptical(df, -0.5)
    total, x, options = case.total, case.base.isf(tail), SHORT | {"full_output": True}
    u, beyond = LOCS.sum() + case.width * x, case.beyond(x)
    assert_covers(total.value_at_risk(tail_probability=tail, **options), u)
    shortfall = LOCS.sum() + case.width * beyond / tail
    assert_covers(total.expected_shortfall(tail_probability=tail, **options), shortfall)
    assert_covers(total.stop_loss(u, **options), case.width * (beyond - x * tail))
    for measure, size in ("value_at_risk", x), ("expected_shortfall", beyond / tail):
        found = shares(total, tail, measure, LineSampling, n_samples=16384)
        assert np.all(np.abs(found.value - LOCS - case.slopes * size) < 4 * found.absolute_error)
        assert found.absolute_error.max() < 0.01 * case.width * max(abs(size), 1)


@pytest.mark.parametrize(
    ("law", "u", "side", "truth"),
    [
        (stats.cauchy(), -1e9, "lower", stats.cauchy(0, 5).cdf(-1e9)),
        (stats.cauchy(), 8, "upper", stats.cauchy(0, 5).sf(8)),
        (stats.gamma(0.6), 0.003, "lower", stats.gamma(3).cdf(0.003)),
        (stats.gamma(0.6), 30, "upper", stats.gamma(3).sf(30)),
        (stats.uniform(), 4.95, "upper", 0.05**5 / 120),
    ],
)
def test_stable_families_under_independence(law, u, side, truth):
    total = SumTail(joint([law] * 5, gaussian_copula(0)))
    assert_covers(total.estimate(u, side=side, **SHORT), truth)


def test_default_tolerance_under_a_t_copula():
    laws = [stats.lognorm(1), stats.lomax(2.5, scale=3), stats.gamma(2)]
    found = SumTail(joint(laws, t_copula(0.3, 4))).estimate(100, **LINES)
    # From an integral over the mixing variable and the common factor.
    assert_covers(found, 2.558431e-4, most=1e-3 / 1.96)


def test_several_capped_terms_are_needed():
    laws = [capped(stats.lomax(1.5), 20)] * 3 + [stats.expon()]
    found = SumTail(joint(laws, gaussian_copula(0))).estimate(45, **SHORT)
    assert_covers(found, SumTail(laws).sf(45, rtol=1e-5), most=0.03)


@pytest.mark.slow
def test_a_quantile_at_an_atom():
    total = SumTail(joint([layer(stats.lomax(1.5), 2, 10)] * 3, t_copula(0.5, 3)))
    assert_array_equal(total.ppf([0.1, 0.999], **SHORT), total.support())


@pytest.mark.slow
def test_caps_do_not_hide_thin_intervals():
    laws = [layer(stats.lomax(1.5), 2, 10)] * 4
    total = SumTail(joint(laws, gaussian_copula(autoregressive(4, -0.4))))
    # From eight million plain draws, with a standard error of 0.17%.
    assert_allclose(total.sf(10, n_samples=65536, **LINES), 0.04108, rtol=0.005)


def test_a_line_with_two_intervals_and_a_thin_one():
    lifts = np.array([0.0, 0.9999, 2.0])

    def probe(lines, t):
        height = np.sin(t) - (lifts if lines is None else lifts[lines])
        return height, np.cos(t), height > 0

    knots = np.arange(-1, 11, 2.0)
    lines, starts, ends = scanned(probe, knots, [probe(None, np.full(3, t)) for t in knots], True)
    first = np.arcsin(lifts[[0, 0, 1, 1]]) + np.array([0, 2, 0, 2]) * np.pi
    assert_array_equal(lines, [0, 0, 1, 1])
    assert_allclose(starts, first, atol=1e-5)
    last = np.array([1, np.inf, 1, 5]) * np.pi - first
    assert_allclose(ends, last, atol=1e-5)


def test_tables_match_the_quantiles():
    laws = [stats.lomax(0.8), stats.gamma(0.2), stats.t(2)]
    table = table_of(joint_of(SumTail(joint(laws, gaussian_copula(0.1)))._answers.model))
    scores = np.linspace(-5, 5, 777)
    terms, slopes = table(np.tile(scores, (3, 1)))
    for law, term, slope in zip(laws, terms, slopes, strict=True):
        assert_allclose(special.ndtri(law.cdf(term)), scores, atol=3e-6)
        assert_allclose(slope, stats.norm.pdf(scores) / law.pdf(term), rtol=3e-3)


def test_the_student_radius_is_inverted_far_out():
    radius, logs = StudentRadius(7, 5.0), np.array([-0.1, -50, -400, -650])
    assert_allclose(radius.logsf(radius.ilogsf(logs)), logs, rtol=1e-10)
    assert_allclose(radius.logsf(3.0), stats.f(7, 5).logsf(9 / 7), rtol=1e-12)


def test_one_seed_gives_one_capital_on_any_workers():
    total = Elliptical(5, 0.3).total
    alone = total.expected_shortfall(0.99, **SHORT)
    assert total.expected_shortfall(0.99, workers=2, **SHORT) == alone
    assert pickle.loads(pickle.dumps(total)).expected_shortfall(0.99, **SHORT) == alone


@pytest.mark.slow
def test_many_wide_terms_take_the_lines_of_the_largest():
    total = SumTail(multivariate_lognormal(np.zeros(40), 9 * np.eye(40)))
    seed = np.random.SeedSequence(0)
    kernel = LineSampling(Problem(total._answers.model, np.array([1e6]), True, False, {}, seed))
    assert isinstance(kernel.plans[0].bundles[0], LargestTerm)
    exact = SumTail(stats.lognorm(3), n=40)
    assert_covers(total.estimate(1e6, **SHORT), exact.sf(1e6))
    found = total.expected_shortfall(0.9999, full_output=True, **SHORT)
    assert_covers(found, exact.expected_shortfall(0.9999))


def test_crude_takes_joint_laws_in_lists_and_under_counts():
    corr = autoregressive(3, -0.5)
    vector = joint([stats.norm()] * 3, gaussian_copula(corr))
    total, law = SumTail([vector, stats.norm()], n=2), stats.norm(0, np.sqrt(2 * corr.sum() + 2))
    options = {"method": "crude", "rng": 1, "n_samples": 50_000, "full_output": True}
    u = law.isf(0.05)
    assert_covers(total.estimate(u, "crude", rng=1, n_samples=50_000), 0.05, most=0.03)
    assert_covers(total.value_at_risk(0.95, **options), u)
    assert_covers(total.expected_shortfall(0.95, **options), law.var() * law.pdf(u) / 0.05)
    assert_covers(total.stop_loss(u, **options), law.var() * law.pdf(u) - 0.05 * u, most=0.04)


@pytest.mark.parametrize("measure", ["value_at_risk", "expected_shortfall"])
@pytest.mark.parametrize(
    "total",
    [
        SumTail([stats.poisson(2), stats.poisson(6)]),
        SumTail([stats.gamma(1), stats.gamma(3)], n=stats.poisson(2)),
    ],
)
def test_crude_shares_of_divisible_laws_are_proportional(total, measure):
    found = shares(total, 0.02, measure, Crude, rtol=0.01)
    truth = getattr(total, measure)(0.98) * np.array([0.25, 0.75])
    assert found.converged.all()
    assert np.all(np.abs(found.value - truth) < 4 * found.absolute_error)
    if total.pmf(1) and measure == "value_at_risk":
        assert_allclose(found.value.sum(), truth.sum(), rtol=1e-13)


def test_a_level_that_crude_draws_miss_is_warned_of():
    total = SumTail(joint([stats.expon()] * 3, t_copula(0.3, 4)))
    with pytest.warns(AccuracyWarning, match="a few replicates"):
        total.isf(1e-7, "crude", rng=1, n_samples=2000)


@pytest.mark.parametrize(
    ("laws", "copula", "method", "reason"),
    [
        ([stats.poisson(2)] * 3, t_copula(0.3, 4), "line-sampling", "no discrete marginals"),
        ([stats.expon()] * 3, clayton_copula(1), "line-sampling", "Gaussian or t copula"),
        ([stats.lomax(2)] * 3, t_copula(0.3, 4), "asymptotic", "under a copula"),
        ([stats.lomax(2)] * 3, t_copula(0.3, 4), "isve", "multivariate lognormal"),
    ],
)
def test_refusals_give_a_reason(laws, copula, method, reason):
    with pytest.raises(ValueError, match=reason):
        SumTail(joint(laws, copula)).sf(10, method)


def test_other_estimators_have_no_shares():
    with pytest.raises(ValueError, match="not its parts"):
        shares(SumTail([stats.expon()] * 2), 0.01, "value_at_risk", AsmussenKroese)
