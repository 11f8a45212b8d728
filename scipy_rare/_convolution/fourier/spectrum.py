"""A sum with its terms as quadrature rules: where its bulk lies, and how smooth it is."""

from __future__ import annotations

import math

import numpy as np

from ..._model.counts import Fixed
from ..._model.sums import Model, Repeated
from ..._model.term import Term
from ..._numerics.arrays import Floats
from ..._numerics.budget import Budget
from .nodes import Nodes
from .transform import Transform, mean_copies, of_sum

#: Sums of fewer terms than this are not measured from the left end of their bulk.
_CROWD = 20
#: The log of a ripple that is too small to matter.
_SMOOTH = -35.0
_DOUBLINGS = 5


class UnsuitableError(Exception):
    """The series would be too long here, or might miss something."""


class Spectrum:
    """What is kept of a model between thresholds."""

    def __init__(self, model: Model, budget: Budget) -> None:
        self.model, self.copies = model, mean_copies(model)
        self.nodes = {term: Nodes(term, copies, budget) for term, copies in self.copies.items()}
        if not all(nodes.is_sound for nodes in self.nodes.values()):
            raise UnsuitableError

    def jumps(self, x: float) -> float:
        """About the mean number of terms over x."""
        return sum(n * self.nodes[term].tail(x) for term, n in self.copies.items())

    def moments(self, cap: float) -> tuple[float, float]:
        """The mean and the standard deviation of the sum, with every term capped."""
        # At so small a rate, in units of the cap, the log of the transform is a parabola.
        z = np.array([1e-7j / (1 + sum(self.copies.values()))])
        terms = {}
        for term, nodes in self.nodes.items():
            x = np.minimum(nodes.x / cap, 1)
            mean, square = (nodes.mass @ x**k + nodes.beyond for k in (1, 2))
            terms[term] = Transform(mean * z + (square - mean * mean) / 2 * z * z)
        log = complex(of_sum(self.model, terms, z / cap).log[0])
        unit = cap / abs(z[0])
        return unit * log.imag, unit * math.sqrt(max(-2 * log.real, 0))

    def floor(self, u: float, upper: bool) -> float:
        """A point under which the sum, less any one term, is too rare to bear on the tail at u."""
        if sum(self.copies.values()) < _CROWD:
            return 0.0
        rates = -np.geomspace(4, 40 * math.sqrt(sum(self.copies.values())) + 400, 20) / u
        terms = {}
        for term, nodes in self.nodes.items():
            some = nodes.mass > 1e-25
            excess = np.expm1(np.outer(rates, nodes.x[some])) @ nodes.mass[some] - nodes.beyond
            terms[term] = Transform(np.log1p(np.maximum(excess, -1)))
        log = of_sum(self.model, terms, rates).log
        one = np.min([each.log for each in terms.values()], axis=0)
        # Further out, rounding has taken over the transform.
        usable = one > -20
        depth = -30 + (0 if upper else (log - rates * u)[usable].min(initial=0))
        return float(((log - one - depth) / rates)[usable].max(initial=0))

    def is_broad(self, u: float, span: float, frequency: float) -> bool:
        """Whether the law near u is sure to have no regular ripple past this frequency.

        Such a ripple takes atoms, several humps in a term, or a hump for each value of a count.
        Any other detail shows at lower frequencies too, where the series notices it.
        """
        if any(len(nodes.atoms) or not nodes.has_one_plain_hump for nodes in self.nodes.values()):
            return False
        counted = [
            _unwrapped(r.part) for r in self.model.repetitions() if not isinstance(r.count, Fixed)
        ]
        terms = [self.nodes[part] for part in counted if isinstance(part, Term)]
        if len(terms) < len(counted):
            # A sum of broad terms may well be narrow.
            return False
        if all(nodes.is_diffuse for nodes in terms):
            return True
        whole = _unwrapped(self.model)
        if not (isinstance(whole, Repeated) and _unwrapped(whole.part) is counted[0]):
            return False
        # It takes u / pitch terms to make up u; each damps a wave by exp(-(frequency * sd)**2 / 2).
        # For a given peak, a uniform law has the least sd: pitch / sharpness / sqrt(12).
        nodes = terms[0]
        pitch = nodes.origin + float(nodes.mass @ np.minimum(nodes.x, span))
        phase = max(frequency * pitch, 2 * math.pi) / nodes.sharpness
        return u / pitch * phase * phase / 24 > -_SMOOTH

    def enough_frequency(self, least: float, end: float) -> float:
        """A frequency past which `ripple` is small, with room for a tilt to narrow the terms."""
        atoms = {term: Transform(np.log([nodes.in_atoms])) for term, nodes in self.nodes.items()}
        if of_sum(self.model, atoms, np.zeros(1)).log[0] < _SMOOTH:
            for frequency in (least * 2.0 ** np.arange(_DOUBLINGS + 1)).tolist():
                rules = {term: nodes.rule(end, frequency)[:2] for term, nodes in self.nodes.items()}
                if (ripple := self.ripple(rules, 0, frequency, end)) < _SMOOTH:
                    return frequency if ripple < 2 * _SMOOTH else 2 * frequency
        raise UnsuitableError

    def ripple(
        self, rules: dict[Term, tuple[Floats, Floats]], tilt: float, frequency: float, end: float
    ) -> float:
        """A bound on the log of the tilted sum's characteristic function, from this frequency on.

        Without their phases, the terms' transforms cannot fall in step again.
        """
        terms = {}
        for term, (x, weight) in rules.items():
            nodes, tilted = self.nodes[term], weight * np.exp(tilt * x)
            atoms = np.isin(x, nodes.atoms)
            if nodes.has_one_plain_hump:
                spread = abs(tilted[~atoms] @ np.exp(1j * frequency * x[~atoms]))
            else:
                spread = min(nodes.variation(tilt, end) / frequency, tilted[~atoms].sum())
            terms[term] = Transform(np.log([tilted.sum(), spread + tilted[atoms].sum()]))
        whole, ripple = of_sum(self.model, terms, np.full(2, tilt)).log
        return float(ripple - whole)


def _unwrapped(model: Model) -> Model:
    while isinstance(model, Repeated) and model.count == Fixed(1):
        model = model.part
    return model
