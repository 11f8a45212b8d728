"""Monte Carlo: one driver, and a small kernel for each estimator."""

from .asmussen_binswanger import AsmussenBinswanger
from .asmussen_kroese import AsmussenKroese
from .crude import Crude
from .kernel import Kernel
from .solver import Simulation

__all__ = ["AsmussenBinswanger", "AsmussenKroese", "Crude", "Kernel", "Simulation"]
