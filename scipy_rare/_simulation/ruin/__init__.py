"""The two estimators of ruin probabilities that Asmussen and Pihlsgård compare.

Run them with `RuinSimulation`, which adds to `Simulation` the warnings that go by the threshold.
"""

from .asmussen_kroese import RuinAsmussenKroese
from .base import RuinKernel, RuinSimulation
from .siegmund import Siegmund

KERNELS: dict[str, type[RuinKernel]] = {"siegmund": Siegmund, "asmussen-kroese": RuinAsmussenKroese}

__all__ = ["KERNELS", "RuinKernel", "RuinSimulation"]
