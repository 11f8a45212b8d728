"""Terms of both signs, against closed forms and quadrature."""

import math
import warnings

import mpmath
import numpy as np
import pytest
from exact import close
from numpy.testing import assert_allclose
from scipy import special, stats

from scipy_rare import AccuracyWarning, SumTail, capped, empirical


def normal_mixture(rng):
    """A random number of normal terms. The truth is the log of the sf or cdf."""
    unit, n = 10 ** rng.uniform(-5, 9), np.arange(1, 30_000)
    mean, rate = rng.choice([0, rng.normal(0, 2)]) * unit, 10 ** rng.uniform(-1, 3)
    count = [stats.poisson(rate), stats.nbinom(3, 3 / (3 + rate / 10)), stats.binom(50, 0.3)]
    count = count[rng.integers(3)]

    def log_tail(u, way):
        logs = count.logpmf(n) + special.log_ndtr(way * (n * mean - u) / (unit * np.sqrt(n)))
        return special.logsumexp([*logs, count.logpmf(0) if way * u < 0 else -np.inf])

    return SumTail(stats.norm(mean, unit), count), log_tail


def weighted_exponentials(rng):
    weights = rng.permutation(np.arange(1, 12))[: rng.integers(2, 7)] * 10 ** rng.uniform(-4, 6)
    weights *= np.append([1, -1], rng.choice([1, -1], len(weights) - 2))
    shares = [np.prod(w / (w - np.delete(weights, k))) for k, w in enumerate(weights)]

    def log_tail(u, way):
        side = 1 if u > 0 else -1
        own = weights * side > 0
        log = special.logsumexp(-u / weights[own], b=np.array(shares)[own])
        return log if side == way else math.log1p(-math.exp(log))

    return SumTail(stats.expon(), weights=weights), log_tail


def student_sum(rng):
    """For three degrees of freedom, each derivative of the Cauchy density has a closed integral."""
    n, unit = int(10 ** rng.uniform(0, 1.7)), 10 ** rng.uniform(-3, 3)

    def log_tail(u, way):
        with mpmath.workdps(120):
            z = n - 1j * mpmath.mpf(way * u / unit) / mpmath.sqrt(3)
            terms = (
                mpmath.binomial(n, k) * mpmath.factorial(k - 1) / z**k for k in range(1, n + 1)
            )
            return float(mpmath.log(0.5 - (mpmath.fsum(terms).imag - mpmath.arg(z)) / mpmath.pi))

    return SumTail(stats.t(3, scale=unit), n), log_tail


def data_and_noise(rng):
    data, sigma = rng.lognormal(0, 1, int(10 ** rng.uniform(0.3, 2.3))), 10 ** rng.uniform(-1, 1)
    sums = np.add.outer(data, data).ravel()

    def log_tail(u, way):
        return special.logsumexp(special.log_ndtr(way * (sums - u) / sigma)) - math.log(len(sums))

    return SumTail([SumTail(empirical(data), 2), stats.norm(0, sigma)]), log_tail


def check(seed):
    """Hold each answer to its stated error. Return the share of them that meet the tolerance."""
    rng = np.random.default_rng(seed)
    total, log_tail = (normal_mixture, weighted_exponentials, student_sum, data_and_noise)[
        seed % 4
    ](rng)
    claims = []
    for way, depth in ((1, 0.4), (1, 3), (1, 14), (-1, 2), (-1, 25 if seed % 4 == 2 else 80)):
        level = 10 ** -(depth * rng.uniform(0.5, 1))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)
            u = total.isf(level) if way > 0 else total.ppf(level)
            u += total.std() * 0.01 * rng.normal()
            found = total.estimate(u, side="upper" if way > 0 else "lower")
            density = total.pdf(u)
        truth = log_tail(u, way)
        assert abs(found.log_value - truth) <= found.relative_error + 1e-12 * (1 - truth)
        step = 1e-5 * max(abs(u) / 30, total.std()) / (1 - truth) ** 0.5
        slope = (
            math.exp(log_tail(u - way * step, way)) - math.exp(log_tail(u + way * step, way))
        ) / 2
        close(density, slope / step, 1e-5)
        claims.append(found.converged)
    return np.mean(claims)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_a_drawn_sum(seed):
    assert check(seed) == 1


def test_normal_terms_at_any_depth():
    total, law = SumTail(stats.norm(1, 2), 1000), stats.norm(1000, 2 * 1000**0.5)
    close(total.logcdf(-5000), law.logcdf(-5000))
    close(total.logpdf([0, 1000, 9000]), law.logpdf([0, 1000, 9000]))
    close(total.isf([0.9, 0.3, 1e-200]), law.isf([0.9, 0.3, 1e-200]))


def test_risk_measures_of_normal_terms():
    total, z = SumTail(stats.norm(), 4), np.array([-12, -1, 0, 2, 20.0])
    close(total.stop_loss(2 * z), 2 * (stats.norm.pdf(z) - z * stats.norm.sf(z)))
    close(total.expected_shortfall(0.995), 2 * stats.norm.pdf(stats.norm.isf(0.005)) / 0.005)
    assert abs(total.isf(0.5)) < 1e-10


def test_minus_a_sum():
    total, law = 3 - SumTail(stats.gamma(2), 5), stats.gamma(10)
    assert total.support() == (-np.inf, 3)
    close([total.mean(), total.var()], [-7, 10])
    close(
        [total.sf(2.9), total.cdf(-200), total.ppf(1e-9)],
        [law.cdf(0.1), law.sf(203), 3 - law.isf(1e-9)],
    )


@pytest.mark.slow
def test_an_atom_of_a_term_that_is_subtracted():
    total = SumTail([stats.expon(), -SumTail(capped(stats.expon(), 2))])
    close(total.sf(5), math.exp(-5) * (1 + math.exp(-4)) / 2)
    assert (-SumTail(capped(stats.expon(), 2))).cdf(-2) == pytest.approx(math.exp(-2), rel=1e-12)


@pytest.mark.slow
def test_a_sum_of_cauchy_terms_is_cauchy():
    total, law, u = SumTail(stats.cauchy(), 3), stats.cauchy(scale=3), np.array([2, 1e6])
    close([total.sf(u), total.cdf(-u), total.pdf(u)], [law.sf(u), law.sf(u), law.pdf(u)])


def test_a_kink_in_the_middle_of_a_symmetric_density():
    u = np.array([0.3, 4, 50])
    close(SumTail(stats.laplace(), 2).sf(u), np.exp(-u) * (2 + u) / 4)


@pytest.mark.parametrize("step", [1, -1, -0.7, -9e-6])
@pytest.mark.slow
def test_the_shells_of_a_lattice_do_not_overlap(step):
    """Their sizes are no whole numbers here, and must be rounded alike on both sides of 0."""
    total = step * SumTail([stats.zipf(3), -SumTail(stats.zipf(3))])
    for k in (0, 37):
        j = np.arange(1e5, 0, -1)
        close(total.pmf(k * step), ((j * (j + k)) ** -3).sum() / special.zeta(3) ** 2)
        close(
            total.sf((k + 0.5) * abs(step)),
            j**-3 @ special.zeta(3, j + k + 1) / special.zeta(3) ** 2,
        )


@pytest.mark.parametrize(
    ("mean", "noise"),
    [(1e3, stats.expon(0, 30)), (1e6, stats.norm(0, 0.1))],
    ids=["jump", "narrow"],
)
def test_steps_that_a_density_does_not_blur_count_as_an_error(mean, noise):
    k, u = mean + np.arange(-9000, 9000), mean + 0.3
    # By their ratios, as SciPy's masses have only nine digits at such a mean.
    k = k[k >= 0]
    logs = np.append(0, np.log(mean / k[1:]).cumsum())
    masses = np.exp(logs - logs.max())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        found = SumTail([stats.poisson(mean), noise]).estimate(u)
    close(found.value, masses @ noise.sf(u - k) / masses.sum(), found.relative_error + 1e-12)
    assert found.relative_error < 1e-4


def test_a_density_blurs_the_atoms_of_few_amounts():
    k, law = np.arange(41), stats.norm(0, 3)
    total = SumTail([SumTail(empirical([1, math.pi]), 40), law])
    close(total.sf(90), stats.binom.pmf(k, 40, 0.5) @ law.sf(90 - 40 - k * (math.pi - 1)), 1e-6)


@pytest.mark.parametrize("law", [stats.norm(), stats.poisson(2)])
def test_auto_still_simulates_when_it_is_given_samples(law):
    found = SumTail(law, 3).estimate(3, n_samples=5000, rng=1)
    assert (found.method, found.n_samples) == ("asmussen-kroese", 5000)


def test_a_term_that_lies_wholly_past_the_threshold():
    line = SumTail(stats.geom(0.05, loc=4), stats.poisson(2), weights=0.22)
    law, u = stats.invgamma(2.45), np.array([0.2, 0.5])
    close(SumTail([line, law]).cdf(u), math.exp(-2) * law.cdf(u))


@pytest.mark.slow
def test_far_quantiles_of_cauchy_terms():
    close(SumTail(stats.cauchy(1, 2), 3).isf(1e-7), stats.cauchy(3, 6).isf(1e-7))


def test_a_random_count_of_continuous_terms_has_one_atom():
    total = SumTail(stats.cauchy(), stats.poisson(3)) - 67_000
    close(total.pmf([-67_000, -66_990, 7e14]), [math.exp(-3), 0, 0])


def test_the_short_end_of_a_sum_with_a_long_count():
    """A geometric number of exponential terms is exponential, but for its atom."""
    total, u = -SumTail(stats.expon(), stats.nbinom(1, 0.02)), np.array([0.3, 10])
    close(total.sf(-u), 1 - 0.98 * np.exp(-0.02 * u))


def test_the_mass_at_zero_when_every_term_lies_above_it():
    each = SumTail([empirical([math.e, math.pi, 2**0.5]), stats.expon()])
    close(SumTail(each, stats.poisson(4)).pmf(0), math.exp(-4))


def test_a_threshold_next_to_the_end_of_the_small_terms():
    """The tilt that gave the shortest window was so steep that a mass underflowed."""
    j, other = np.arange(1, 5000), stats.yulesimon(2.65)
    total = SumTail([stats.zipf(2.79), -SumTail(other)])
    close(total.sf(3.0000001), other.pmf(j) @ special.zeta(2.79, j + 4) / special.zeta(2.79))


def test_an_atom_at_a_typical_size_lies_in_one_shell():
    amounts, weights = np.array([0, 0.5**0.5, math.pi, 20**0.5]), [9, 1, 1, 0.2]
    noise = stats.t(1.5, scale=0.3)
    found = SumTail([empirical(amounts, weights), noise]).sf(1.2, rtol=1e-4)
    close(found, np.average(noise.sf(1.2 - amounts), weights=weights), 1e-4)


def test_a_shell_holds_many_large_terms_though_none_is_likely_to_be_negative():
    # The normal term is negative with a chance of 1e-89.
    claim, count, u = stats.lomax(2.5, scale=100), stats.poisson(3), 300
    total = SumTail(SumTail([claim, stats.norm(2, 0.1)]), count)
    bounded = SumTail(SumTail([claim, stats.truncnorm(-15, 15, 2, 0.1)]), count)
    assert_allclose(total.sf(u), bounded.sf(u), rtol=1e-9)
