"""The convolution engine; docs/convolution.md describes it."""

from .engine import Engine, obstacle
from .renewal import RuinEngine

__all__ = ["Engine", "RuinEngine", "obstacle"]
