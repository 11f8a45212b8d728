"""Try to get a wrong number in silence. Run ``python -m benchmarks.sweep --help``."""
