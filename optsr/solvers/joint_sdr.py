"""Samples of the joint relaxation, refined locally."""

import math
from dataclasses import dataclass
from typing import ClassVar

from optsr.relaxation.structured import Relaxation
from optsr.solvers.base import Best, Job, Outcome, Solver
from optsr.solvers.lagrangian import Descent, Landscape, race
from optsr.solvers.levels import search_levels
from optsr.solvers.result import Status

_HEAT = 24  # starts in one race; later races leave the earlier ones as they were
_CLOSED = 1e-4  # a relative gap at which no other start could matter


@dataclass(frozen=True, kw_only=True)
class JointSDR(Solver):
    """Solve the relaxation in w and φ together, draw designs from it, and refine them by an augmented Lagrangian.

    Args:
        starts: How many samples are refined. They race in heats of 24, and poor ones are dropped early.
    """

    name: ClassVar[str] = "joint-sdr"
    starts: int = _HEAT

    def _run(self, job: Job) -> Outcome:
        relaxation = job.shared.relaxation(job.deadline)
        # The relaxation is of the rounded form, so only the bound on the exact one may call it infeasible.
        if relaxation.power == math.inf and job.shared.bound.infeasible:
            return Outcome(None, Status.INFEASIBLE)
        landscape = Landscape(job.form.continuous(), relaxation.mu, relaxation.d)
        smooth, stepped = Best(landscape.form), Best(job.form)
        best = stepped if job.form.n_levels else smooth
        # Its own stream keeps the continuous designs the same as without levels.
        level_rng = job.rng.spawn(1)[0]
        history, leaders = [], []
        for done in range(0, self.starts, _HEAT):
            if smooth.efficiency * relaxation.power < 1 - _CLOSED or best is stepped:
                descents = _draw(job, relaxation, landscape, min(_HEAT, self.starts - done))
                if job.start and not done:
                    descents.append(Descent(landscape, *job.start))
                smooth.offer(*descents[0].point)
                ranking = race(descents, smooth, job.deadline)
                leaders.append(ranking[0])
                if best is stepped:
                    assert smooth.point is not None
                    search_levels(stepped, smooth.point, ranking, level_rng, job.deadline)
                history.append(best.power_dbm)
            if job.deadline.passed:
                return Outcome(best.point, Status.TIME_LIMIT, {"power_dbm": history})
        settled = min(leaders, key=lambda descent: descent.estimate).settled
        return Outcome(best.point, Status.CONVERGED if settled else Status.ITERATION_LIMIT, {"power_dbm": history})


def _draw(job: Job, relaxation: Relaxation, landscape: Landscape, count: int) -> list[Descent]:
    # Every sample runs. Choosing among more of them by their rounded power favours one basin, and ends higher.
    w, s = relaxation.sample(job.rng, count)
    return [Descent(landscape, *start) for start in zip(w, landscape.form.phases_of(w, s), strict=True)]
