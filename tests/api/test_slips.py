"""A new user's slips get a message that says what to write."""

import numpy as np
import pytest
from scipy import stats

from scipy_rare import (
    MG1,
    CramerLundberg,
    SumTail,
    gaussian_copula,
    joint,
    layer,
    mixture,
    retained,
)

CLAIM = stats.lognorm(1)
LINES = [CLAIM, stats.lomax(3)]
COPULA = gaussian_copula(0.5)


@pytest.mark.parametrize(
    ("slip", "advice"),
    [
        (lambda: layer(100, 400, CLAIM), "`limit`.*order of the arguments.*got a law"),
        (lambda: retained(100, 400, CLAIM), "order of the arguments"),
        (lambda: layer(CLAIM, 100, None), "`np.inf` for no bound"),
        (lambda: layer(LINES, 1, 2), "a `SumTail` of them"),
        (lambda: layer(joint(LINES, COPULA), 1, 2), "a `SumTail` of them"),
        (lambda: joint(COPULA, LINES), "marginals come first"),
        (lambda: joint(LINES, [COPULA]), "One copula joins all"),
        (lambda: joint(LINES, [[1, 0.5], [0.5, 1]]), "Correlations go in"),
        (lambda: joint(LINES, np.eye(2)), "Correlations go in"),
        (lambda: SumTail(COPULA), "needs marginals"),
        (lambda: SumTail(LINES, COPULA), "needs marginals"),
        (lambda: SumTail(CLAIM, n=[3, 5, 4]), r"`empirical\(counts\)`"),
        (lambda: mixture([0.9, 0.1], LINES), "laws come first"),
        (lambda: CramerLundberg(CLAIM, rate=stats.poisson(5), premium=20), "`rate`.*got a law"),
        (lambda: SumTail(LINES, copula=COPULA), r"joint\(laws, copula\)"),
        (lambda: SumTail(stats.multivariate_normal([0, 0])), "gaussian_copula"),
        (lambda: SumTail(stats.gaussian_kde([1, 2, 4])), r"empirical\(data\)"),
        (lambda: SumTail(stats.expon.fit([1, 2, 4])), "fitted parameters"),
        (lambda: layer(stats.expon.fit([1, 2, 4]), 1, 2), "fitted parameters"),
        (lambda: SumTail(stats.fit(stats.poisson, [1, 2], [(1, 1)])), "fit.params"),
        (lambda: SumTail(CLAIM).var(0.995), "variance.*value_at_risk"),
        (lambda: 0.3 * layer(CLAIM, 1, 2), r"0.3 \* SumTail\(law\)"),
        (lambda: SumTail(CLAIM) - layer(CLAIM, 1, 2), "retained"),
        (lambda: SumTail(CLAIM) + CLAIM, "first, second"),
        (lambda: CramerLundberg(CLAIM, rho=0.5).ruin_probability(10, 1), "horizon="),
        (lambda: CramerLundberg(CLAIM, rho=0.5).ruin_probability(10, t=1), "goes in `horizon`"),
    ],
)
def test_a_wrong_kind_of_argument(slip, advice):
    with pytest.raises(TypeError, match=advice):
        slip()


def test_a_measure_of_a_layer():
    with pytest.raises(AttributeError, match=r"SumTail\(law\).value_at_risk"):
        layer(CLAIM, 1, 2).value_at_risk(0.99)


@pytest.mark.parametrize(
    ("model", "name", "advice"),
    [
        (SumTail(CLAIM), "tvar", "expected_shortfall"),
        (SumTail(CLAIM), "quantile", "value_at_risk"),
        (SumTail(CLAIM), "nothing", "no attribute 'nothing'"),
        (joint(LINES, COPULA), "sf", r"SumTail\(law\).sf"),
        (MG1(CLAIM, rho=0.5), "sf", "waiting_time.sf"),
        (CramerLundberg(CLAIM, rho=0.5), "sf", "ruin_probability"),
    ],
)
def test_a_name_from_elsewhere(model, name, advice):
    with pytest.raises(AttributeError, match=advice):
        getattr(model, name)


def test_a_measure_in_place_of_the_method():
    with pytest.raises(ValueError, match="measure='value_at_risk'"):
        SumTail(LINES).allocate(0.99, "value_at_risk")
