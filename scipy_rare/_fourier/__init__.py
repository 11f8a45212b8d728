"""The transform engine; docs/transform.md describes it."""

from .solver import Fourier

__all__ = ["Fourier"]
