"""Everyday models, drawn from a seed: ground-up, limited and excess books, portfolios, and sums."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from scipy_rare import SumTail, capped, layer

KINDS = ("ground-up", "limited", "excess", "portfolio", "fixed sum")
#: The range of each shape. All these laws have a finite mean.
_CLAIMS = {
    "burr12": [(1.5, 3), (1, 2)],
    "fisk": [(1.4, 4)],
    "gamma": [(0.4, 3)],
    "genpareto": [(0.1, 0.7)],
    "invgauss": [(0.5, 5)],
    "lognorm": [(0.5, 2.2)],
    "lomax": [(1.3, 4)],
    "pareto": [(1.3, 4)],
    "weibull_min": [(0.35, 1.5)],
}
_TERMS = _CLAIMS | {"beta": [(0.7, 4), (0.7, 4)]}


class Line(NamedTuple):
    """A number of claims, each paid above `attachment` and up to `limit`."""

    law: Any
    count: Any
    mean_count: float
    #: The squared coefficient of variation of the Poisson rate; None if the count is fixed.
    dispersion: float | None
    attachment: float = 0.0
    limit: float = math.inf

    def total(self) -> SumTail:
        """The sum of the payments."""
        if self.attachment:
            return SumTail(layer(self.law, self.attachment, self.limit), self.count)
        return SumTail(
            capped(self.law, self.limit) if self.limit < math.inf else self.law, self.count
        )


def total_of(lines: list[Line]) -> SumTail:
    return lines[0].total() if len(lines) == 1 else SumTail([line.total() for line in lines])


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    return float(f"{low * (high / low) ** rng.random():.3g}")


def _law(rng: np.random.Generator, families: dict[str, Any], scale: float) -> Any:
    name = str(rng.choice(list(families)))
    shapes = (_between(rng, *bounds) for bounds in families[name])
    return getattr(stats, name)(*shapes, loc=scale * (name == "genpareto"), scale=scale)


def _book(rng: np.random.Generator, kind: str, scale: float) -> Line:
    law, mean = _law(rng, _CLAIMS, scale * _between(rng, 0.3, 3)), _between(rng, 2, 3000)
    # GEMAct rounds the size of a negative binomial count down, so it is whole here.
    size = round(_between(rng, 2, 50))
    if dispersion := (rng.random() < 0.5) / size:
        count = stats.nbinom(size, size / (size + mean))
    else:
        count = stats.poisson(mean)
    line = Line(law, count, mean, dispersion)
    if kind == "limited":
        return line._replace(limit=float(law.isf(_between(rng, 1e-3, 0.2))))
    if kind == "excess":
        attachment = float(law.isf(_between(rng, max(0.01, 0.2 / mean), 0.3)))
        return line._replace(attachment=attachment, limit=attachment * _between(rng, 1, 9))
    return line


def draw(rng: np.random.Generator, kind: str) -> list[Line]:
    """The lines of one model of this kind."""
    scale = _between(rng, 1, 1e5)
    if kind == "fixed sum":
        n = round(_between(rng, 2, 400))
        return [Line(_law(rng, _TERMS, scale), n, n, None)]
    if kind == "portfolio":
        return [_book(rng, str(rng.choice(KINDS[:3])), scale) for _ in range(rng.integers(2, 7))]
    return [_book(rng, kind, scale)]
