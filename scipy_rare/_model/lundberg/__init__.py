"""The Lundberg root and constant.

- `panels` and `search`: integrals of a tail against exponential weights, and a root finder.
- `equation`: the root and the constant of a surplus process, in floats.
- `precise` and `precise_laws`: the root in mpmath, with no arithmetic in common with the rest.
- `cuts` and `large_cap`: the law behind a cap, and the limits as that cap grows.
- `coefficient`: the choice among these methods.
- `jumps` and `levy`: the root for a Levy process that is given by its jump rates.
"""

from .coefficient import adjustment_coefficient, lundberg_constant
from .equation import obstacle
from .levy import lundberg_root

__all__ = ["adjustment_coefficient", "lundberg_constant", "lundberg_root", "obstacle"]
