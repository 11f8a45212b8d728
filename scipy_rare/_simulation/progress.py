"""The progress bar; tqdm is imported only when one is asked for."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

#: Gets the samples just drawn, how many more are expected, and the relative half-width reached.
Report = Callable[[int, float, float], None]


@contextmanager
def reporter(wanted: bool) -> Iterator[Report | None]:
    """A function to call after each batch, if a bar is wanted."""
    if not wanted:
        yield None
        return
    try:
        from tqdm import tqdm
    except ImportError as error:
        raise ImportError(
            "`progress=True` needs tqdm; install it with `pip install tqdm`."
        ) from error

    class Bar(tqdm):  # type: ignore[misc]
        # tqdm's monitor is a thread that would outlive the run.
        monitor_interval = 0

    with Bar(unit=" samples", unit_scale=True, miniters=1) as bar:

        def report(drawn: int, remaining: float, reached: float) -> None:
            bar.total = bar.n + drawn + round(remaining)
            bar.set_postfix_str(f"error ±{reached:.2g} (95%, relative)", refresh=False)
            bar.update(drawn)

        yield report
