"""`sweep`: solvers and systems over settings and channel realizations."""

import contextlib
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from optsr._clock import checked_certify_s, checked_limit
from optsr._environment import environment, overall
from optsr._inputs import InputError, integer
from optsr._machine import checked_jobs
from optsr._progress import progress_bar
from optsr._version import __version__
from optsr.model.assumptions import ASSUMPTIONS
from optsr.model.problem import Problem
from optsr.model.scenario import Scenario
from optsr.report.sweep import Sweep
from optsr.solvers.run import Solvers, labelled
from optsr.storage.sweep_folder import SweepFolder
from optsr.storage.sweep_record import Settings
from optsr.storage.sweep_rows import RowFormat
from optsr.study.cluster import run_on_cluster
from optsr.study.plan import Plan, checked_vary, distinct
from optsr.study.task import known_bounds, on_one_bound
from optsr.study.workers import run_locally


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
        out: A folder for `results.csv`, `summary.csv` and `study.json`. The same call on it again resumes, and one
            with more trials, solvers, systems or values runs only what is new.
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
    jobs, settings = checked_jobs(jobs), plan.settings()
    if out is None:
        return _completed(plan, settings, None, jobs, cluster, progress)
    with SweepFolder(Path(out), settings, plan.shares_scenario) as folder:
        try:
            folder.finish(result := _completed(plan, settings, folder, jobs, cluster, progress))
        except InputError as error:
            raise InputError(f"{error}; {resuming_note(out)}") from error
    return result


def resuming_note(out: str | Path) -> str:
    return f"the finished runs are in {out}, and the same command resumes"


def _completed(
    plan: Plan, settings: Settings, folder: SweepFolder | None, jobs: int, cluster: str | None, progress: bool | None
) -> Sweep:
    rows, environments = (list(folder.kept_rows), list(folder.environments)) if folder else ([], [])
    if len(rows) < plan.n_runs:
        _warn_of_other_releases(environments)
        tasks, bounds = plan.tasks(list(rows)), known_bounds(rows)
        with (
            progress_bar(progress, plan.n_runs, "sweep", "runs", done=len(rows)) as bar,
            contextlib.closing(run_on_cluster(tasks, cluster) if cluster else run_locally(tasks, jobs)) as results,
        ):
            for finished, made_in in results:
                finished = [on_one_bound(row, bounds) for row in finished] if plan.certify_s else finished
                if made_in and made_in not in environments:
                    environments.append(made_in)
                if folder:
                    folder.append(finished, environments)
                rows += finished
                bar.update(len(finished))
    return Sweep(RowFormat(settings).in_order(rows), settings, overall(environments or [environment()]))


def _warn_of_other_releases(environments: list[dict[str, str]]) -> None:
    if others := sorted({found.get("optsr", __version__) for found in environments} - {__version__}):
        warnings.warn(
            f"the earlier rows are kept, but optsr {' and '.join(others)} made them, whose solvers and bounds may "
            f"differ from those of {__version__}; use another folder for a study of one release",
            stacklevel=4,
        )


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
