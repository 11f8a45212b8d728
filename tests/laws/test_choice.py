"""Draws of an index through a guide table."""

import numpy as np
import pytest

from scipy_rare._laws.sampling import Choice


@pytest.mark.parametrize("values", [1, 2, 4, 50, 300_000])
@pytest.mark.parametrize("size", [10, 20_000, (100, 100)])
def test_they_are_those_of_a_plain_search(values, size):
    chances = np.random.default_rng(values).pareto(1, values) if values > 4 else np.ones(values)
    cumulative = (chances / chances.sum()).cumsum()[:-1]
    searched = cumulative.searchsorted(np.random.default_rng(0).random(size), "right")
    assert np.array_equal(Choice(cumulative)(size, np.random.default_rng(0)), searched)
