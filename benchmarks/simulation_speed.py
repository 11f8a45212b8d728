"""The Asmussen-Kroese estimator against the bare cost of its random numbers."""

import numpy as np
from scipy import stats
from timing import best_times, describe_machine

from scipy_rare import SumTail

SAMPLES, BLOCK, TERMS = 1 << 20, 1 << 13, 10


def bare(bit_generator: type) -> None:
    rng = np.random.Generator(bit_generator(1))
    for _ in range(SAMPLES // BLOCK):
        normals = rng.standard_normal((TERMS - 1, BLOCK))
        np.exp(normals, out=normals)


def main() -> None:
    fixed, compound = (SumTail(stats.lognorm(1), n) for n in (TERMS, stats.poisson(TERMS)))
    run = {"u": 1000, "method": "asmussen-kroese", "n_samples": SAMPLES, "rng": 1}
    times = best_times(
        {
            "nine normals and their exponentials, default_rng": lambda: bare(np.random.PCG64),
            "the same with SFC64, which the driver uses": lambda: bare(np.random.SFC64),
            "ten lognormals": lambda: fixed.estimate(**run),
            "ten lognormals, order=4": lambda: fixed.estimate(**run, order=4),
            "a Poisson(10) number": lambda: compound.estimate(**run),
        },
        repeats=7,
    )
    print(describe_machine())
    base = next(iter(times.values()))
    for name, seconds in times.items():
        print(f"{name:50} {1e9 * seconds / SAMPLES:5.0f} ns a replicate {seconds / base:5.2f}")


if __name__ == "__main__":
    main()
