"""Laws as users write them: with state, with jumps, by inheritance, and with slips."""

import copy
import math
import pickle

import mpmath
import numpy as np
import pytest
from exact import close
from scipy import special, stats

from scipy_rare import (
    AccuracyWarning,
    CramerLundberg,
    SumTail,
    capped,
    capped_pareto,
    layer,
    logelliptical,
    multivariate_logelliptical,
)


def continuous(base=stats.rv_continuous, **formulas):
    return type("Own", (base,), {name: staticmethod(f) for name, f in formulas.items()})


def discrete(base=stats.rv_discrete, **formulas):
    return continuous(base, **formulas)


def gamma_mixture_sf(u, pmf, n):
    """The tail of a random number of unit exponentials."""
    return (pmf * special.gammaincc(np.maximum(n, 1e-300), u)).sum()


class Lomax(stats.rv_continuous):
    def __init__(self, alpha=2.0, **options):
        super().__init__(**{"a": 0} | options)
        self.alpha = alpha

    def _pdf(self, x):
        return self.alpha * (1 + x) ** (-self.alpha - 1)


class Around(stats.rv_continuous):
    def __init__(self, inner):
        super().__init__(a=0)
        self.inner = inner

    def _pdf(self, x):
        return self.inner.pdf(x)


class Tabled(stats.rv_discrete):
    masses = (1.0,)

    def _pmf(self, k):
        return self.masses[k]


class TestState:
    def test_an_instance_keeps_its_attributes(self):
        law = Lomax(alpha=5)
        total = SumTail(law)
        law.alpha = 1
        close(total.sf(9), 1e-5)
        close(pickle.loads(pickle.dumps(total)).sf(9), 1e-5)

    def test_every_function_that_takes_a_law_keeps_them(self):
        close(capped(Lomax(alpha=5), 20).sf(9), 1e-5)
        close(CramerLundberg(Lomax(alpha=5), rate=1, premium=1).ruin_probability(0), 1 / 4)

    def test_a_constructor_may_need_arguments(self):
        close(SumTail(Around(stats.gamma(2)), 3).sf(40), stats.gamma(6).sf(40))

    def test_a_count_keeps_them_and_may_take_one_integer_at_a_time(self):
        count = Tabled(a=0, b=2)
        count.masses = [0.5, 0.2, 0.3]
        close(SumTail(stats.expon(), count).sf(7), (0.2 + 0.3 * 8) * math.exp(-7))

    @pytest.mark.slow
    def test_they_pass_through_make_distribution(self):
        law = Lomax(alpha=5)
        law._shape_info = list
        close(SumTail(2 * stats.make_distribution(law)()).sf(18), 1e-5)


class TestJumps:
    @pytest.mark.slow
    def test_a_total_loss(self):
        damage = continuous(_cdf=lambda x: np.where(x < 1, 1 - 1 / (1 + 9 * x), 1.0))(a=0, b=1)
        total, mean, square = SumTail(damage, stats.poisson(3)), math.log(10) / 9, 2 / 9
        square -= 2 * math.log(10) / 81
        close([total.mean(), total.var(), total.stop_loss(0)], [3 * mean, 3 * square, 3 * mean])
        close(SumTail(damage).stop_loss(0.5), math.log(10 / 5.5) / 9)
        assert SumTail(damage).isf(0.05) == 1
        assert abs(np.mean(SumTail(damage).rvs(10_000, rng=1) == 1) - 0.1) < 0.012

    @pytest.mark.parametrize("with_density", [False, True])
    @pytest.mark.parametrize(("at", "mass"), [(0, 0.7), (0.3, 0.2), (2.5, 1e-6), (17.1, 0.01)])
    @pytest.mark.slow
    def test_an_atom_anywhere(self, at, mass, with_density):
        formulas = {"_sf": lambda x: (1 - mass) * np.exp(-x) + mass * (x < at)}
        if with_density:
            formulas["_pdf"] = lambda x: (1 - mass) * np.exp(-x)
        law, u = continuous(**formulas)(a=0), 2 * at + 3.0
        close(SumTail(law).mean(), 1 - mass + mass * at)
        truth = (1 - mass) * ((1 - mass) * (1 + u) * math.exp(-u) + 2 * mass * math.exp(at - u))
        close(SumTail(law, 2).sf(u), truth)

    def test_a_cap_that_the_support_does_not_declare(self):
        law = continuous(_sf=lambda x: np.where(x < 50, np.exp(-x), 0))(a=0)
        assert SumTail(law, 2).support() == (0, 100)
        assert SumTail(law).isf(1e-23) == 50

    def test_a_staircase_is_a_discrete_law(self):
        data = np.sqrt(np.arange(1, 301))
        law = continuous(_cdf=lambda x: data.searchsorted(x, "right") / 300)(a=0)
        close([SumTail(law).mean(), SumTail(law).var()], [data.mean(), data.var()])

    @pytest.mark.parametrize("power", [0.05, 0.5])
    def test_a_pole_is_no_atom(self, power):
        law = continuous(_cdf=lambda x: x**power)(a=0, b=1)
        close(SumTail(law).mean(), power / (1 + power))
        assert SumTail(law).cdf(0) == 0

    @pytest.mark.slow
    @pytest.mark.parametrize(
        ("wrap", "mean"),
        [
            (lambda x: stats.Mixture([x, 2 * x]), 1.5 * 5 / 3),
            (lambda x: stats.Mixture([x + 1, stats.Uniform(a=0, b=2)]), (8 / 3 + 1) / 2),
            (lambda x: 4 - x, 4 - 5 / 3),
            (lambda x: x**2, 1 + 2 * math.log(3)),
            (lambda x: stats.log(x), 4 / 9),
            (lambda x: abs(x), 5 / 3),
            (lambda x: stats.truncate(x, lb=2), 2 + 4 * (1 / 2 - 1 / 3)),
            (lambda x: stats.order_statistic(x, r=1, n=2), 1 + 26 / 81),
        ],
    )
    def test_atoms_pass_through_scipys_wrappers(self, wrap, mean, capped_variable):
        total = SumTail(wrap(capped_variable))
        close(total.mean(), mean)
        close(pickle.loads(pickle.dumps(total)).mean(), mean)


@pytest.fixture(scope="module")
def capped_variable():
    return stats.make_distribution(capped_pareto)(alpha=2, cap=2) + 1


class TestInheritance:
    def test_a_new_pmf_outdates_the_old_logpmf_moments_and_draws(self):
        def pmf(k, mu):
            return np.where(k > 0, stats.poisson.pmf(k, mu) / -np.expm1(-mu), 0)

        count, n = discrete(type(stats.poisson), _pmf=pmf)(name="own")(1.0), np.arange(200.0)
        total = SumTail(stats.expon(), count)
        close([total.sf(5), total.mean()], [gamma_mixture_sf(5, pmf(n, 1.0), n), 1 / -np.expm1(-1)])
        assert total.rvs(1000, rng=1).min() > 0

    @pytest.mark.parametrize(
        "formula",
        [
            {"_pdf": lambda x: 3 * np.exp(-3 * x)},
            {"_logpdf": lambda x: math.log(3) - 3 * x},
            {"_sf": lambda x: np.exp(-3 * x)},
            {"_cdf": lambda x: -np.expm1(-3 * x)},
        ],
    )
    def test_any_new_formula_outdates_the_rest(self, formula):
        total = SumTail(continuous(type(stats.expon), **formula)(a=0), 2)
        close([total.sf(2), total.mean(), total.var()], [7 * math.exp(-6), 2 / 3, 2 / 9])
        assert abs(total.rvs(4000, rng=1).mean() - 2 / 3) < 0.03

    def test_a_new_tail_outdates_an_old_pmf(self):
        count = discrete(type(stats.geom), _sf=lambda k, p: (p / 2) ** np.floor(k))(a=1, name="own")
        close(SumTail(stats.expon(), count(0.5)).sf(20), math.exp(-15))

    def test_another_formula_for_the_same_tail_keeps_the_density(self):
        law = continuous(type(stats.expon), _cdf=lambda x: 1 - np.exp(-x))(a=0)
        close(SumTail(law, 2).sf(100), 101 * math.exp(-100))


class TestCountsByTheirPmf:
    @pytest.mark.parametrize("mu", [200, pytest.param(1e5, marks=pytest.mark.slow)])
    def test_a_second_mode_past_a_gap(self, mu):
        count = discrete(_pmf=lambda k: 0.6 * (k == 0) + 0.4 * stats.poisson.pmf(k, mu))()
        total = SumTail(stats.expon(), count)
        close([total.mean(), total.var()], [0.4 * mu, 0.8 * mu + 0.24 * mu**2], 1e-8)

    @pytest.mark.parametrize("mean", [300, 1e6])
    def test_a_long_tail(self, mean):
        count = discrete(_pmf=lambda k: np.exp(-k * np.log1p(1 / mean)) / (1 + mean))()
        total = SumTail(stats.expon(), count)
        close([total.mean(), total.var()], [mean, mean * (2 + mean)])

    def test_it_is_simulated(self):
        count = discrete(_pmf=lambda k: stats.poisson.pmf(k, 30))()
        found = SumTail(stats.expon(), count).estimate(40, "crude", n_samples=20_000, rng=1)
        n = np.arange(200.0)
        assert (
            abs(found.value - gamma_mixture_sf(40, stats.poisson.pmf(n, 30), n)) < 4 * found.error
        )

    def test_a_factorial_of_one_integer_at_a_time(self):
        count = discrete(_pmf=lambda k: math.exp(-3) * 3.0**k / math.factorial(k))()
        close(SumTail(stats.expon(), count).var(), 6)

    def test_a_cdf_says_when_it_has_no_digits_left(self):
        total = SumTail(stats.expon(), discrete(_cdf=lambda k: 1 - 0.5 ** (np.floor(k) + 1))())
        close(total.sf(4), math.exp(-2) / 2)
        with pytest.warns(AccuracyWarning, match="no digits left"):
            total.sf(100)


class TestMoments:
    def test_whole_amounts_do_not_overflow(self):
        table = stats.rv_discrete(values=([0, 10**9, 5 * 10**9], [0.9, 0.09, 0.01]))
        close(SumTail(table, 10).var(), 3.204e18)
        close(SumTail(stats.randint(0, 5 * 10**9)).var(), (25e18 - 1) / 12)

    @pytest.mark.parametrize("start", [0, 10**7, 10**10])
    def test_a_histogram_far_from_zero(self, start):
        law = stats.rv_histogram((np.array([1, 3]), start + np.array([0, 1, 2])), density=False)
        close([SumTail(law).mean(), SumTail(law).var()], [start + 1.25, 3 / 16 + 1 / 12], 1e-13)

    def test_a_formula_that_cancels_is_not_believed(self):
        with mpmath.workdps(40):
            c = mpmath.mpf(10) ** 5
            weibull = float(mpmath.gamma(1 + 2 / c) - mpmath.gamma(1 + 1 / c) ** 2)
        close(SumTail(stats.weibull_min(1e5)).var(), weibull)
        close(SumTail(stats.lognorm(1e-5)).var(), math.exp(1e-10) * math.expm1(1e-10))


class TestTotals:
    @pytest.mark.parametrize(
        "count",
        [
            stats.rv_discrete(values=([0, 1, 2], [0.5, 0.3, 0.199995])),
            discrete(_pmf=lambda k: 0.999995 * stats.poisson.pmf(k, 3))(),
        ],
    )
    @pytest.mark.parametrize("question", ["sf", "isf", "stop_loss", "expected_shortfall"])
    def test_a_pmf_that_falls_short_is_named(self, count, question):
        with pytest.warns(AccuracyWarning, match="add up to 0.999995"):
            getattr(SumTail(stats.expon(), count), question)(0.3)

    def test_moments_and_derived_laws_warn_too(self):
        law = continuous(_pdf=lambda x: 0.9 * np.exp(-x))(a=0)
        with pytest.warns(AccuracyWarning, match="integrates to 0.9,"):
            SumTail(law).mean()
        with pytest.warns(AccuracyWarning, match="integrates to 0.9,"):
            capped(law, 3)

    def test_a_radial_law_is_refused(self):
        radial = continuous(_pdf=lambda x: 2 * np.exp(-x))(a=0)
        with pytest.raises(ValueError, match=r"`radial`.*integrates to 2,"):
            multivariate_logelliptical([0, 0], 1, radial)
        with pytest.raises(ValueError, match=r"`radial`.*integrates to 2,"):
            logelliptical(radial, 2)


class Rayleigh:
    __make_distribution_version__ = "1.16.0"
    parameters = {"s": {"endpoints": (0, np.inf)}}  # noqa: RUF012
    support = {"endpoints": (0, np.inf)}  # noqa: RUF012

    def pdf(self, x, s):
        return x / s**2 * np.exp(-((x / s) ** 2) / 2)


NEEDS_NEWER_SCIPY = pytest.mark.skipif(
    not hasattr(stats, "Binomial"), reason="SciPy 1.15 makes such laws only of `rv_continuous`"
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "mean"),
    [
        (lambda: SumTail(stats.expon(), stats.poisson_binom([0.1, 0.5, 0.7])), 1.3),
        (lambda: SumTail(stats.poisson_binom([0.1, 0.5, 0.7], loc=1), 2), 4.6),
        (lambda: SumTail(stats.Mixture([stats.Normal(mu=2), stats.Normal(mu=5)])), 3.5),
        (lambda: SumTail(stats.exp(stats.Normal(mu=2))), math.exp(2.5)),
        (lambda: SumTail(2 ** stats.Uniform(a=0, b=1)), 1 / math.log(2)),
        (lambda: SumTail(1 / stats.Uniform(a=1, b=2)), math.log(2)),
        (lambda: SumTail(stats.Normal(mu=2) ** 2), 5),
        (lambda: SumTail(stats.truncate(stats.Normal(mu=2), 2)), 2 + math.sqrt(2 / math.pi)),
        pytest.param(
            lambda: SumTail(stats.expon(), stats.make_distribution(stats.logser)(p=0.5)),
            1 / math.log(2),
            marks=NEEDS_NEWER_SCIPY,
        ),
        pytest.param(
            lambda: SumTail(stats.make_distribution(Rayleigh())(s=2)),
            math.sqrt(2 * math.pi),
            marks=NEEDS_NEWER_SCIPY,
        ),
    ],
)
def test_a_model_is_the_same_after_pickling(make, mean):
    for copied in (pickle.loads(pickle.dumps(make())), copy.deepcopy(make())):
        close(copied.mean(), mean)


def test_an_inherited_tail_still_tells_of_the_atom_that_a_new_density_leaves_out():
    base = continuous(_sf=lambda x: np.exp(-x))
    close(SumTail(continuous(base, _pdf=lambda x: np.exp(-x))(a=0, b=2)).mean(), -math.expm1(-2))


class TestATailWithNoDigitsLeft:
    """One less a cdf ends near 1e-16, and a heavy tail has a part of its mean beyond that."""

    heavy = continuous(_cdf=lambda x: 1 - (1 + x) ** -1.1)(a=0)

    @pytest.mark.parametrize("moment", ["mean", "var"])
    def test_its_moments_warn(self, moment):
        with pytest.warns(AccuracyWarning, match="no digits left in its far tail"):
            getattr(SumTail(self.heavy, 3), moment)()

    def test_so_does_a_surplus_process(self):
        with pytest.warns(AccuracyWarning, match="mean of `claims` may be off"):
            CramerLundberg(self.heavy, rho=0.5)

    @pytest.mark.slow
    @pytest.mark.parametrize(
        ("measure", "given", "truth"),
        [
            ("stop_loss", {"u": 99}, 10 * 100**-0.1),
            ("expected_shortfall", {"level": 0.9}, 11 * 10 ** (1 / 1.1) - 1),
            ("value_at_risk", {"tail_probability": 1e-11}, 1e10 - 1),
            ("value_at_risk", {"tail_probability": 1e-14}, 10 ** (14 / 1.1) - 1),
        ],
    )
    def test_the_stated_error_covers_the_true_one(self, measure, given, truth):
        with pytest.warns(AccuracyWarning):
            found = getattr(SumTail(self.heavy), measure)(**given, full_output=True)
        assert abs(found.value - truth) <= found.error

    def test_the_better_of_two_engines_that_both_miss_stands(self):
        total = SumTail(continuous(_cdf=lambda x: -np.expm1(-x))(a=0), 2)
        with pytest.warns(AccuracyWarning):
            found = total.estimate(21)
        assert abs(found.value / (22 * math.exp(-21)) - 1) <= found.relative_error < 1e-4


def test_a_kink_on_an_atom_of_a_users_cdf_does_not_hide_a_comb():
    claim, comb = (
        stats.lomax(1.11, scale=0.16),
        layer(stats.genpareto(0.5, scale=0.02), 0.055, 0.034),
    )
    own = continuous(_cdf=lambda x: np.where(x < 1.38, claim.cdf(x + 0.93), 1))(a=0, b=1.38)
    found, truth = (
        SumTail([SumTail(comb, stats.poisson(32)), SumTail(law, 3)]).sf(1.5, rtol=1e-6)
        for law in (own, layer(claim, 0.93, 1.38))
    )
    close(found, truth, 1e-6)
