"""The bracketed root finder."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scipy_rare._numerics.roots import bracketed_root, first_reaching

CUBES = np.array([1e-6, 0.3, 8.0, 999.0])


def counted(equation):
    def wrapper(x):
        wrapper.calls += 1
        return equation(x)

    wrapper.calls = 0
    return wrapper


def test_a_slope_saves_most_evaluations():
    ends = np.zeros(4), np.full(4, 10.0)
    plain = counted(lambda x: x**3 - CUBES)
    sloped = counted(lambda x: (x**3 - CUBES, 3 * x**2))
    for equation in (plain, sloped):
        assert_allclose(bracketed_root(equation, *ends, rtol=1e-15), np.cbrt(CUBES), rtol=3e-15)
    assert 2 * sloped.calls < plain.calls


def test_a_falling_function_has_its_bracket_reversed():
    root = bracketed_root(lambda x: (np.cos(x), -np.sin(x)), np.array([3.0]), np.zeros(1))
    assert_allclose(root, np.pi / 2, rtol=3e-16)


@pytest.mark.parametrize("slope", [lambda x: 1 / (1 + (x - 1) ** 2), np.zeros_like, np.isnan])
def test_newton_steps_that_leave_the_bracket_are_not_taken(slope):
    with np.errstate(all="ignore"):
        root = bracketed_root(
            lambda x: (np.arctan(x - 1), slope(x)), np.array([-5.0]), np.array([90.0]), xtol=1e-14
        )
    assert_allclose(root, 1, rtol=1e-13)


def test_an_infinite_slope_is_not_taken_for_convergence():
    with np.errstate(all="ignore"):
        root = bracketed_root(
            lambda x: (np.cbrt(x) - 0.5, np.abs(x) ** (-2 / 3) / 3), -np.ones(1), np.ones(1)
        )
    assert_allclose(root, 0.125, rtol=1e-15)


def test_bisection_finds_a_jump():
    root = bracketed_root(lambda x: np.floor(x) - 3, np.zeros(1), np.array([7.7]), xtol=1e-12)
    assert_allclose(root, 3, rtol=1e-12)


def test_a_root_does_not_depend_on_the_others():
    def roots(cubes):
        ends = np.zeros(len(cubes)), np.full(len(cubes), 10.0)
        return bracketed_root(lambda x: (x**3 - cubes, 3 * x**2), *ends, rtol=1e-3)

    assert roots(CUBES).tolist() == [roots(cube[None])[0] for cube in CUBES]


@pytest.mark.parametrize("size", [1, 7, 200])
@pytest.mark.parametrize("falls", [False, True])
def test_a_search_by_many_cuts_lands_on_each_jump(size, falls):
    rng = np.random.default_rng(size)
    jumps = np.sort(rng.normal(size=size) * 10 ** rng.uniform(-200, 200, size))
    sign, ends = -1 if falls else 1, np.full(size, np.inf)
    levels = sign * np.arange(1.0, size + 1)
    found = first_reaching(
        lambda x: sign * jumps.searchsorted(x, "right"), levels, falls, -ends, ends
    )
    assert np.array_equal(found, jumps)
