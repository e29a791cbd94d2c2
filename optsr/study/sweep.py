"""`sweep`: solvers and systems over settings and channel realizations."""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from optsr._clock import checked_certify_s, checked_limit
from optsr._inputs import InputError, integer
from optsr._machine import checked_jobs, environment
from optsr._progress import progress_bar
from optsr.model.assumptions import ASSUMPTIONS
from optsr.model.problem import Problem
from optsr.model.scenario import Scenario
from optsr.report.sweep import Sweep
from optsr.solvers.run import Solvers, labelled
from optsr.storage.sweep_folder import SweepFolder, in_order, run_key
from optsr.study.plan import Plan, checked_vary, distinct
from optsr.study.workers import run_locally, run_on_cluster


def sweep(
    scenario: Scenario | Sequence[Problem],
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    systems: Sequence[str] | None = None,
    solvers: Solvers = "joint-sdr",
    trials: int | None = None,
    seed: int = 0,
    bound: bool = False,
    certify_s: float | None = None,
    time_limit_s: float | None = None,
    out: str | Path | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: bool | None = None,
) -> Sweep:
    """Run every solver on every system, at every combination of the varied settings, on the same channels.

    Args:
        scenario: A `Scenario`, or stored realizations as from `load(..., realization="all")`.
        vary: The values of each setting to vary. With stored realizations, only targets can vary.
        systems: By default, the scenario's own.
        solvers: As in `compare`.
        trials: Realizations at each point: by default 300, or all that are stored.
        seed: With the trial's number, it decides the channels and the solvers' starts.
        bound: Whether to compute the global bound and the gaps.
        certify_s: Seconds for `certify` to raise each bound, on one worker. It implies `bound`.
        time_limit_s: For each run.
        out: A folder for `results.csv`, `summary.csv` and `study.json`. The same call on it again resumes.
        jobs: Worker processes; by default one for each core. With 1 it runs in this process.
        cluster: The address of a Dask scheduler, to run there instead.
        progress: Whether to show progress and the time left; by default only on a terminal.
    """
    sources, trials = _sources(scenario, trials)
    if not isinstance(bound, bool):
        raise InputError(f"bound is {bound!r}; expected true or false")
    if systems is None and len({source.system for source in sources}) > 1:
        raise InputError("the problems are of different systems; name those to run in systems")
    systems = [sources[0].system] if systems is None else [systems] if isinstance(systems, str) else systems
    plan = Plan(
        sources,
        checked_vary({} if vary is None else vary, sources[0]),
        distinct("systems", systems),
        labelled(solvers),
        trials,
        integer("seed", seed, 0),
        bound or certify_s is not None,
        checked_limit(time_limit_s),
        checked_certify_s(certify_s),
    )
    jobs = checked_jobs(jobs)
    settings = plan.settings()
    with contextlib.ExitStack() as stack:
        folder = None if out is None else stack.enter_context(SweepFolder(Path(out), settings))
        rows = list(folder.kept_rows) if folder else []
        tasks = plan.tasks(done={run_key(row) for row in rows})
        bar = stack.enter_context(progress_bar(progress, plan.n_runs, "sweep", "runs", done=len(rows)))
        if len(rows) < plan.n_runs:
            for finished in run_on_cluster(tasks, cluster) if cluster else run_locally(tasks, jobs):
                if folder:
                    folder.append(finished)
                rows += finished
                bar.update(len(finished))
        result = Sweep(in_order(rows, settings), settings, dict(environment()))
        if folder:
            folder.finish(result)
    return result


def _sources(scenario: Any, trials: int | None) -> tuple[Any, int]:
    if isinstance(scenario, Scenario):
        return [scenario], 300 if trials is None else integer("trials", trials)
    if not isinstance(scenario, Sequence) or not scenario or not all(isinstance(item, Problem) for item in scenario):
        raise InputError(f"scenario is a {type(scenario).__name__}; expected an optsr.Scenario or a list of Problems")
    count = len(scenario) if trials is None else integer("trials", trials, 1, len(scenario))
    for name in ASSUMPTIONS:
        if len({getattr(problem, name) for problem in scenario[:count]}) > 1:
            raise InputError(f"the problems differ in {name}; give all the same one, and list the values in vary")
    return scenario[:count], count
