"""Settings for the examples in docstrings, which run as tests."""

from scipy_doctest.conftest import dt_config

# Under an absolute tolerance, 0.0 would pass for any small probability.
dt_config.atol = 0
dt_config.rtol = 1e-8
