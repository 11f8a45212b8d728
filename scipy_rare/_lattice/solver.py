"""The engine as a back end: queries in, and answers out."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from .._core.query import DETERMINISTIC_RTOL, OFF_LATTICE_RTOL, Answer, Query
from .._laws.discrete.base import Discrete
from .._laws.mixture import has_many_atoms
from .._model.counts import General
from .._model.tree import Model, counts_in, is_discrete, terms
from .._numerics.arrays import EPS, Bools, Floats
from .._numerics.decimals import common_step
from .._numerics.logspace import LOG_UNDERFLOW
from .cutting import least_index
from .engine import MAX_POINTS, Engine, Function
from .quantiles import Search
from .tables import Logs, Table

NAME = "lattice"
#: Past this, a relative error is not that of the log, and is not trusted.
_COARSEST = 0.01
_SHARP = (
    "the grid is too coarse, as happens next to a kink of the density, where terms differ "
    "greatly in size, or far out in the tail of very many. Try a larger `rtol`, or "
    "method='asmussen-kroese'"
)
_ROUGH = (
    "the amounts lie on no lattice that can be held, and the sum is a staircase with too many "
    "steps to count and too few to smooth. Round the amounts to a coarser unit, or try a larger "
    "`rtol`"
)
_LONG = (
    "the lattice is too long to hold that far out, and is smoothed. Round the amounts to a coarser "
    "unit, or try a larger `rtol`"
)
_DEEP = (
    "the result lies too far under its neighbours for an FFT, and the lattice is too long to "
    "convolve directly. Round the amounts to a coarser unit, or try a larger `rtol`"
)
_CAPPED = "the cap on work was reached. Ask for fewer points at once, or try a larger `rtol`"


def obstacle(model: Model) -> str | None:
    """Why the engine cannot take a sum of independent terms, if that is so."""
    laws = terms(model)
    generals = [count.law for count in counts_in(model) if isinstance(count, General)]
    if min((law.lower for law in laws), default=0) < 0 and least_index(generals, 1) < math.inf:
        return "a count with a heavy tail has terms that can be negative"
    if any(math.isinf(law.relative_error) for law in laws):
        return "a term with no density of its own is not bounded below"
    return None


def default_rtol(model: Model) -> float:
    """Looser if discrete terms, or the many atoms of others, lie on no lattice that can be held."""
    laws = [term for term in terms(model) if isinstance(term, Discrete) and term.lower < term.upper]
    atoms = [term.atoms[0] for term in terms(model) if has_many_atoms(term)]
    amounts = np.concatenate([np.zeros(1), *(law.amounts for law in laws), *atoms])
    step = common_step(amounts)
    is_held = step is not None and np.ptp(amounts) < MAX_POINTS * step
    return DETERMINISTIC_RTOL if is_held else OFF_LATTICE_RTOL


class LatticeSolver:
    """Call it under ``np.errstate(all="ignore")``. If `for_masses`, it sees only atoms."""

    def __init__(self, model: Model, *, for_masses: bool = False) -> None:
        self._has_density = not for_masses and not is_discrete(model)
        self._engine = Engine(model, self._has_density)
        self._units = self._engine.units
        self._off_lattice_rtol = default_rtol(model) if self._has_density else OFF_LATTICE_RTOL

    def _rtol(self, given: float | None, table: Table) -> float:
        return given or (self._off_lattice_rtol if table.is_smoothed else DETERMINISTIC_RTOL)

    def logs(self, query: Query) -> Answer:
        """The log of the sf, cdf, pmf or pdf."""
        u, given = query.points, query.options.get("rtol")
        if query.kind == "pdf" and not self._has_density:
            return Answer(np.full(len(u), -np.inf), np.zeros(len(u)), u == u, engine=NAME)

        def judge(found: Logs, index: Any, table: Table) -> Bools:
            rtol, log = min(self._rtol(given, table), _COARSEST), found.value
            of_log = np.minimum(rtol * np.maximum(np.abs(log), query.kind == "pdf"), _COARSEST)
            allowed = of_log if query.form == "log" else np.where(log < LOG_UNDERFLOW, of_log, rtol)
            is_nothing = np.logaddexp(log, found.error) < LOG_UNDERFLOW
            is_nothing &= (query.form == "value") | (log == -np.inf) & (query.kind == "pmf")
            if query.log_slack is not None:
                is_nothing |= found.error <= query.log_slack[index] + math.log(rtol)
            is_certain = (log > -1e-300) & (found.error < LOG_UNDERFLOW)
            return (found.error <= log + np.log(allowed)) | is_nothing | is_certain

        y = self._units.of_sum(u)
        known = self._at_the_ends(query.kind, y)
        return self._answer(query.kind, y, judge, known)

    def _at_the_ends(self, function: Function, y: Floats) -> Floats:
        """The logs that need no table, and NaN for the others."""
        low, high = self._engine.ends
        known = np.full(len(y), np.nan)
        if function == "pmf":
            (low, high), slack = self._engine.ends_of_atoms, 1e-12 * np.abs(y)
            is_off = (
                (y < low - slack) | (y > high + slack) | (self._units.is_lattice & (y % 1 != 0))
            )
            return np.where(is_off, -np.inf, known)
        if function == "pdf":
            (low, high), slack = self._engine.ends_of_density, 1e-12 * np.abs(y)
            return np.where((y < low - slack) | (y > high + slack), -np.inf, known)
        known[y >= high] = 0 if function == "cdf" else -np.inf
        if function != "stop_loss":
            known[y < low] = 0 if function == "sf" else -np.inf
        return known

    def _answer(self, function: Function, y: Floats, judge: Any, known: Floats) -> Answer:
        index = np.flatnonzero(np.isnan(known))
        found, is_good, is_capped = self._engine.evaluate(
            function, y[index], lambda logs, own, table: judge(logs, index[own], table)
        )
        error, converged = np.zeros(len(y)), np.ones(len(y), dtype=bool)
        known[index], converged[index] = found.value, is_good
        is_exact = is_good & (found.value == -np.inf)
        relative = np.nan_to_num(np.exp(found.error - found.value), nan=np.inf, posinf=np.inf)
        error[index] = np.where(is_exact, 0, relative + np.abs(found.value) * EPS)
        return Answer(known, error, converged, self._cause(is_capped), engine=NAME)

    def _cause(self, is_capped: bool) -> str:
        if is_capped:
            return _CAPPED
        if self._has_density:
            return _SHARP
        if not self._units.is_lattice:
            return _ROUGH
        return _LONG if self.is_off_lattice else _DEEP

    @property
    def is_off_lattice(self) -> bool:
        """Whether some table so far has not held the sum's lattice."""
        tables = [*self._engine.kept(False), *self._engine.kept(True)]
        return not self._units.is_lattice or any(table.is_smoothed for table in tables)

    @property
    def default_rtol(self) -> float:
        return self._off_lattice_rtol if self.is_off_lattice else DETERMINISTIC_RTOL

    def stop_loss(self, u: Floats, log_slack: Floats, rtol: float | None) -> Answer:
        """The log of ``E max(S - u, 0)``, to `rtol` of itself plus the slack."""
        log_step, y = math.log(self._units.step), self._units.of_sum(u)

        def judge(found: Logs, index: Any, table: Table) -> Bools:
            scale = np.logaddexp(found.value, log_slack[index] - log_step)
            return found.error <= scale + math.log(min(self._rtol(rtol, table), _COARSEST) / 2)

        answer = self._answer("stop_loss", y, judge, self._at_the_ends("stop_loss", y))
        answer.result[:] += log_step
        return answer

    def quantiles(self, query: Query) -> Answer:
        """Where the sf or cdf takes the given values. On a lattice they are its points."""
        p, rtol = query.points, query.options.get("rtol")
        y, error, size = np.empty((3, len(p)))
        converged = np.empty(len(p), dtype=bool)
        is_capped, is_upper = False, (p <= 0.5) == (query.kind == "sf")
        for way, here in ((1, is_upper), (-1, ~is_upper)):
            if here.any():
                levels, slack = np.minimum(p[here], 1 - p[here]), EPS * (p[here] > 0.5)
                search = Search(self._engine, levels, slack, way, partial(self._rtol, rtol))
                y[here], error[here], converged[here] = search.y, search.error, search.is_good
                size[here], is_capped = search.size, is_capped | search.is_capped
        return Answer(
            self._units.to_sum(y),
            error,
            converged,
            self._cause(is_capped),
            absolute_error=np.where(error == np.inf, np.inf, error * size * self._units.step),
            engine=NAME,
        )
