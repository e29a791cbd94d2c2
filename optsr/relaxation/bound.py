"""A proved lower bound on the power, with its certificate."""

import math
from dataclasses import dataclass, field

import numpy as np

from optsr._clock import Deadline, checked_limit
from optsr._inputs import instance
from optsr._machine import one_thread
from optsr.model.form import Form, constraint_form
from optsr.model.problem import Problem
from optsr.relaxation.certificate import certified_power, impossible_constraint, strongest_proof
from optsr.relaxation.structured import Relaxation, relax
from optsr.relaxation.tree import Tree

VERIFY_SLACK_DB = 1e-5


@dataclass(frozen=True, eq=False)
class Bound:
    """No feasible design, by any method, needs less than `power_dbm`.

    Attributes:
        power_dbm: The bound; infinite where the problem is proved infeasible.
        mu: The certificate's multiplier for each constraint, in watts.
        d: (Nr,) its multiplier for each element; 0 for an element that no receiver hears.
        converged: False if the relaxation was left early. The bound then holds but may be loose.
        runtime_s: The time that it took.
        problem: The problem that it was computed for.
        tree: The rest of the certificate, where `certify` branched.
    """

    power_dbm: float
    mu: np.ndarray = field(repr=False)
    d: np.ndarray = field(repr=False)
    converged: bool
    runtime_s: float
    problem: Problem = field(repr=False)
    tree: Tree | None = field(default=None, repr=False)

    @property
    def infeasible(self) -> bool:
        return self.power_dbm == math.inf

    def verify(self, problem: Problem) -> bool:
        """Whether the certificate, recomputed on `problem` with no solver, proves `power_dbm`."""
        instance("problem", problem, Problem)
        with one_thread():
            return bool(proved_dbm(problem, self.mu, self.d, self.tree) >= self.power_dbm - VERIFY_SLACK_DB)


def proved_dbm(problem: Problem, mu: np.ndarray, d: np.ndarray, tree: Tree | None = None) -> float:
    """The power that a certificate in the problem's own units proves."""
    form = constraint_form(problem)
    if d.shape != form.live.shape:
        return -math.inf
    power = certified_power(form, mu / form.unit_w, d[form.live] * form.element_scale**2)
    return form.power_dbm(max(power, tree.proved_power(form)) if tree else power)


def as_bound(problem: Problem, form: Form, relaxation: Relaxation, runtime_s: float) -> Bound:
    """Fit a relaxation's multipliers to the exact `form`, and report what they prove in the problem's units."""
    form_mu, form_d = relaxation.mu, relaxation.d
    if impossible_constraint(form) is None:
        _, form_mu, form_d = strongest_proof(form, form_mu, form_d)
    mu, d = form_mu * form.unit_w, np.zeros(len(form.live))
    d[form.live] = form_d / form.element_scale**2
    return Bound(proved_dbm(problem, mu, d), mu, d, relaxation.converged, runtime_s, problem)


def lower_bound(problem: Problem, *, time_limit_s: float | None = None) -> Bound:
    """Bound the least power from below, by the semidefinite relaxation in w and φ jointly."""
    instance("problem", problem, Problem)
    with one_thread():
        deadline = Deadline(checked_limit(time_limit_s))
        form = constraint_form(problem)
        return as_bound(problem, form, relax(form.rounded(), deadline), deadline.elapsed_s)
