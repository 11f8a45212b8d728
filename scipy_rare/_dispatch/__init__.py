"""Which back end answers a question."""
