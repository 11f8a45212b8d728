"""Redo the four examples of Asmussen and Rojas-Nandayapa's paper.

The paper, Sums of dependent lognormal random variables, gives its results as figures, so the
thresholds are ours. The numbers of replicates are the paper's unless `--samples` is given. Times
are processor times, less the set-up that a run of two replicates takes. The exit status is 1 if
an estimate that did not warn lies more than four standard errors from the default method's.
"""

import argparse
import math
import sys
import time
import warnings

import numpy as np
from timing import describe_machine

from scipy_rare import AccuracyWarning, SumTail, TailEstimate, multivariate_lognormal

ESTIMATORS = {
    "Z2": {"method": "asmussen-binswanger"},
    "Z3": {"method": "asmussen-kroese", "variant": "exchangeable"},
    "Z3 shifted": {"method": "asmussen-kroese", "variant": "shifted"},
    "Z4 separate": {"method": "asmussen-kroese", "variant": "separate"},
    "Z4 shared": {"method": "asmussen-kroese", "variant": "shared"},
    "GHS": {"method": "delta-gamma"},
}
MOST_ERRORS = 4
#: A timing is the least of several, unless one takes this many seconds.
LONG_ENOUGH = 0.3


def equicorrelated(log_mean: np.ndarray, variance: np.ndarray, rho: float) -> SumTail:
    log_cov = rho * np.sqrt(np.outer(variance, variance))
    np.fill_diagonal(log_cov, variance)
    return SumTail(multivariate_lognormal(log_mean, log_cov))


def timed(model: SumTail, u: float, **options: object) -> tuple[TailEstimate, float]:
    times: list[float] = []
    while len(times) < 5 and sum(times) < LONG_ENOUGH:
        start = time.process_time()
        estimate = model.estimate(u, **options)
        times.append(time.process_time() - start)
    return estimate, min(times)


def header(title: str, *columns: str) -> None:
    print(f"\n### {title}\n\n| {' | '.join(columns)} |\n|{' --- |' * len(columns)}")


def shown(estimate: TailEstimate) -> str:
    return f"{estimate.value:.3e} ± {estimate.error:.1e}{'' if estimate.converged else ' (warns)'}"


def is_silently_wrong(estimate: TailEstimate, reference: TailEstimate) -> bool:
    allowed = MOST_ERRORS * math.hypot(estimate.error, reference.error)
    return bool(estimate.converged and abs(estimate.value - reference.value) > allowed)


def approximations(model: SumTail, thresholds: list[float], samples: int, seed: int) -> int:
    """Print the paper's two asymptotic formulas beside Z4; count the silent errors."""
    columns = "u", "Default", "Z4 separate", "Heaviest tail", "Sum of tails", "Their difference"
    header("Example 1: ten risks, the two approximations", *columns)
    wrong = 0
    for u in thresholds:
        reference = model.estimate(u, rng=seed)
        estimate = model.estimate(u, n_samples=samples, rng=seed, **ESTIMATORS["Z4 separate"])
        heaviest, added = model.sf(u, "heaviest-tail"), model.sf(u, "asymptotic")
        print(
            f"| {u:g} | {reference.value:.3e} | {shown(estimate)} | {heaviest:.3e} | {added:.3e} "
            f"| {1 - heaviest / added:.1%} |"
        )
        wrong += is_silently_wrong(estimate, reference)
    return wrong


def compare(
    title: str, model: SumTail, thresholds: list[float], samples: dict[str, int], seed: int
) -> int:
    """Print each estimator's result and efficiency; count the silent errors."""
    columns = "u", "Default", "Estimator", "Estimate", "cv", "µs a replicate", "cv² times µs"
    header(title, *columns)
    wrong = 0
    for u in thresholds:
        reference = model.estimate(u, rng=seed)
        for name, size in samples.items():
            _, set_up = timed(model, u, n_samples=2, rng=seed, **ESTIMATORS[name])
            estimate, seconds = timed(model, u, n_samples=size, rng=seed, **ESTIMATORS[name])
            each = max(seconds - set_up, 0) / size * 1e6
            print(
                f"| {u:g} | {reference.value:.3e} | {name} | {shown(estimate)} | {estimate.cv:.3g} "
                f"| {each:.2f} | {estimate.cv**2 * each:.3g} |",
                flush=True,
            )
            wrong += is_silently_wrong(estimate, reference)
    return wrong


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, help="replicates for every estimator")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    # The tables say which results warn.
    warnings.simplefilter("ignore", AccuracyWarning)

    def sizes(papers: int, *names: str) -> dict[str, int]:
        return dict.fromkeys(names, args.samples or papers)

    rank = np.arange(1.0, 11)
    ten = equicorrelated(rank - 10, rank, 0.4)
    hundred = equicorrelated(np.repeat(rank - 10, 10), np.repeat(rank, 10), 0.4)
    two = equicorrelated(np.zeros(2), np.ones(2), 0.7)
    general = "Z2", "Z4 separate", "Z4 shared"
    print(describe_machine())
    wrong = approximations(ten, [1e2, 1e3, 2e4, 5e5, 1e8], args.samples or 5000, args.seed)
    for title, model, thresholds, samples in (
        ("Example 2: ten risks", ten, [1e3, 2e4], sizes(5000, *general) | sizes(50_000, "GHS")),
        ("Example 3: a hundred risks", hundred, [2e4, 5e6], sizes(10_000, *general)),
        ("Example 4: two terms", two, [10, 50, 500], sizes(5000, "Z3", "Z3 shifted")),
    ):
        wrong += compare(title, model, thresholds, samples, args.seed)
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
