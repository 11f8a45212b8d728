"""The estimators of Kortschak and Hashorva for sums of lognormal and log-elliptical terms."""

from ..kernel import Kernel
from .asmussen_kroese import ModifiedAsmussenKroese

KERNELS: dict[str, type[Kernel]] = {"modified-asmussen-kroese": ModifiedAsmussenKroese}

__all__ = ["KERNELS"]
