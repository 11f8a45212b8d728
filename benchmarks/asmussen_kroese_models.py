"""The nine models of Asmussen and Kortschak, with the figures printed in their tables.

The source is "Error rates and improved algorithms for rare event simulation with heavy Weibull
tails", Tables 1 to 9: the threshold x, a simulated z = P(S > x), and for Z0 to Z4 the variance
over the squared mean.
"""

from pathlib import Path

import numpy as np
from scipy import stats

from scipy_rare import SumTail

LAWS = {
    "lognormal": stats.lognorm(1),
    "Weibull 0.25": stats.weibull_min(0.25),
    "Weibull 0.5": stats.weibull_min(0.5),
}
COUNTS = {"Poisson": stats.poisson(10), "fixed": 10, "geometric": stats.geom(1 / 11, loc=-1)}
#: In the order of the tables.
MODELS = {f"{law}, {count}": SumTail(LAWS[law], COUNTS[count]) for law in LAWS for count in COUNTS}
_ROWS = np.loadtxt(Path(__file__).with_name("asmussen_kroese_printed.tsv"), skiprows=1)
#: For each model, twelve rows of x, z and the five variances.
PRINTED = {name: _ROWS[_ROWS[:, 0] == table, 1:] for table, name in enumerate(MODELS, 1)}
