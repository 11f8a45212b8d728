"""GEMAct and aggregate, set up with hindsight: each gets the grid that suits the answer."""

import contextlib
import io
import itertools
import logging
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

# GEMAct logs every step to the stream that it finds on import.
with contextlib.redirect_stderr(io.StringIO()):
    import aggregate
    import gemact
logging.getLogger("aggregate").setLevel(logging.ERROR)


class Compound(NamedTuple):
    """A Poisson sum, in each tool's own terms."""

    mean_count: float
    gemact: dict[str, Any]
    aggregate: dict[str, Any]


def lognormal(mean_count: float, sigma: float) -> Compound:
    return Compound(
        mean_count,
        {"dist": "lognormal", "par": {"shape": sigma, "scale": 1}},
        {"sev_name": "lognorm", "sev_a": sigma, "sev_scale": 1},
    )


def lomax(mean_count: float, index: float) -> Compound:
    return Compound(
        mean_count,
        {"dist": "genpareto", "par": {"c": 1 / index, "scale": 1 / index, "loc": 0}},
        {"sev_name": "lomax", "sev_a": index, "sev_scale": 1},
    )


def _gemact(model: Compound, nodes: int, step: float, scheme: str, tilt: float) -> Any:
    return gemact.LossModel(
        frequency=gemact.Frequency(dist="poisson", par={"mu": model.mean_count}),
        severity=gemact.Severity(**model.gemact),
        aggr_loss_dist_method="fft",
        sev_discr_method=scheme,
        n_aggr_dist_nodes=nodes,
        n_sev_discr_nodes=nodes,
        sev_discr_step=step,
        tilt=tilt > 0,
        tilt_value=tilt / nodes,
    )


def gemact_tail(model: Compound, u: float, log2_nodes: int, tilt: float = 0) -> float:
    """On a span of 4u, with u on the edge of a bucket."""
    nodes = 2**log2_nodes
    step = u / (nodes // 4 + 0.5)
    return float(1 - _gemact(model, nodes, step, "massdispersal", tilt).cdf(u - step / 4))


def _between_buckets(level: float, cdf: Any, step: float) -> float:
    """Both tools give a grid point as the quantile; interpolation gains digits for nothing."""
    return float(np.interp(level, cdf, step * (np.arange(len(cdf)) + 0.5)))


def gemact_quantile(
    model: Compound, level: float, span: float, log2_nodes: int, scheme: str
) -> float:
    step = span / 2**log2_nodes
    cdf = _gemact(model, 2**log2_nodes, step, scheme, 12).dist[0].cumprobs
    return _between_buckets(level, cdf, step)


def aggregate_quantile(
    model: Compound, level: float, span: float, log2_nodes: int, padding: int
) -> float:
    nodes = 2**log2_nodes
    total = aggregate.Aggregate(
        "sum", exp_en=model.mean_count, freq_name="poisson", **model.aggregate
    )
    # Padding or tilting stops wrap-around. Normalising would spread the lost tail over the body.
    tilt = None if padding else np.exp(-12 / nodes * np.arange(nodes))
    total.update(log2_nodes, span / nodes, padding=padding, tilt_vector=tilt, normalize=False)
    return _between_buckets(level, total.agg_density.cumsum(), span / nodes)


def five_digit_runs(
    model: Compound, level: float, truth: float
) -> Iterator[tuple[str, Callable[[], float]]]:
    """For each tool and scheme, the smallest grid that is within 1e-5, or else its largest."""
    span = 1.1 * float(f"{truth:.1e}")
    set_ups = {
        "GEMAct, local moments": partial(gemact_quantile, scheme="localmoments"),
        "GEMAct, rounding": partial(gemact_quantile, scheme="massdispersal"),
        "aggregate, tilted": partial(aggregate_quantile, padding=0),
        "aggregate, padded": partial(aggregate_quantile, padding=1),
    }
    for name, quantile in set_ups.items():
        for size in itertools.count(10):
            run = partial(quantile, model, level, span, size)
            if size == 20 or math.isclose(run(), truth, rel_tol=1e-5):
                yield f"{name}, 2^{size} nodes", run
                break
