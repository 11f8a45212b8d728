"""The Lundberg root and constant, and the approximations of ruin probabilities."""

from .coefficient import adjustment_coefficient, lundberg_constant, obstacle

__all__ = ["adjustment_coefficient", "lundberg_constant", "obstacle"]
