"""Redo the four tables of Kortschak and Hashorva's second-order paper, beside the printed figures.

Each entry is ours, then the paper's. Our true value is by quadrature, and theirs by simulation.
A ratio is the true value over the formula, with a mark where the formula warns.
"""

import csv
import warnings
from collections import defaultdict
from itertools import groupby
from pathlib import Path

from scipy_rare import AccuracyWarning, SumTail, multivariate_lognormal

PRINTED = Path(__file__).with_name("second_order_printed.tsv")
COLUMNS = ("first", "second", "simulated", "epsilon", "rho_hat")
HEADINGS = ("order 1", "order 2", "true", "epsilon", "rho-hat")


def redo(model: SumTail, u: float) -> tuple[dict[str, float], str]:
    """Our figures for one row, and its two ratios as text."""
    truth = model.sf(u, method="quadrature")
    with warnings.catch_warnings():
        # The warnings are shown as marks.
        warnings.simplefilter("ignore", AccuracyWarning)
        formulas = [model.estimate(u, "asymptotic", order=order) for order in (1, 2)]
    figures = (*(formula.value for formula in formulas), truth, *model.asymptotic_quality(u))
    ratios = (f"{truth / f.value:8.3g}{' ' if f.converged else '!'}" for f in formulas)
    return dict(zip(COLUMNS, figures, strict=True)), "".join(ratios)


def main() -> None:
    """Print the tables, and the largest difference in each column."""
    with PRINTED.open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    worst: dict[str, float] = defaultdict(float)
    for (table, rho), printed in groupby(rows, lambda row: (row["table"], float(row["rho"]))):
        model = SumTail(multivariate_lognormal([0, 0], [[1, rho], [rho, 1]]))
        print(f"\nTable {table}: correlation {rho}")
        print(f"{'u':>7}{''.join(f'{name:>21}' for name in HEADINGS)} ratio 1  ratio 2")
        for row in printed:
            ours, ratios = redo(model, float(row["u"]))
            cells = "".join(f"{ours[name]:12.3g}{row[name]:>9}" for name in COLUMNS)
            print(f"{row['u']:>7}{cells}{ratios}")
            for name in COLUMNS:
                worst[name] = max(worst[name], abs(float(row[name]) / ours[name] - 1))
    print(f"\nLargest difference from the printed figure, over {len(rows)} rows:")
    for name, heading in zip(COLUMNS, HEADINGS, strict=True):
        print(f"{heading:>9} {worst[name]:.2%}")


if __name__ == "__main__":
    main()
