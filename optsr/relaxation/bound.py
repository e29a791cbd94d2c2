"""A proved lower bound on the power, with its certificate."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from optsr._clock import Deadline, checked_limit
from optsr._inputs import instance
from optsr._machine import one_thread
from optsr.model.causes import infeasibility_cause
from optsr.model.form import Form, constraint_form
from optsr.model.problem import Problem
from optsr.model.scenario import Scenario
from optsr.relaxation.certificate import Proof, certified_power, impossible_constraint, lone_proof, strongest_proof
from optsr.relaxation.plain_certificate import plain_power
from optsr.relaxation.structured import Relaxation, Stop, relax

VERIFY_SLACK_DB = 1e-5
_REFIT_LOSS = 1e-4


class Branches(Protocol):
    """What a bound needs of `branching.tree.Tree`."""

    prefix: ClassVar[str]
    format_version: ClassVar[int]

    @property
    def n_leaves(self) -> int: ...

    def proved_power(self, form: Form, progress: bool | None = False) -> float | None: ...


@dataclass(frozen=True, eq=False)
class Bound:
    """No feasible design, by any method, needs less than `power_dbm`.

    Attributes:
        power_dbm: The bound; infinite where the problem is proved infeasible.
        mu: The certificate's multiplier for each constraint, in watts.
        d: (Nr,) its multiplier for each element; 0 for an element that no receiver hears.
        converged: False if the relaxation was left early, or failed. The bound then holds but may be loose.
        runtime_s: The time that it took.
        problem: The problem that it was computed for.
        tree: The rest of the certificate, where `certify` branched.
        failure: Why the relaxation failed; empty if it converged, or was only stopped.
    """

    power_dbm: float
    mu: np.ndarray = field(repr=False)
    d: np.ndarray = field(repr=False)
    converged: bool
    runtime_s: float
    problem: Problem = field(repr=False)
    tree: Branches | None = field(default=None, repr=False)
    failure: str = ""

    @property
    def infeasible(self) -> bool:
        return self.power_dbm == math.inf

    def verify(self, problem: Problem) -> bool:
        """Whether the certificate, recomputed on `problem` with no solver, proves `power_dbm`."""
        instance("problem", problem, Problem)
        return recheck(self, problem).holds


class Recheck(NamedTuple):
    proved_dbm: float
    holds: bool
    covers: bool  # whether it has a tree whose leaves hold every design


def recheck(bound: Bound, problem: Problem, progress: bool | None = False) -> Recheck:
    """What its certificate proves on `problem`."""
    with one_thread():
        form = constraint_form(problem)
        powers = [_root_power(form, bound.mu, bound.d, way) for way in (certified_power, plain_power)]
        by_tree = bound.tree.proved_power(form, progress) if bound.tree and bound.d.shape == form.live.shape else None
    proved_dbm = form.power_dbm(max(*powers, by_tree or 0.0))
    return Recheck(proved_dbm, bool(proved_dbm >= bound.power_dbm - VERIFY_SLACK_DB), by_tree is not None)


def fits_format_1(bound: Bound) -> bool:
    """Whether a release that knows only format 1 would verify its certificate, and describe it rightly."""
    if bound.failure or (bound.tree and bound.tree.format_version > 1):
        return False
    form = constraint_form(bound.problem)
    plain, steep = (form.power_dbm(_root_power(form, bound.mu, bound.d, way)) for way in (plain_power, certified_power))
    return plain >= steep - VERIFY_SLACK_DB / 2


def _root_power(form: Form, mu: np.ndarray, d: np.ndarray, evaluate: Callable[..., float]) -> float:
    return evaluate(form, mu / form.unit_w, d[form.live] * form.element_scale**2) if d.shape == form.live.shape else 0.0


def solve_bound(problem: Problem, exact: Form, rounded: Form, deadline: Deadline) -> tuple[Relaxation, Bound]:
    """Relax the `rounded` form, so that no result depends on the channels' units, and prove it on the `exact` one."""
    relaxation = relax(rounded, deadline)
    proof = _refitted(exact, relaxation)
    # Channels that are parallel to within the rounding make the two forms differ.
    if relaxation.stop.failed or not math.isclose(proof.power, relaxation.power, rel_tol=_REFIT_LOSS):
        again = relax(exact, deadline, factored=False)
        if again.power >= proof.power * (1 - _REFIT_LOSS):
            relaxation, proof = again, _refitted(exact, again)
        elif not relaxation.stop.failed:
            relaxation = replace(relaxation, stop=again.stop)
    mu, d = proof.mu * exact.unit_w, np.zeros(len(exact.live))
    d[exact.live] = proof.d / exact.element_scale**2
    power = _root_power(exact, mu, d, certified_power)  # from the numbers that are saved
    stop = relaxation.stop if power >= proof.power * (1 - _REFIT_LOSS) else Stop.UNPROVED
    power_dbm, converged, failure = exact.power_dbm(power), stop is Stop.SOLVED, stop.value if stop.failed else ""
    return relaxation, Bound(power_dbm, mu, d, converged, deadline.elapsed_s, problem, failure=failure)


def _refitted(form: Form, relaxation: Relaxation) -> Proof:
    """What the multipliers prove on `form`, or what one constraint proves by itself if that is more."""
    if impossible_constraint(form) is not None:
        return lone_proof(form)
    proof = strongest_proof(form, form.constraints, relaxation.mu, relaxation.d, relaxation.power * (1 - 1e-6))
    return proof if proof.power * form.reach().min() >= 1 else max(proof, lone_proof(form), key=lambda one: one.power)


def remark(bound: Bound) -> str:
    """What a reader must know beside its value: why nothing is feasible, or that its relaxation failed."""
    if bound.infeasible:
        return infeasibility_cause(bound.problem, by_phases=bound.tree is not None)
    return f"the relaxation failed, as {bound.failure}" if bound.failure else ""


def lower_bound(problem: Problem, *, time_limit_s: float | None = None) -> Bound:
    """Bound the least power from below, by the semidefinite relaxation in w and φ jointly."""
    instance("problem", problem, Problem)
    limit_s = checked_limit(time_limit_s)
    with one_thread():
        warm_up_relaxation()
        deadline = Deadline(limit_s)
        form = constraint_form(problem)
        return solve_bound(problem, form, form.rounded(), deadline)[1]


@functools.cache
def warm_up_relaxation() -> None:
    """Compile its kernels off the clock."""
    relax(constraint_form(Scenario(n_antennas=2, n_elements=4, n_prs=1).draw()))
