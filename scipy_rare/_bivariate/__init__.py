"""Dependent sums that take one integral or none: two terms, or any number with one factor."""

from .solver import Quadrature, obstacle

__all__ = ["Quadrature", "obstacle"]
