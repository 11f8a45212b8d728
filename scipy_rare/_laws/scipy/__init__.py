"""The adapter for SciPy's laws and for users' own."""
