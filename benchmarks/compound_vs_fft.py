"""Time a cold compound Poisson tail beside GEMAct's FFT, and print both errors.

Run ``python benchmarks/compound_vs_fft.py`` after ``pip install ".[benchmark]"``.
"""

import contextlib
import io
import tracemalloc
from functools import partial

import numpy as np
from scipy import stats
from timing import best_times, describe_machine

from scipy_rare import SumTail

THRESHOLDS = [58, 290, 1571]
GRIDS = [14, 18]


def ours() -> np.ndarray:
    return SumTail(stats.lognorm(1), n=stats.poisson(10)).sf(THRESHOLDS)


def fft(u: float, log2_nodes: int, tilt: bool) -> float:
    """GEMAct on its best grid for u: a span of 4u, with u on the edge of a bucket."""
    nodes = 2**log2_nodes
    step = u / (nodes // 4 + 0.5)
    model = gemact.LossModel(
        frequency=gemact.Frequency(dist="poisson", par={"mu": 10}),
        severity=gemact.Severity(dist="lognormal", par={"shape": 1, "scale": 1}),
        aggr_loss_dist_method="fft",
        sev_discr_method="massdispersal",
        n_aggr_dist_nodes=nodes,
        n_sev_discr_nodes=nodes,
        sev_discr_step=step,
        tilt=tilt,
    )
    return float(1 - model.cdf(u - step / 4))


def main() -> None:
    model = SumTail(stats.lognorm(1), n=stats.poisson(10))
    truth = model.sf(THRESHOLDS, method="mpmath").astype(float)
    errors = {"scipy_rare, three thresholds": np.abs(ours() / truth - 1)}
    jobs = {"scipy_rare, three thresholds": ours}
    for grid in GRIDS:
        name = f"GEMAct on 2^{grid} nodes, one threshold"
        # Tilting stops wrap-around but amplifies rounding: take the better at each threshold.
        values = [[fft(u, grid, tilt) for u in THRESHOLDS] for tilt in (False, True)]
        errors[name] = np.abs(values / truth - 1).min(axis=0)
        jobs[name] = partial(fft, THRESHOLDS[1], grid, False)
    times = best_times(jobs, repeats=30)
    tracemalloc.start()
    ours()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    print(describe_machine())
    print(f"{'':38}{'ms':>7}{'ours / this':>13}   relative error at {THRESHOLDS}")
    own = times["scipy_rare, three thresholds"]
    for name, seconds in times.items():
        shown = "  ".join(f"{error:.0e}" for error in errors[name])
        print(f"{name:38}{seconds * 1e3:7.1f}{own / seconds:13.2f}   {shown}")
    print(f"Peak memory of scipy_rare above the imports: {peak / 1e6:.1f} MB")


if __name__ == "__main__":
    # GEMAct logs every step to the stream that it finds on import.
    with contextlib.redirect_stderr(io.StringIO()):
        import gemact
    main()
