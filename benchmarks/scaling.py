"""How the cost grows with each size that a user chooses: ``python benchmarks/scaling.py [word]``.

Each job runs at one size and at ten times that, on a new model. A linear cost gives a ratio of 10.
The times are processor times, the least of as many runs as fit a second.
"""

import sys
import time

import numpy as np
from scipy import stats

from scipy_rare import SumTail, multivariate_lognormal

LAW = stats.lognorm(1)
HEAVY = stats.lomax(50)


def different(count):
    return [stats.lognorm(s) for s in np.linspace(0.8, 1.2, count)]


def nested(depth, width=1):
    model = SumTail(LAW)
    for _ in range(depth):
        model = SumTail([model] * width + [LAW])
    return model


def correlated(dim):
    return SumTail(multivariate_lognormal(np.zeros(dim), (np.eye(dim) + 1) / 2))


def built():
    model = SumTail(LAW, 10)
    model.sf([10, 1e3])
    return model


def grid(count):
    return np.geomspace(10, 1e3, count)


def levels(count):
    return np.geomspace(1e-6, 0.1, count)


def simulate(model, u, n_samples=10_000, method="asmussen-kroese"):
    return model.sf(u, method, n_samples=n_samples, rng=1)


#: A name, the smaller size, what is made before the clock starts, and what is timed.
JOBS = [
    ("fixed count", 1000, lambda n: SumTail(LAW, n), lambda m, n: m.sf(3 * n)),
    ("Poisson mean", 1000, lambda n: SumTail(LAW, stats.poisson(n)), lambda m, n: m.sf(3 * n)),
    ("list of equal laws", 1000, lambda n: [LAW] * n, lambda m, n: SumTail(m).sf(3 * n)),
    ("list of different laws: read", 1000, different, lambda m, n: SumTail(m)),
    ("list of different laws: sf", 10, different, lambda m, n: SumTail(m).sf(10 * n)),
    ("list of different laws: simulate", 30, different, lambda m, n: simulate(SumTail(m), 9 * n)),
    ("nesting: sf", 3, nested, lambda m, n: m.sf(10 * n)),
    ("nesting of shared sums: mean", 2, lambda n: nested(n, 2), lambda m, n: m.mean()),
    ("thresholds: sf", 10**5, lambda n: built(), lambda m, n: m.sf(grid(n))),
    ("thresholds: stop_loss", 100, lambda n: built(), lambda m, n: m.stop_loss(grid(n))),
    ("thresholds: simulate", 100, lambda n: SumTail(LAW, 10), lambda m, n: simulate(m, grid(n))),
    ("thresholds: quadrature", 30, lambda n: correlated(2), lambda m, n: m.sf(grid(n))),
    ("levels: isf", 10**4, lambda n: built(), lambda m, n: m.isf(levels(n))),
    ("levels: shortfall", 100, lambda n: built(), lambda m, n: m.expected_shortfall(1 - levels(n))),
    ("dimension: read", 100, int, lambda _, n: correlated(n)),
    ("dimension: sf", 10, correlated, lambda m, n: simulate(m, 30 * n, method="line-sampling")),
    ("order", 1, lambda n: SumTail(HEAVY, 3), lambda m, n: m.sf(100, "asymptotic", order=n)),
    ("dps", 5, lambda n: SumTail(LAW, 3), lambda m, n: m.sf(30, "mpmath", dps=n)),
    ("n_samples", 10**5, lambda n: SumTail(LAW, 10), lambda m, n: simulate(m, 100, n)),
    ("rvs", 10**5, lambda n: SumTail(LAW, stats.poisson(10)), lambda m, n: m.rvs(n, rng=1)),
]


def seconds(prepare, run, size):
    times, end = [], time.process_time() + 1
    while not times or time.process_time() < end:
        made = prepare(size)
        start = time.process_time()
        run(made, size)
        times.append(time.process_time() - start)
    return min(times)


def main():
    print(f"{'job':34}{'size':>8}{'seconds':>10}{'at 10 times':>13}{'ratio':>8}")
    for name, size, prepare, run in JOBS:
        if all(word in name for word in sys.argv[1:]):
            small, large = (seconds(prepare, run, n) for n in (size, 10 * size))
            print(f"{name:34}{size:8}{small:10.2g}{large:13.2g}{large / small:8.1f}", flush=True)


if __name__ == "__main__":
    main()
