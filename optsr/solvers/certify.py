"""`certify`: close the gap between the best design and the bound."""

import contextlib
import math
import signal
import threading
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from optsr._clock import Deadline, checked_limit
from optsr._inputs import instance, integer, number
from optsr._machine import one_thread
from optsr._progress import progress_bar
from optsr.model.problem import Problem
from optsr.model.units import dbm_to_watts, from_db
from optsr.relaxation.branching import Search
from optsr.relaxation.cone import complex_normal, hermitian_root
from optsr.relaxation.structured import Relaxation
from optsr.relaxation.tree import LARGEST_TO_BRANCH
from optsr.solvers.base import Best, Job, Shared
from optsr.solvers.joint_sdr import JointSDR
from optsr.solvers.lagrangian import STIFF, Descents, Landscape
from optsr.solvers.race import settle
from optsr.solvers.result import Result, Status
from optsr.solvers.run import checked_start, run_built_in, warm_up, with_bound

_MAX_NODES = 1_000_000


def certify(
    problem: Problem,
    gap_db: float = 0.01,
    time_limit_s: float | None = 120,
    *,
    seed: int = 0,
    start: Any = None,
    progress: bool | None = None,
) -> Result:
    """Branch and bound from `joint-sdr`'s design, until the gap is proved to be at most `gap_db`.

    At the time limit, and on Ctrl-C, it returns its best design and the bound proved so far. With more than 64
    antennas and elements together it does not branch, and returns the root's bound with the status "too large".

    Args:
        problem: What to solve.
        gap_db: The wanted gap, at least 0.0005 dB.
        time_limit_s: None for no limit.
        seed: For `joint-sdr` and for the designs drawn at the nodes.
        start: An earlier design, as in `solve`.
        progress: Whether to show the gap closing; by default only on a terminal.
    """
    instance("problem", problem, Problem)
    gap_db, limit_s, seed = number("gap_db", gap_db, 5e-4, 100), checked_limit(time_limit_s), integer("seed", seed, 0)
    shared, point = Shared(problem), checked_start(problem, start)
    deadline = Deadline(limit_s)
    with _stop_on_interrupt(deadline):
        warm_up(JointSDR, problem.phase_bits is not None)
        with one_thread():
            deadline.restart(shared.form_s)
            form, history = shared.exact, defaultdict[str, list[float]](list)
            job = Job(shared, np.random.default_rng(seed), deadline, form.from_problem(*point) if point else None)
            design = run_built_in(JointSDR(), job).point
            (root, bound), best = shared.latest or shared.relaxation(deadline), Best(form)
            if design:
                best.offer(*form.from_problem(*design))
            search = Search(form, dbm_to_watts(bound.power_dbm) / form.unit_w, deadline)
            status = _close_gap(search, best, root, job, gap_db, history, progress)

    bound = replace(bound, runtime_s=deadline.elapsed_s)
    if search.n_nodes:
        closed = status in (Status.CONVERGED, Status.INFEASIBLE)
        bound = replace(bound, power_dbm=form.power_dbm(search.power), tree=search.tree(), converged=closed, failure="")
    note = f"{search.n_nodes} nodes" if search.n_nodes else "the root's bound"
    if status is Status.TOO_LARGE:
        note += f"; too large to branch, with more than {LARGEST_TO_BRANCH} antennas and elements together"
    w, phi = (
        form.to_problem(form.tight(*best.point), best.point[1]) if best.point and best.efficiency > 0 else (None, None)
    )
    arrays = {name: np.array(values, float) for name, values in history.items()}
    return with_bound(Result("certify", problem, w, phi, status, bound.runtime_s, arrays, note), bound)


def _close_gap(
    search: Search,
    best: Best,
    root: Relaxation,
    job: Job,
    gap_db: float,
    history: dict[str, list[float]],
    progress: bool | None,
) -> Status:
    form, landscape = best.form, None
    with progress_bar(progress, None, "certify", "nodes") as bar:
        while True:
            state = {"power_dbm": best.power_dbm, "bound_dbm": form.power_dbm(search.power), "nodes": search.n_nodes}
            for name, value in (state | {"time_s": job.deadline.elapsed_s}).items():
                history[name].append(value)
            bar.set_postfix_str(f"gap {state['power_dbm'] - state['bound_dbm']:.4f} dB", refresh=False)
            bar.update(search.n_nodes - bar.n)
            # A hair inside the wanted gap, so that rounding cannot push the reported one past it.
            cutoff = 1 / best.efficiency / from_db(gap_db - 1e-6) if best.efficiency > 0 else math.inf
            if (status := _stop_reason(search, cutoff, job.deadline)) is not None:
                return status
            if form.n_antennas + form.n_elements > LARGEST_TO_BRANCH:
                return Status.TOO_LARGE
            landscape = landscape or Landscape(form.continuous(), root)
            for X in search.step(cutoff):
                _try_designs(X, best, landscape, job, refine=job.rng.random() < 4 / math.sqrt(search.n_nodes))


def _stop_reason(search: Search, cutoff: float, deadline: Deadline) -> Status | None:
    if search.power >= cutoff:
        return Status.INFEASIBLE if cutoff == math.inf else Status.CONVERGED
    if deadline.passed:
        return Status.INTERRUPTED if deadline.cancelled else Status.TIME_LIMIT
    return Status.ITERATION_LIMIT if search.stuck or search.n_nodes >= _MAX_NODES else None


def _try_designs(X: np.ndarray, best: Best, landscape: Landscape, job: Job, refine: bool) -> None:
    """Round samples of a node's relaxed solution, and refine the best if asked or if it is close."""
    form, found = best.form, Best(best.form)
    w, s = np.hsplit(complex_normal(job.rng, 16, len(X)) @ hermitian_root(X).T, [form.n_antennas])
    found.offer(w, form.phases_of(w, s))
    if found.point and (best.offer(*found.point) or refine):
        w, phi = found.point
        settle(Descents(landscape, w[None], phi[None], not form.n_levels, STIFF), best, job.deadline, laps=2)


@contextlib.contextmanager
def _stop_on_interrupt(deadline: Deadline) -> Iterator[None]:
    """Make the first Ctrl-C end the search at a point where its state is whole. A second one acts as usual."""
    previous = signal.getsignal(signal.SIGINT)
    if previous is None or threading.current_thread() is not threading.main_thread():
        yield
        return

    def cancel(*_: object) -> None:
        deadline.cancelled = True
        signal.signal(signal.SIGINT, previous)

    signal.signal(signal.SIGINT, cancel)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
