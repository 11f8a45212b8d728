"""The estimators of Asmussen and Rojas-Nandayapa, Sums of dependent lognormal random variables."""

from ..kernel import Kernel
from .asmussen_binswanger import AsmussenBinswanger
from .asmussen_kroese import AsmussenKroese
from .crude import Crude
from .delta_gamma import DeltaGamma

KERNELS: dict[str, type[Kernel]] = {
    "asmussen-kroese": AsmussenKroese,
    "asmussen-binswanger": AsmussenBinswanger,
    "delta-gamma": DeltaGamma,
    "crude": Crude,
}

__all__ = ["KERNELS"]
