"""Redo Tables 1 and 2 and the 18 figures of Asmussen and Pihlsgård, with the exact values added.

The paper is "Performance analysis with truncated heavy-tailed distributions". An entry is the
half-width of the 95% interval over the estimate, at the paper's sample sizes. Ours is the median of
several runs, with their range; nan stands for runs in which every replicate was zero.
"""

import argparse
import itertools
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from scipy_rare import AccuracyWarning, CramerLundberg, capped_pareto, capped_weibull

PRINTED = Path(__file__).with_name("ruin_paper_printed.tsv")
SAMPLES = {"siegmund": 5_000, "asmussen-kroese": 50_000}
FAMILIES = {1: (capped_pareto, "Pareto", "alpha"), 2: (capped_weibull, "Weibull", "beta")}
MARKERS = {
    "siegmund": {"label": "Siegmund", "marker": "o", "color": "C0", "fillstyle": "none"},
    "asmussen-kroese": {"label": "estimator (5)", "marker": "+", "color": "C3"},
}
CURVES = {
    "cramer-lundberg": {"label": "Cramér-Lundberg", "color": "C1", "linestyle": "--"},
    "asymptotic": {"label": "heavy tail, capped", "color": "C2", "linestyle": "-."},
    "asymptotic-uncapped": {"label": "heavy tail, uncapped", "color": "C4", "linestyle": ":"},
    "jelenkovic": {"label": "Jelenković", "color": "C5", "linewidth": 0.8},
}
#: How many caps a figure spans.
SPAN = 3
#: A printed entry agrees if it is within the runs' range, or this near their median.
NEAR = 0.1


def printed_models():
    """Each model's table, rho, shape and cap with its printed rows, in the order of the figures."""
    rows = np.loadtxt(PRINTED, skiprows=1)
    for key, group in itertools.groupby(rows, key=lambda row: tuple(row[:4])):
        yield key, np.array(list(group))[:, 4:]


def estimate(model, u, method, **options):
    with warnings.catch_warnings():
        # The paper goes out of range on purpose. The warnings are kept in `converged`.
        warnings.simplefilter("ignore", AccuracyWarning)
        return model.estimate(u, method, **options)


def entries(model, u, exact, method, printed, runs, tally):
    """One method's cells for the thresholds `u`."""
    size = SAMPLES[method]
    # With the same seeds, one unlucky stream would miss for all the models at once.
    seeds = [np.random.default_rng([tally["entries"], run]) for run in range(runs)]
    results = [estimate(model, u, method, n_samples=size, rng=seed) for seed in seeds]
    widths = np.array([1.96 * result.cv / np.sqrt(size) for result in results])
    # A run without a hit ranks above all the others.
    widths, wanted = (np.nan_to_num(x, nan=np.inf) for x in (widths, printed))
    low, middle, high = np.quantile(widths, [0, 0.5, 1], axis=0, method="nearest")
    agrees = ((low <= wanted) & (wanted <= high)) | np.isclose(middle, wanted, NEAR, 0)
    quiet = np.array([result.converged for result in results])
    ends = np.array([result.confidence_interval() for result in results])
    covers = (ends[:, 0] <= exact) & (exact <= ends[:, 1])
    tally.update(entries=len(u), agree=agrees.sum(), runs=quiet.size, quiet=quiet.sum())
    tally.update(covered=(covers & quiet).sum())
    shown = np.where(np.isinf([middle, low, high]), np.nan, [middle, low, high]).T
    return [
        f"{paper:7.4f} {ours:7.4f} [{least:6.4f}, {most:6.4f}] {' ' if ok else '?'} {warned:6d}"
        for paper, (ours, least, most), ok, warned in zip(
            printed, shown, agrees, (~quiet).sum(axis=0), strict=True
        )
    ]


def draw(model, cap, title, path):
    # The grid has the multiples of the cap, where the exact curve has its kinks.
    u = cap * np.linspace(0, SPAN, 60 * SPAN + 1)[1:]
    exact = model.ruin_probability(u)
    figure = Figure(figsize=(7, 4.8), layout="constrained")
    ax = figure.subplots()
    ax.semilogy(u, exact, color="black", label="exact")
    for method, style in CURVES.items():
        if method in model.methods:
            value = estimate(model, u, method).value
            ax.plot(u, np.where((value > 0) & (value < np.inf), value, np.nan), **style)
    for method, style in MARKERS.items():
        value = estimate(model, u[5::6], method, n_samples=SAMPLES[method], rng=0).value
        ax.plot(u[5::6], np.where(value > 0, value, np.nan), linestyle="none", **style)
    ax.set(xlim=(0, u[-1]), ylim=(exact[-1] / 10, min(100 * exact[0], 3)), title=title)
    ax.set(xlabel="capital u", ylabel="ruin probability")
    figure.legend(loc="outside lower center", ncols=4, fontsize="small", frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("build/ruin_figures"))
    parser.add_argument("--runs", type=int, default=10, help="for each entry of the tables")
    args = parser.parse_args()
    if args.runs < 1:
        parser.error("--runs must be at least 1")
    args.folder.mkdir(parents=True, exist_ok=True)
    tallies, last_table = {method: Counter() for method in SAMPLES}, None
    for number, ((table, rho, shape, cap), rows) in enumerate(printed_models(), 1):
        family, name, symbol = FAMILIES[table]
        if table != last_table:
            print(f"\n{f'Table {table:g}: {name} claims':<33}", *(f"| {m:<41}" for m in SAMPLES))
            columns = f"| printed    ours {'range':^16}   warned"
            print(f"rho {symbol:>5}   cap     u      exact", columns, columns)
            last_table = table
        model, (u, *printed) = CramerLundberg(family(shape, cap), rho=rho), rows.T
        exact = model.ruin_probability(u)
        cells = [
            entries(model, u, exact, method, paper, args.runs, tallies[method])
            for method, paper in zip(SAMPLES, printed, strict=True)
        ]
        for at, value, *row in zip(u, exact, *cells, strict=True):
            print(f"{rho:3g} {shape:5g} {cap:5g} {at:5g} {value:10.3e}", *row, sep=" | ")
        title = rf"Figure {number}: {name}, $\{symbol}$ = {shape:g}, $\rho$ = {rho:g}, K = {cap:g}"
        draw(model, cap, title, args.folder / f"figure_{number:02}.png")
    print(f"\n? marks a printed entry outside our range and over {NEAR:.0%} from our median.")
    for method, tally in tallies.items():
        print(
            f"{method}: {tally['agree']} of {tally['entries']} entries agree. Of {tally['runs']} "
            f"estimates, {tally['quiet']} came without a warning, and the 95% interval of "
            f"{tally['covered']} of those holds the exact value."
        )
    print(f"The figures are in {args.folder}.")


if __name__ == "__main__":
    main()
