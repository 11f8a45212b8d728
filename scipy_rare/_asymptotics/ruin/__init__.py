"""The approximations of ruin probabilities that Asmussen and Pihlsgård compare.

Their paper is "Performance analysis with truncated heavy-tailed distributions".
"""

from ..formula import Formula
from .cramer_lundberg import ExponentialDecay
from .heavy_tail import CappedTail, UnboundedTail, UncappedTail
from .jelenkovic import JelenkovicRuin, JelenkovicSum

__all__ = ["FORMULAS"]

FORMULAS = {
    "cramer-lundberg": Formula((ExponentialDecay,)),
    "asymptotic": Formula((CappedTail, UnboundedTail), options=("order",)),
    "asymptotic-uncapped": Formula((UncappedTail,)),
    "jelenkovic": Formula((JelenkovicRuin, JelenkovicSum)),
}
