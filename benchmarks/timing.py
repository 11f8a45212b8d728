"""Helpers that the benchmarks share."""

import platform
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy


def best_times(jobs: dict[str, Callable[[], object]], repeats: int = 15) -> dict[str, float]:
    """Each job's least time. The jobs take turns, so that a busy spell slows them alike."""
    best = dict.fromkeys(jobs, np.inf)
    for _ in range(repeats):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def describe_machine() -> str:
    """The processor and the versions, to print beside the figures."""
    processor = platform.processor() or platform.machine()
    if (info := Path("/proc/cpuinfo")).exists():
        names = [line for line in info.read_text().splitlines() if line.startswith("model name")]
        processor = f"{names[0].split(': ')[1]}, {len(names)} cores" if names else processor
    versions = f"NumPy {np.__version__}, SciPy {scipy.__version__}"
    return f"{processor}; Python {platform.python_version()}, {versions}"
