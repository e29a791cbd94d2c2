"""Raise the bound by branch and bound, and lower the best design, until they meet."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from optsr._clock import Deadline
from optsr._machine import one_thread
from optsr._progress import progress_bar
from optsr.branching.angles.rule import AngleRule
from optsr.branching.elements.rule import ElementRule
from optsr.branching.elements.tree import LARGEST_TO_BRANCH
from optsr.branching.pool import Pool
from optsr.branching.search import Aim, Child, Leaf, Rule, Search
from optsr.model.units import dbm_to_watts, from_db
from optsr.solvers.base import Best, Job, Point, Shared
from optsr.solvers.joint_sdr import JointSDR
from optsr.solvers.lagrangian import Landscape
from optsr.solvers.refinement import refine
from optsr.solvers.result import Result, Status
from optsr.solvers.run import joined, run_built_in, warm_up, with_bound
from optsr.solvers.splitting import Order, Splitter

_MOST_BYTES = 5e8  # in the leaves of one search; its tree then also fits the limit on a file's arrays
_LEADER_SHARE = 2  # of two searches, the one with the higher bound gets this many times the other's work
_NEW_BASIN_DB = 0.01  # a continuous design that gains this much is worth a new search of the levels


def close_gap(
    shared: Shared, gap_db: float, deadline: Deadline, seed: int, start: Point | None, jobs: int, progress: bool | None
) -> Result:
    """`certify` on checked arguments. It restarts the `deadline` once all is compiled."""
    warm_up(JointSDR, shared.problem.phase_bits is not None)
    with one_thread():
        deadline.restart(shared.form_s)
        job = Job(shared, np.random.default_rng(seed), deadline, shared.exact.from_problem(*start) if start else None)
        closing = _Closing(job, gap_db)
        return closing.result(closing.run(seed, jobs, progress))


@dataclass(frozen=True)
class _Front:
    """A search, and the best design that its regions hold. The angles' regions ignore the levels of b-bit phases."""

    search: Search
    best: Best

    @property
    def incumbent(self) -> float:
        return 1 / self.best.efficiency if self.best.efficiency > 0 else math.inf


class _Closing:
    def __init__(self, job: Job, gap_db: float) -> None:
        self._job, self._form, self._best = job, job.shared.exact, Best(job.shared.exact)
        self._allowed = from_db(gap_db - 1e-6)  # a hair inside, so that rounding cannot push the reported gap past it
        self._run_joint_sdr(job.start)
        self._root, self._bound = job.shared.latest or job.shared.relaxation(job.deadline)
        self._root_power = dbm_to_watts(self._bound.power_dbm) / self._form.unit_w
        self._fronts: list[_Front] = []
        self._history = defaultdict[str, list[float]](list)

    def run(self, seed: int, jobs: int, progress: bool | None) -> Status:
        self._record()
        if status := self._stop_reason():
            return status
        landscape = Landscape(self._form.continuous(), self._root)
        self._open_fronts(landscape)
        splitter = Splitter([(front.search.rule, front.best.form) for front in self._fronts], landscape, seed)
        with Pool(splitter, jobs) as pool, progress_bar(progress, None, "certify", "nodes") as bar:
            while not (status := self._stop_reason()):
                leader = self._leader
                going = [front for front in self._fronts if self._can_gain(front)]
                if not going:
                    return Status.STALLED
                if not (going := [front for front in going if front.search.stored_bytes < _MOST_BYTES]):
                    return Status.ITERATION_LIMIT
                front = min(going, key=lambda one: one.search.work / (_LEADER_SHARE if one is leader else 1))
                front.search.advance(front.incumbent / self._allowed, partial(self._split, front, pool))
                self._record()
                bar.set_postfix_str(f"gap {self._best.power_dbm - self._form.power_dbm(self._power):.4f} dB", False)
                bar.update(self._n_nodes - bar.n)
        return status

    def result(self, status: Status) -> Result:
        form, best = self._form, self._best
        bound, note = self._bound, "the root's bound"
        if self._power > self._root_power:
            search, closed = self._leader.search, status in (Status.CONVERGED, Status.INFEASIBLE)
            bound = replace(
                bound, power_dbm=form.power_dbm(search.power), tree=search.tree(), converged=closed, failure=""
            )
            note = f"{search.n_nodes} nodes, on {search.rule.name}"
        remarks = {Status.STALLED: "more branching cannot raise the bound", Status.ITERATION_LIMIT: "its tree is full"}
        bound = replace(bound, runtime_s=self._job.deadline.elapsed_s)
        has_design = best.point is not None and best.efficiency > 0
        w, phi = form.to_problem(form.tight(*best.point), best.point[1]) if best.point and has_design else (None, None)
        history = {name: np.array(values, float) for name, values in self._history.items()}
        note = joined(note, remarks.get(status, ""))
        return with_bound(Result("certify", bound.problem, w, phi, status, bound.runtime_s, history, note), bound)

    def _run_joint_sdr(self, start: Point | None) -> None:
        if design := run_built_in(JointSDR(), replace(self._job, start=start)).point:
            self._best.offer(*self._form.from_problem(*design))

    def _open_fronts(self, landscape: Landscape) -> None:
        form, job, smooth = self._form, self._job, self._best
        if form.n_levels and form.n_elements:
            smooth = Best(landscape.form)
            refine(smooth, self._root, landscape, JointSDR.starts, self._best.point, job.rng, job.deadline)
        rules: list[tuple[Rule, Best]] = [(AngleRule(smooth.form, self._root), smooth)]
        if form.n_antennas + form.n_elements <= LARGEST_TO_BRANCH:
            rules.append((ElementRule(form), self._best))
        self._fronts = [_Front(Search(rule, self._root_power), best) for rule, best in rules]

    def _split(self, front: _Front, pool: Pool, leaves: Sequence[Leaf]) -> Iterator[tuple[Any, list[Child]]]:
        deadline, number, before_dbm = self._job.deadline, self._fronts.index(front), front.best.power_dbm
        aims = [Aim(leaf.power, front.incumbent / self._allowed, front.incumbent) for leaf in leaves]
        ends_at = time.time() + deadline.left_s
        orders = [Order(number, leaf.node, leaf.plan, aim, ends_at) for leaf, aim in zip(leaves, aims, strict=True)]
        for split, children, design in pool.map(orders, lambda: deadline.passed):
            if design:
                front.best.offer(*design)
            yield split, children
        if front.best is not self._best and front.best.point and front.best.power_dbm < before_dbm - _NEW_BASIN_DB:
            self._run_joint_sdr((front.best.point[0], self._form.nearest_phases(front.best.point[1])))

    def _can_gain(self, front: _Front) -> bool:
        return not front.search.stalled and front.search.power < front.incumbent / self._allowed

    @property
    def _leader(self) -> _Front:
        return max(self._fronts, key=lambda front: front.search.power)

    @property
    def _power(self) -> float:
        return self._leader.search.power if self._fronts else self._root_power

    @property
    def _n_nodes(self) -> int:
        return sum(front.search.n_nodes for front in self._fronts)

    def _record(self) -> None:
        state = {"power_dbm": self._best.power_dbm, "bound_dbm": self._form.power_dbm(self._power)}
        for name, value in (state | {"nodes": self._n_nodes, "time_s": self._job.deadline.elapsed_s}).items():
            self._history[name].append(value)

    def _stop_reason(self) -> Status | None:
        deadline = self._job.deadline
        if self._power == math.inf:
            return Status.INFEASIBLE
        if self._power * self._allowed * self._best.efficiency >= 1:
            return Status.CONVERGED
        return (Status.INTERRUPTED if deadline.cancelled else Status.TIME_LIMIT) if deadline.passed else None
