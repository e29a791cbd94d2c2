"""`compare`: several solvers, one problem, one checker and one bound."""

from typing import Any

from optsr._clock import checked_limit
from optsr._inputs import instance, integer
from optsr._machine import environment
from optsr._progress import progress_bar
from optsr.model.problem import Problem
from optsr.report.comparison import Comparison
from optsr.solvers.base import Shared
from optsr.solvers.run import BUILT_IN, Solvers, checked_start, labelled, run, with_bound


def compare(
    problem: Problem,
    solvers: Solvers | None = None,
    *,
    seed: int = 0,
    time_limit_s: float | None = None,
    starts: int | None = None,
    start: Any = None,
    progress: bool | None = None,
) -> Comparison:
    """Run each solver as `solve` would, and measure its gap to the global bound.

    Args:
        problem: What to solve.
        solvers: Names, configured objects, functions or `Design`s; in a dict, the keys label them. By default,
            "pbcd", "sdr", "sca" and "joint-sdr".
        seed: Given to each solver, so a row does not depend on the others.
        time_limit_s: For each solver.
        starts: The number of starts of each built-in solver.
        start: An earlier design for the built-in solvers to go on from.
        progress: Whether to show progress; by default only on a terminal.
    """
    instance("problem", problem, Problem)
    methods = labelled(list(BUILT_IN) if solvers is None else solvers, starts)
    options = integer("seed", seed, 0), checked_limit(time_limit_s), checked_start(problem, start)
    shared, results = Shared(problem), {}
    with progress_bar(progress, len(methods), "compare", "solvers") as bar:
        for label, method in methods.items():
            bar.set_postfix_str(label)
            results[label] = run(shared, label, method, *options)
            bar.update()
        results = {label: with_bound(result, shared.bound) for label, result in results.items()}
    return Comparison(problem, results, shared.bound, dict(environment()))
