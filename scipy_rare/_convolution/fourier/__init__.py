"""Single values of a tail by Fourier inversion, for far less than a table of the whole law costs.

Terms so large that they alone take the sum past the threshold are counted apart, behind a smooth
cutoff. What is left has a transform in the whole plane, which is inverted on a line near its saddle
point, so the error is relative. A value that cannot be vouched for is left to the table.
"""

from .spots import Spot, Spots

__all__ = ["Spot", "Spots"]
