"""Redo the nine tables of Kortschak and Hashorva, beside the printed figures.

The model has ten lognormal risks with log-means i - 10 and log-variances i. The deviation is that
of one replicate. The efficiency is variance times processor time, crude simulation's over the
method's. The paper drew 1e7 replicates. The exit status is 1 if the coefficient of variation of RN
or MAK is more than 15% above the printed one.
"""

import argparse
import csv
import itertools
import sys
import time
import warnings
from pathlib import Path

import numpy as np

from scipy_rare import AccuracyWarning, SumTail, TailEstimate, multivariate_lognormal

METHODS = {
    "RN": "modified-rojas-nandayapa",
    "MAK": "modified-asmussen-kroese",
    "IS": "variance-scaling",
    "IS-CE": "cross-entropy",
    "ISVE": "isve",
    "ISVE-CE": "isve-ce",
    "CMC": "crude",
}
COLUMNS = ("estimate", "deviation", "cv", "efficiency")
ALLOWED_RATIO = 1.15


def ten_risks(correlation: float) -> SumTail:
    variance = np.arange(1.0, 11.0)
    cov = correlation * np.sqrt(np.outer(variance, variance))
    np.fill_diagonal(cov, variance)
    return SumTail(multivariate_lognormal(variance - 10, cov))


def timed(model: SumTail, u: float, method: str, **options: int) -> tuple[TailEstimate, float]:
    with warnings.catch_warnings():
        # The warnings are not lost: `converged` holds them, and the table shows it.
        warnings.simplefilter("ignore", AccuracyWarning)
        # Tables of the laws are built on first use, which is not the cost of a replicate.
        model.estimate(u, method, n_samples=2, rng=0)
        start = time.process_time()
        result = model.estimate(u, method, **options)
    return result, time.process_time() - start


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1_000_000, help="for each entry")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    with Path(__file__).with_name("log_elliptical_printed.tsv").open() as file:
        printed = list(csv.DictReader(file, delimiter="\t"))
    worst = 0.0
    for table, group in itertools.groupby(printed, lambda row: row["table"]):
        rows = {row["method"]: row for row in group}
        correlation, u = float(rows["CMC"]["correlation"]), float(rows["CMC"]["u"])
        model = ten_risks(correlation)
        runs = {
            name: timed(model, u, METHODS[name], n_samples=args.samples, rng=args.seed)
            for name in dict.fromkeys([*args.methods, "CMC"])
        }
        # Crude simulation has too few hits to show its own variance, which is p (1 - p).
        p = min((result for result, _ in runs.values()), key=lambda one: one.error).value
        crude_cost = p * (1 - p) * runs["CMC"][1]
        print(f"\nTable {table}: correlation {correlation:g}, u = {u:g}; ours, then printed")
        print(f"{'':8}", *(f"|{column:^19}" for column in COLUMNS), "| seconds")
        for name, (result, seconds) in runs.items():
            deviation = np.sqrt(p * (1 - p)) if name == "CMC" else result.cv * result.value
            ours = result.value, deviation, deviation / p, crude_cost / (deviation**2 * seconds)
            cells = (
                f"|{figure:9.3g} {float(rows[name][column]):9.3g}"
                for figure, column in zip(ours, COLUMNS, strict=True)
            )
            print(f"{name:8}", *cells, f"| {seconds:7.2f}", "" if result.converged else "warns")
            if name in ("RN", "MAK"):
                worst = max(worst, result.cv / float(rows[name]["cv"]))
    print(f"\nThe cv of RN and MAK is at most {worst:.3f} times the printed one.")
    return int(worst > ALLOWED_RATIO)


if __name__ == "__main__":
    sys.exit(main())
