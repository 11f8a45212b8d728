"""The first steps of a plan, for one smooth heavy-tailed term, on a single shared grid.

Sums of a few such terms are all smooth on the same scale, so choosing a mesh for each costs more
than it saves. The result carries its error like any other, and is thrown away if that is too large.
"""

from __future__ import annotations

import math

import numpy as np

from .._numerics.arrays import EPS
from .._numerics.cumulative import Cumulative
from .._numerics.grid import Curve, Grid
from .._numerics.mesh import Points
from .._numerics.table import Table, Values
from .algebra import Law, with_landmarks
from .measure import Atoms, Losses, Measure, Setting
from .plan import Plan, in_order
from .steps import ZERO, Step

#: The greatest mean number of terms, for a term whose spread is as large as its median.
_MAX_TERMS = 12.0
_MAX_POINTS = 60_000
_SIZE = 20


def find_shortcut(plan: Plan) -> tuple[Step, Step] | None:
    """The last step that a shared grid can reach, and the one term that it is made of."""
    leaves = [step for step in plan.order if not step.operands() and step is not ZERO]
    if len(leaves) != 1 or (term := leaves[0].term) is None:
        return None
    if len(term.breakpoints) > 1 or term.lower != leaves[0].origin or term.peaks.shape[1] > 1:
        return None
    (median,), (width,) = term.peaks
    limit = _MAX_TERMS * min(width / (median - term.source.support[0]), 1) ** 2
    terms = {ZERO: 0.0, leaves[0]: 1.0}
    for step in plan.order:
        terms.setdefault(step, sum(math.exp(w) * terms[part] for w, part in step.operands()))
    last = plan.root
    while terms[last] > limit and last.pair and last.pair[1] is last.pair[2] and not last.parts:
        last = last.pair[1]
    steps = in_order(last)
    if len(steps) < 5 or any(terms[step] > limit or step.noise > 1e-13 for step in steps):
        return None
    return last, leaves[0]


def take_shortcut(last: Step, term: Law, log_terms: float, setting: Setting) -> Law | None:
    """The law of step `last`, with ``exp(log_terms)`` terms on average; None if the grid fails."""
    measure = term.measure
    if len(measure.atoms.position) or measure.overflow.log[0] > -math.inf:
        return None
    steps = in_order(last)
    for fineness in (1.0, 1.6):
        grid = _grid(measure, setting, fineness)
        if grid is None:
            return None
        atom, curve = _sweep(steps, grid, measure.table)
        powers, own = grid.fit(curve)
        level, error = (field.reshape(len(own), -1) for field in curve)
        noise = error + own[:, None]
        # The steps have not been normalised, so every error may have added up.
        top = level.max(axis=1)
        depth = np.where(np.arange(len(top)) < top.argmax(), *setting.depth)
        allowed = 3 * setting.tolerance + np.exp(-depth[:, None] - level)
        if level[-1, -1] > -setting.depth[1] or level[0, 0] > -setting.depth[0]:
            return None
        if (noise <= allowed).all():
            break
    else:
        return None
    mass = np.exp(level) * np.gradient(grid.scheme.nodes) * grid.mesh.half[:, None]
    side = np.sign(mass.cumsum() - mass.sum() / 2).reshape(level.shape)
    table = Table(np.zeros(1), grid.mesh, powers, Values(level, noise, side * noise / 2), own)
    table = table.select(top > top.max() - depth)
    zero = np.zeros(1, dtype=np.longdouble)
    atoms = Atoms(zero, Values.exact(np.array([atom]))) if atom > -math.inf else Atoms.none()
    losses = Losses(*(lost + log_terms for lost in measure.losses))
    density = Cumulative.of(table, setting.budget)
    return with_landmarks(
        Measure.normalised(
            density, atoms, measure.overflow, setting.with_own_losses(losses), setting
        ),
        zero,
    )


def _grid(term: Measure, setting: Setting, fineness: float) -> Grid | None:
    """Even pieces where sums of a few terms have their humps and shoulders; wider ones outside."""
    table = term.table
    # An inner piece or a toe holds the term at distances that have no node.
    t = math.log(term.pivot) + np.arange(-150, 150, 0.25)
    t = t[np.abs(t) < 690]
    x = np.exp(t)
    level = table.level_at(Points(np.zeros(len(x)), x, x)).log
    left, right = t[level > -setting.depth[0] - 3], t[level > -setting.depth[1] - 5]
    bulk = t[level > level.max() - 4]
    if not len(left) or not len(right):
        return None
    if left[0] == t[0] or right[-1] == t[-1] or right[-1] < bulk[-1] + 4:
        return None
    # The sums are sharpest between the term's hump and the end of its bulk.
    centre = t[level.argmax()]
    width = min(0.35 * (bulk[-1] - centre), 1.5) / fineness
    cuts = np.arange(centre + 1.5, bulk[-1] + 2 + width, width).tolist()
    while cuts[0] > bulk[0]:
        cuts.insert(0, cuts[0] - 1.5 / fineness)
    growth = 1 + 1 / fineness
    while cuts[-1] < right[-1]:
        cuts.append(cuts[-1] + growth * (cuts[-1] - cuts[-2]))
    while cuts[0] > left[0]:
        cuts.insert(0, cuts[0] - growth * (cuts[1] - cuts[0]))
    cuts = [left[0], *(cut for cut in cuts if left[0] + 0.5 < cut < right[-1] - 0.5), right[-1]]
    step = 0.19 / fineness
    if _SIZE * sum(max(cut - bulk[0], 0) + 5 for cut in cuts) / step > _MAX_POINTS:
        return None
    grid = Grid(np.array(cuts), _SIZE, float(bulk[0]), step)
    setting.budget.spend(50 * len(grid.node))
    return grid


def _sweep(steps: list[Step], grid: Grid, term: Table) -> tuple[float, Curve]:
    """Run the steps. A law is the log mass of its atom at zero, and its density."""
    values = term.level_at(grid.points)
    nothing = np.zeros(len(values.log))
    atoms = {ZERO: 0.0}
    curves = {ZERO: Curve(nothing - np.inf, nothing)}
    spread: dict[Step, Curve] = {}
    for step in steps:
        if step.term is not None:
            atoms[step], curves[step] = -math.inf, Curve(values.log, values.noise)
        if not step.operands():
            continue
        masses = [weight + atoms[part] for weight, part in step.parts]
        parts = [(weight, curves[part]) for weight, part in step.parts]
        if step.pair:
            weight, first, second = step.pair
            for operand in {first, second} - spread.keys():
                spread[operand] = grid.spread(curves[operand])
            masses.append(weight + atoms[first] + atoms[second])
            parts += [
                (weight, grid.convolve(spread[first], spread[second])),
                (weight + atoms[first], curves[second]),
                (weight + atoms[second], curves[first]),
            ]
        atoms[step] = float(np.logaddexp.reduce(masses))
        log, error, _ = Values.add([Values(w + c.level, c.error, nothing) for w, c in parts])
        curves[step] = Curve(log, error + step.noise + EPS)
    return atoms[steps[-1]], curves[steps[-1]]
