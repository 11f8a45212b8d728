"""The estimators of Kortschak and Hashorva for sums of lognormal and log-elliptical terms."""

from ..kernel import Kernel
from .asmussen_kroese import ModifiedAsmussenKroese
from .isve import Isve, IsveCrossEntropy
from .rojas_nandayapa import ModifiedRojasNandayapa, RojasNandayapa
from .scaling import CrossEntropy, VarianceScaling
from .variances import predicted_cv

KERNELS: dict[str, type[Kernel]] = {
    "modified-asmussen-kroese": ModifiedAsmussenKroese,
    "rojas-nandayapa": RojasNandayapa,
    "modified-rojas-nandayapa": ModifiedRojasNandayapa,
    "variance-scaling": VarianceScaling,
    "cross-entropy": CrossEntropy,
    "isve": Isve,
    "isve-ce": IsveCrossEntropy,
}

__all__ = ["KERNELS", "predicted_cv"]
