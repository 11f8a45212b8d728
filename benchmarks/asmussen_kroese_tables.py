"""Redo the nine tables of Asmussen and Kortschak, beside the printed figures.

Each entry is the variance of Z_m over the squared probability: ours, then the paper's, then a mark
if they differ by more than sampling error. Ours is the mean of several runs, and their spread
gives its error. The paper gives no sample size, so its error is taken to equal ours.
"""

import argparse
import warnings
from collections import Counter

import numpy as np
from asmussen_kroese_models import MODELS, PRINTED

from scipy_rare import AccuracyWarning

#: The level at which the printed variances of a table stop falling.
PRINTED_FLOORS = {1: 3.9e-6, 3: 5.4e-4, 4: 4.5e-6, 6: 7.4e-4}
MARKS = {
    " ": "agrees within three standard errors and the rounding of the printed figure and of x",
    "f": "the printed variances of this table level off at a floor, which makes most of this "
    "entry. Only tables with a random count have one, so the likely cause is the treatment of "
    "N = 0. Ours keep falling, as Theorem 13 says they must",
    "r": "rare, large replicates carry the variance: our runs differ by a factor of more than "
    "two, or warn, or widen their error bars for what they have not drawn. A sample variance is "
    "then mostly too low and now and then far too high, so neither figure is settled",
    "?": "differs, for no reason that we know",
}


def variances(model, u: np.ndarray, order: int, runs: int, samples: int) -> tuple:
    """At each threshold, each run's variance, and whether rare replicates matter."""
    with warnings.catch_warnings():
        # The warnings are not lost: `converged` holds them for each threshold.
        warnings.simplefilter("ignore", AccuracyWarning)
        results = [
            model.estimate(u, "asmussen-kroese", order=order, n_samples=samples, rng=seed)
            for seed in range(runs)
        ]
    warned = ~np.all([result.converged for result in results], axis=0)
    widened = np.any([r.error > 1.05 * r.cv * r.value / np.sqrt(samples) for r in results], axis=0)
    # Where noise makes the mean negative, `value` is 0 and `cv` cannot give the variance.
    return np.array([(result.cv * result.value) ** 2 for result in results]), warned | widened


def mark(ours: np.ndarray, rare: bool, printed: float, rounding: float, floor: float) -> str:
    error = np.sqrt(2) * ours.std(ddof=1) / np.sqrt(len(ours))
    if abs(ours.mean() - printed) <= 3 * error + rounding * printed:
        return " "
    if ours.mean() < printed and floor >= (printed - ours.mean() - 3 * error) / 2:
        return "f"
    return "r" if rare or ours.max() > 2 * ours.min() else "?"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--samples", type=int, default=400_000, help="in each run")
    args = parser.parse_args()
    tally: Counter[str] = Counter()
    for table, (name, model) in enumerate(MODELS.items(), 1):
        u, printed_z, *printed = PRINTED[name].T
        truth = model.sf(u)
        columns = [variances(model, u, order, args.runs, args.samples) for order in range(5)]
        print(f"\nTable {table}: {name}")
        print(f"{'x':>7} {'true z':>9} {'printed':>8}", *(f"|{f'Z{m}':^21}" for m in range(5)))
        for row in range(len(u)):
            cells = []
            for (runs, rare), figures in zip(columns, printed, strict=True):
                ours = runs[np.isfinite(runs[:, row]), row] / truth[row] ** 2
                # The paper ran at thresholds that it prints rounded to whole numbers.
                rounding = 0.005 + 0.5 * abs(np.gradient(np.log(figures), u)[row])
                sign = mark(ours, rare[row], figures[row], rounding, PRINTED_FLOORS.get(table, 0))
                tally[sign] += 1
                cells.append(f"|{ours.mean():9.3g} {figures[row]:9.3g} {sign}")
            print(f"{u[row]:7.0f} {truth[row]:9.3g} {printed_z[row]:8.2g}", *cells, flush=True)
    print("\nThe printed z is itself simulated; the true z is from method='convolution'.")
    for sign, meaning in MARKS.items():
        print(f"{tally[sign]:4} entries '{sign}': {meaning}.")


if __name__ == "__main__":
    main()
