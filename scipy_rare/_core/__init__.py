"""Queries, results and options; no probability."""
