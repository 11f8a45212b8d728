"""Line sampling: the tails of a dependent sum, integrated exactly along lines."""

from .estimator import LineSampling

__all__ = ["LineSampling"]
