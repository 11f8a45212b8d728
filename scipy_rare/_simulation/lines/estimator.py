"""Line sampling as a kernel for the driver."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from ..._core.query import SIMULATION_RTOL
from ..._model.dependence.copulas import Gaussian
from ..._model.dependence.dependent import Dependent, chi, dependent_of
from ..._model.dependence.joint import Joint, joint_of
from ..._model.tree import Model
from ..._numerics.arrays import EPS, Floats, Ints
from ..._numerics.logspace import log_sum
from ..bounds import marginal_bounds
from ..dependent.kernel import node_of
from ..kernel import NOTHING, Kernel, Problem, Replicates
from .bundle import AnyEvent, Bundle, Event, Exact, Radius
from .copula import CopulaEvent
from .largest import LargestTerm, largest_term_plan
from .nets import Net, allocate
from .parallel import ParallelLines, parallel_bundles
from .plan import MOST_PILOT_LINES, Plan, tuned
from .radius import StudentRadius
from .rays import ray_bundles
from .tables import table_of

#: Enough replicates for their standard deviation to be believed, even as a rule for stopping.
_REPLICATES = 32
#: The lines in one replicate at the default tolerance, and the most at any.
_LINES = 1024
_MOST_LINES = 1 << 15
#: A copula has a bundle for each term, and they share those lines. So many get twice as many.
_MANY_BUNDLES = 16
#: The most numbers in one replicate's points, and in all fitted frames of a kernel.
_MOST_COORDINATES = 1 << 21
_FRAME_MEMORY = 1 << 24
#: The most work for one threshold's frames, each of which takes the cube of the dimension.
_FRAME_WORK = 1 << 28
#: How many numbers are worked on at once: as many as fit the cache.
_CHUNK = 1 << 15
#: Rays are tried on a lognormal event this likely, if parallel lines vary this much.
_LOG_COMMON = math.log(1e-3)
_ROUGH = 1.0
#: From so many terms on, lines along the largest are tried. They are taken at once if they vary as
#: little as `_SMOOTH`, and in place of many bundles if as little as `_FAIR`.
_MANY_TERMS = 32
_SMOOTH, _FAIR = 0.4, 0.8
#: A pilot understates the variation of heavy-tailed values about so many times.
_UNSEEN_VARIATION = 3.0
_UNKNOWN_WIDTH = 100.0
#: The most design points times terms, over all thresholds; each takes about 40 bytes.
_PLAN_MEMORY = 1 << 25
#: A higher `cost` would give batches too small for matrix products to pay.
_MOST_COST = 1 << 18
#: The density at an end of the support; the driver would take a true zero for a run of misses.
_LOG_IMPOSSIBLE = -1e300
#: Looking a term up in a table, at all of a line's knots and steps, costs so many times as much.
_TABLE_WORK = 4
#: The relative error that the tables leave in a tail, and how many times a misfit may move it.
_TABLE_ERROR, _HAZARD = 1e-5, 10


class LineSampling(Kernel):
    """One replicate is a mean over a scrambled Sobol set of lines, shared among design points."""

    # The driver's own options, read here to size the Sobol sets.
    options = ("n_samples", "rtol")
    gives_density = gives_shares = True
    block_size = least_replicates = _REPLICATES

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        model = self.model = joint_of(problem.model) or node_of(problem.model)
        self.table = table_of(model) if isinstance(model, Joint) else None
        self.whole, self.upper, self.density = problem.model, problem.upper, problem.density
        factor = _spherical_factor(model)
        rank = factor.shape[1]
        rng = np.random.default_rng(problem.pilot_seed)
        self.plans = list(self._plans(problem, factor, Net(rank + 1, MOST_PILOT_LINES, rng), rng))
        most = max(len(plan.bundles) for plan in self.plans)
        lines = self.samples_per_replicate = max(_lines_per_replicate(problem, rank), most)
        self.net = Net(rank + 1, lines, rng)
        self.counts = [allocate(plan.deviations, lines) for plan in self.plans]
        each = 3 if self.table is None else 3 * _TABLE_WORK
        work = lines * (10 + each * model.dim + most / 2 + rank * (model.dim + most) / 400)
        # Thresholds share no work, but batches are sized by `cost` alone.
        self.cost = min(work / 2, _MOST_COST)
        self.cost_per_threshold = work - self.cost

    @staticmethod
    def obstacle(model: Model) -> str | None:
        if (joint := joint_of(model)) is not None:
            if not isinstance(joint.copula, Gaussian):
                return "it needs a Gaussian or t copula"
            if any(law.is_discrete and law.lower < law.upper for law in set(joint.marginals)):
                return "it takes no discrete marginals"
            return None if joint.lower < joint.upper else "it needs a term that is not constant"
        if dependent_of(model) is None:
            return "it needs the sum of one multivariate law"
        return None

    def _event(self, u: float, factor: Floats) -> tuple[AnyEvent, Radius | None]:
        """With the law of the radius, unless the scores are normal."""
        model, table = self.model, self.table
        if isinstance(model, Dependent):
            offsets = model.log_mean - math.log(u)
            return Event(offsets, factor, self.upper, self.density, u), model.radial
        assert table is not None
        event = CopulaEvent(table, factor, u, 1 if self.upper else -1, True, self.density)
        return event, StudentRadius(factor.shape[1], table.df) if table.df < math.inf else None

    def _log_jacobian(self, u: Floats) -> Floats:
        """Log-elliptical lines give the density of the log of the sum."""
        is_in_logs = self.density and self.table is None
        return np.log(np.where(u > 0, u, 1)) if is_in_logs else np.zeros(len(u))

    def _plans(
        self, problem: Problem, factor: Floats, net: Net, rng: np.random.Generator
    ) -> Iterator[Plan]:
        model, rank = self.model, max(factor.shape[1], 1)
        frames = min(max(_FRAME_WORK // rank**3, 1), _FRAME_MEMORY // (len(self.u) * rank**2))
        seed, held = rng.integers(1 << 63, size=2), 0

        @cache
        def plan_at(u: float) -> Plan:
            is_atom = u == model.lower and not self.density and model.log_mass_at_lower != -np.inf
            if not (model.lower < u < model.upper or (is_atom and self.table is not None)):
                certain = not self.density and (u < model.upper) == self.upper
                return Plan([Exact(0.0 if certain else _LOG_IMPOSSIBLE)], np.ones(1), 0.0, 0.0)
            # With one seed for all, a plan does not depend on its place among the others.
            (event, radial), stream = self._event(u, factor), np.random.default_rng(seed)
            plain = None
            if isinstance(event, Event) and _has_many_axes(event, radial):
                tighter = SIMULATION_RTOL / problem.options.get("rtol", SIMULATION_RTOL)
                plain = largest_term_plan(problem, event, tighter, np.random.default_rng(seed))
                if plain is not None and plain.variation < _SMOOTH:
                    return plain
            plan = _best_plan(event, radial, frames, net, stream)
            is_dear = len(plan.bundles) >= _MANY_TERMS / 2
            return plain if plain is not None and is_dear and plain.variation < _FAIR else plan

        def size_at(u: float) -> int:
            """The lines of the largest term hold an axis for each."""
            bundles = plan_at(u).bundles
            return model.dim if isinstance(bundles[0], LargestTerm) else len(bundles)

        def require_memory(numbers: int, thresholds: int) -> None:
            if numbers > _PLAN_MEMORY:
                raise ValueError(
                    f"Line sampling has memory for about {thresholds * _PLAN_MEMORY // numbers} "
                    f"thresholds of this sum at once, not {len(self.u)}; ask for fewer at a time."
                )

        # The least, the middle and the greatest threshold show early if all cannot be held.
        probes = np.sort(self.u)[[0, len(self.u) // 2, -1]].tolist()
        fewest = min(size_at(u) for u in probes)
        require_memory(fewest * model.dim * len(self.u), len(self.u))
        for done, u in enumerate(self.u.tolist(), 1):
            require_memory(held := held + size_at(u) * model.dim, done)
            yield plan_at(u)

    def replicates(self, which: Ints, size: int, rng: np.random.Generator) -> Iterator[Replicates]:
        seed = rng.integers(1 << 63, size=2)
        for row in which:
            # Each threshold gets the same shifts, which makes the estimate smooth in u.
            stream, total = np.random.default_rng(seed), NOTHING
            for bundle, count in zip(self.plans[row].bundles, self.counts[row], strict=True):
                total = total.plus(self._means(bundle, count, self.net.shifts(size, stream)))
            log_jacobian = float(self._log_jacobian(self.u[[row]])[0])
            yield Replicates(total.log_scale - log_jacobian, total.values)

    def _means(self, bundle: Bundle, count: int, shifts: Ints) -> Replicates:
        """The mean over `count` lines under each shift."""
        width = max(len(shifts), self.model.dim)
        step = max(max(_CHUNK // width, 256) // count, 1)
        logs = [
            bundle.log_values(self.net.points(count, shifts[:, first : first + step]))
            for first in range(0, shifts.shape[1], step)
        ]
        log_scale, values = Replicates.from_logs(np.concatenate(logs))
        return Replicates(log_scale, values.reshape(-1, count).mean(axis=1))

    def log_bounds(self) -> tuple[Floats, Floats]:
        lower, upper = super().log_bounds()
        if isinstance(self.model, Joint):
            return (
                (lower, upper) if self.density else marginal_bounds(self.whole, self.u, self.upper)
            )
        if self.upper and not self.density and self.model.radial is None:
            # One term past u is enough, and one past u / d is needed.
            lower = self.model.marginal_logsf(self.u).max(axis=0)
            needed = self.model.marginal_logsf(self.u / self.model.dim)
            upper = np.array([log_sum(column) for column in needed.T])
        return lower, upper

    def log_unseen(self, which: Ints, count: Ints) -> Floats:
        """Allow for one more line of twice the mean, unless the lines hardly vary.

        Sobol points remove the variation of common lines, but not that of lines rarer than one in
        the run, on which a second term comes near the threshold.
        """
        lines = count * self.samples_per_replicate
        plans = [self.plans[row] for row in which]
        log_means, variations = np.array([(plan.log_mean, plan.variation) for plan in plans]).T
        share = np.minimum(1 / lines, _UNSEEN_VARIATION * variations / np.sqrt(lines))
        return np.asarray(log_means + np.log(share) - self._log_jacobian(self.u[which]))

    def log_unaccounted(self) -> float:
        if self.table is None:
            return -math.inf
        logs = [law.log_unaccounted(self.upper) for law in set(self.model.marginals)]
        return math.log(2 * self.model.dim) + max(self.table.log_beyond, *logs)

    def relative_accuracy(self) -> float:
        if self.table is None:
            return 1e-9
        # Next to an end of the support, the tail is a power of a distance that rounding blurs.
        blur = self.model.dim * EPS * np.abs(self.u) * self.table.gauge(self.u)[1]
        inside = (self.u > self.model.lower) & (self.u < self.model.upper)
        return _TABLE_ERROR + _HAZARD * float(self.table.misfit + blur[inside].max(initial=0))


def _has_many_axes(event: Event, radial: Radius | None) -> bool:
    """Whether it is the upper tail of many lognormal terms, none a function of the others."""
    dim, rank = event.factor.shape
    return radial is None and event.upper and not event.density and dim == rank >= _MANY_TERMS


def _best_plan(
    event: AnyEvent, radial: Radius | None, frames: int, net: Net, rng: np.random.Generator
) -> Plan:
    if radial is not None:
        return tuned(ray_bundles(event, radial, frames), net, rng)
    plan = tuned(parallel_bundles(event, frames), net, rng)
    if isinstance(event, CopulaEvent):
        # Nothing is known of how wide a term is across the lines, so the whole allowance is made.
        return plan._replace(variation=plan.variation * _UNKNOWN_WIDTH)
    if not (plan.variation > _ROUGH and plan.log_mean > _LOG_COMMON):
        return plan._replace(variation=plan.variation * _understatement(event, plan))
    # In the body of a sum of many wide terms no direction matters as much as the radius.
    rays = tuned(ray_bundles(event, chi(event.factor.shape[1]), frames), net, rng)
    # A pilot that finds less has missed something, and understates its variation too.
    better = rays.variation < 0.7 * plan.variation and rays.log_mean > plan.log_mean - 0.3
    return rays if better else plan


def _understatement(event: Event, plan: Plan) -> float:
    """A term that is wide across the lines varies mostly on lines too rare for a pilot.

    Its standard deviation over its mean, as a multiple of the usual allowance, says by how much.
    """
    lead = plan.bundles[int(plan.deviations.argmax())]
    assert isinstance(lead, ParallelLines)
    across = np.square(event.factor).sum(axis=1) - np.square(event.factor @ lead.direction)
    return max(math.exp(min(across.max() / 2, 100)) / _UNSEEN_VARIATION, 1)


def _spherical_factor(model: Dependent | Joint) -> Floats:
    """The loadings on a spherical vector; a radial law's sphere has a dimension for each term."""
    if isinstance(model, Joint):
        assert isinstance(model.copula, Gaussian)
        return np.asarray(model.copula.root * model.signs[:, None])
    unused = 0 if model.radial is None else model.dim - model.factor.shape[1]
    return np.pad(model.factor, ((0, 0), (0, unused)))


def _lines_per_replicate(problem: Problem, rank: int) -> int:
    """Larger Sobol sets gain more than more of them do, so their size follows what is asked."""
    most = min(_MOST_LINES, 1 << (_MOST_COORDINATES // (rank + 1)).bit_length() - 1)
    if (samples := problem.options.get("n_samples")) is not None:
        largest = int(np.clip(samples // _REPLICATES, 1, most))
        exact = (size for size in range(largest, largest // 4, -1) if samples % size == 0)
        return next(exact, largest)
    tighter = SIMULATION_RTOL / problem.options.get("rtol", SIMULATION_RTOL)
    if joint_of(problem.model) and rank >= _MANY_BUNDLES:
        tighter *= 2
    return min(1 << round(math.log2(np.clip(_LINES * tighter, 128, most))), most)
