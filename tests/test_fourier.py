"""Single values by Fourier inversion, and the quick reading of a table."""

import numpy as np
import pytest
from exact import compound_gamma_sf, gamma_tail, irwin_hall_cdf, large_gamma_sf, mp
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from scipy_rare import AccuracyWarning, SumTail, capped
from scipy_rare._convolution import engine
from scipy_rare._convolution.fourier import Spots
from scipy_rare._numerics.waves import Line, exponential_sums

RTOL = 1e-9


@pytest.fixture
def no_table(monkeypatch):
    monkeypatch.setattr(engine, "build", lambda *_: pytest.fail("a table was built"))


def assert_within_its_error(model, u, truth, side="upper"):
    result = model.estimate(u, side=side)
    assert abs(result.value / truth - 1) <= result.relative_error <= RTOL


def spot(model, u):
    with np.errstate(all="ignore"):
        return Spots(model._model).at(u, RTOL)


@pytest.mark.parametrize("step", [0.01, -0.01, 0.05j])
def test_exponential_sums(step):
    x, weight = np.geomspace(1e-9, 3, 50), np.geomspace(1, 1e-12, 50)
    line = Line(0.5, step, 70)
    sums = exponential_sums(x, weight, line)
    for k in (0, 1, 33, 69):
        z = mp.mpmathify(line.points()[k])
        excess = mp.fsum(w * mp.expm1(z * y) for y, w in zip(x, weight, strict=True))
        assert_allclose(sums.excess[k], complex(excess), rtol=1e-14, atol=0)
        assert_allclose(sums.whole[k], complex(excess + mp.fsum(weight)), rtol=1e-14, atol=0)


@pytest.mark.parametrize("n", [2, 10, 10**6])
@pytest.mark.parametrize("size", [0.01, 0.1, 3, 1e6, 1e40])
def test_levy_sums_in_both_tails(no_table, n, size):
    model, root = SumTail(stats.levy(), n), mp.sqrt(1 / (2 * mp.mpf(size * n * n) / n**2))
    assert_within_its_error(model, size * n * n, mp.erf(root))
    assert_within_its_error(model, size * n * n, mp.erfc(root), "lower")


@pytest.mark.parametrize(("shape", "n", "u"), [(0.2, 3, 1e-20), (3, 2, 1e-3), (3, 40, 50.0)])
def test_left_tail_where_the_transform_is_tiny(no_table, shape, n, u):
    truth = gamma_tail(mp.mpf(shape) * n, u, upper=False)
    assert_within_its_error(SumTail(stats.gamma(shape), n), u, truth, "lower")


@pytest.mark.parametrize("deviations", [1, 7, 12])
def test_a_million_light_terms(no_table, deviations):
    u = 1e6 + 1e3 * deviations
    assert_within_its_error(SumTail(stats.expon(), 10**6), u, large_gamma_sf(10**6, u))


@pytest.mark.parametrize(
    "count",
    [stats.poisson(3), stats.nbinom(2.5, 0.6), stats.geom(0.5), stats.binom(30, 0.2, loc=2)],
    ids=lambda count: count.dist.name,
)
@pytest.mark.parametrize("u", [4.0, 60.0])
def test_each_kind_of_count(no_table, count, u):
    truth = compound_gamma_sf(count, 1.5, u, 150)
    result = SumTail(stats.gamma(1.5), count).sf(u)
    assert_allclose(result, float(truth), rtol=1e-11, atol=0)


@pytest.mark.parametrize(
    ("terms", "n", "u"),
    [
        (stats.lognorm(1), 2, 2e4),
        (stats.lognorm(1), 10**4, 18400),
        (stats.pareto(2.5), stats.poisson(100), 1e5),
        ([stats.lognorm(1.5, scale=2), stats.lomax(3), stats.weibull_min(0.5)], 1, 1e4),
        (SumTail(stats.lomax(2), stats.poisson(3)), stats.poisson(100), 1e3),
        (
            [SumTail(stats.lomax(2), stats.poisson(3)), SumTail(stats.expon(), stats.geom(0.1))],
            1,
            1e4,
        ),
    ],
)
def test_heavy_tails_against_mpmath(no_table, terms, n, u):
    model = SumTail(terms, n)
    assert_within_its_error(model, u, model.sf(u, method="mpmath"))


@pytest.mark.parametrize("level", [0.4, 0.03, 1e-3, 1e-12, 1e-40])
def test_quantiles(no_table, level):
    model = SumTail(stats.gamma(2), 25)
    assert_allclose(model.isf(level), stats.gamma(50).isf(level), rtol=1e-11, atol=0)
    assert_allclose(model.ppf(level), stats.gamma(50).ppf(level), rtol=1e-11, atol=0)
    heavy = SumTail(stats.levy(), 25).isf(level)
    assert_allclose(heavy, float(625 / (2 * mp.erfinv(level) ** 2)), rtol=RTOL, atol=0)


def test_many_capped_terms_need_no_table():
    model = SumTail(capped(stats.expon(), 40), 300)
    # The cap changes the tail by less than 300 * exp(-40 + 400 / 40).
    assert_allclose(spot(model, 400.0).tail, float(gamma_tail(300, 400)), rtol=1e-10, atol=0)


@pytest.mark.parametrize(
    ("terms", "n", "u"),
    [
        (stats.uniform(), 3, 2.01),
        (stats.gamma(1e4, scale=1e-4), stats.poisson(300), 330.0),
        (capped(stats.expon(), 0.01), stats.poisson(300), 3.3),
        (stats.Mixture([stats.Uniform(a=1, b=1.01), stats.Uniform(a=2, b=2.01)]), 300, 460.0),
    ],
    ids=["kink", "humps", "atoms", "two humps in a term"],
)
def test_structure_past_the_last_frequency_is_left_to_the_table(terms, n, u):
    assert spot(SumTail(terms, n), u) is None


def test_a_far_kink_does_no_harm(no_table):
    assert_within_its_error(SumTail(stats.uniform(), 30), 22.0, irwin_hall_cdf(30, 8))


def test_answers_stay_the_same_once_the_table_is_built():
    model = SumTail(stats.lognorm(1), stats.poisson(10))
    first = model.sf(58.0), model.logcdf(58.0), model.isf(1e-3)
    grid = np.arange(1.0, 3000)
    assert model.sf(grid)[57] == model.estimate(grid).value[57] == first[0]
    assert (model.sf(58.0), model.logcdf(58.0), model.isf([1e-3] * 99)[0]) == first


@pytest.mark.parametrize(
    ("terms", "n", "top"),
    [
        (stats.lognorm(1), stats.poisson(2), 1e4),
        (stats.pareto(2), 3, 1e4),
        (stats.uniform(), 3, 3.5),
        (stats.uniform(-1, 2), 2, 3),
        (capped(stats.expon(), 1), 3, 3.5),
    ],
)
def test_every_way_to_read_a_table_gives_the_same_bits(terms, n, top):
    model = SumTail(terms, n)
    u = np.concatenate([np.geomspace(1e-3, top, 2500), [-1, 0, 1, 2, 3, np.inf, np.nan]])
    for side, value, log in (("upper", model.sf, model.logsf), ("lower", model.cdf, model.logcdf)):
        log(u)
        careful = model.estimate(u, side=side)
        assert_array_equal(value(u), careful.value)
        assert_array_equal([value(x) for x in u[::-41]], careful.value[::-41])
        assert_array_equal([log(x) for x in u[-7:]], log(u[-7:]))


def test_a_table_that_misses_a_tighter_tolerance_still_warns():
    model, u = SumTail(stats.lognorm(1), 10), np.linspace(10, 1000, 100)
    model.sf(u)
    for thresholds in (u, u[50]):
        with pytest.warns(AccuracyWarning, match="rounding"):
            model.sf(thresholds, rtol=1e-15)


@pytest.mark.parametrize("law", [stats.pareto(0.01), stats.gamma(2, scale=1e-200), stats.arcsine()])
@pytest.mark.parametrize("n", [2, stats.poisson(1e-9), stats.geom(1e-9)], ids=["2", "rare", "many"])
def test_extreme_points_give_a_probability_or_nothing(law, n):
    spots = Spots(SumTail(law, n)._model)
    with np.errstate(all="ignore"):
        found = [spots.at(u, RTOL) for u in (1e-240, 1.0, 1e240)]
        found += [spots.quantile(q, upper, RTOL) for q in (5e-324, 0.5) for upper in (True, False)]
    assert all(0 < spot.tail < 1 and spot.x > 0 for spot in filter(None, found))


def test_a_rough_histogram_needs_no_table_for_ten_terms(no_table):
    heights, n, whole = np.random.default_rng(0).integers(20, 26, 100), 10, 700
    law = stats.rv_histogram((heights, np.arange(101)))
    # A term is a whole number plus a uniform fraction.
    pmf = np.polynomial.polynomial.polypow(heights / heights.sum(), n)
    fractions = [float(irwin_hall_cdf(n, n - k)) for k in range(n, 0, -1)]
    truth = pmf[whole:].sum() + pmf[whole - n : whole] @ fractions
    assert_allclose(SumTail(law(), n).sf(whole), truth, rtol=1e-11, atol=0)


@pytest.mark.parametrize(
    ("inner", "count", "u"),
    [(1000, stats.poisson(100), 120250), (365, stats.geom(0.3), 7400)],
    ids=["poisson", "geometric"],
)
def test_the_comb_of_a_narrow_inner_sum_is_not_smoothed_away(inner, count, u):
    n = np.arange(1, 300)
    truth = count.pmf(n) @ stats.gamma.sf(u, inner * n)
    assert_allclose(SumTail(SumTail(stats.expon(), inner), count).sf(u), truth, rtol=RTOL, atol=0)


def test_the_comb_of_one_part_of_a_list_is_not_smoothed_away():
    count, u = stats.poisson(200), 10470500.0
    parts = [SumTail(stats.gamma(2000), count), SumTail(stats.gamma(100, scale=0.01), 10**7)]
    # The second part is normal, with a skewness of 6e-5.
    z, weights = np.polynomial.hermite_e.hermegauss(40)
    weights *= (1 + (z**3 - 3 * z) / 3 / 10**4.5) / np.sqrt(2 * np.pi)
    n = np.arange(100, 400)
    tails = stats.gamma.sf(u - 1e7 - 10**2.5 * z, 2000 * n[:, None]) @ weights
    assert_allclose(SumTail(parts).sf(u), count.pmf(n) @ tails, rtol=RTOL, atol=0)


def test_flat_topped_terms_under_a_count(no_table):
    # By inversion in extended precision, and by the table.
    assert_within_its_error(
        SumTail(stats.uniform(1, 0.1), stats.poisson(1100)), 1425.3, 3.5289678838099e-14
    )


def test_left_tail_of_a_binomial_count_that_is_nearly_fixed(no_table):
    p, u = 1 - 3e-7, 3e-6
    masses = [mp.binomial(6, n) * mp.mpf(p) ** n * (1 - mp.mpf(p)) ** (6 - n) for n in range(7)]
    truth = masses[0] + mp.fsum(masses[n] * gamma_tail(n, u, upper=False) for n in range(1, 7))
    assert_within_its_error(SumTail(stats.expon(), stats.binom(6, p)), u, truth, "lower")


def test_a_table_leaves_the_lower_end_as_it_is():
    model = SumTail(stats.gamma(0.02, loc=-2.1), 5)
    assert model.cdf(np.linspace(-10.5, 0, 100))[0] == 0
    assert model.cdf(-10.5) == model.cdf([-10.5, -10])[0] == 0
