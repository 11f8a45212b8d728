"""The convolution engine; docs/convolution.md describes it."""

from .engine import Engine, obstacle

__all__ = ["Engine", "obstacle"]
