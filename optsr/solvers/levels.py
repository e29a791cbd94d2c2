"""From continuous designs to good b-bit ones."""

import copy
import math

import numpy as np

from optsr._clock import Deadline
from optsr.model.form import Form
from optsr.relaxation.structured import relax
from optsr.solvers.base import Best, Point
from optsr.solvers.lagrangian import Descent, Landscape, race

_SMALL = 64  # elements, up to which the choice of each level matters
_MOVES_TRIED = 24


def search_levels(
    best: Best, continuous: Point, ranking: list[Descent], rng: np.random.Generator, deadline: Deadline
) -> None:
    """Offer `best` the rounded continuous design with its best w, and then whatever a local search finds."""
    form = best.form
    solve_beam(best, continuous[0], form.nearest_phases(continuous[1]), rng, deadline)
    if not form.n_elements:
        return
    for rank, descent in enumerate(ranking[: 24 if form.n_elements <= _SMALL else 6]):
        if deadline.passed:
            return
        # The starts often meet in one optimum. Turning the whole surface makes each round differently.
        turn = np.exp(2j * math.pi / form.n_levels * rng.uniform(-0.5, 0.5)) if rank > 1 else 1
        found = Best(form)
        diver = _dive(form, copy.copy(descent), turn, deadline)
        _sweep(found, diver, deadline)
        # On a large surface single moves gain little, so only a leader is worth them.
        if found.point and (form.n_elements <= _SMALL or found.efficiency > best.efficiency):
            _climb(found, diver, deadline)
            best.offer(*found.point)
    if best.point:
        solve_beam(best, *best.point, rng, deadline)


def solve_beam(best: Best, w: np.ndarray, phi: np.ndarray, rng: np.random.Generator, deadline: Deadline) -> None:
    """Offer `best` the best w for fixed phases, found from `w` and from samples of the relaxation in w."""
    best.offer(w, phi)
    form = best.form.with_phases(phi)
    relaxation = relax(form, deadline)
    if relaxation.power == math.inf or form.n_antennas == 1:
        return
    samples, none = relaxation.sample(rng, 23)[0], np.zeros(0, complex)
    landscape, beams = Landscape(form, relaxation.mu, relaxation.d), Best(form)
    race([Descent(landscape, start, none) for start in (w, *samples)], beams, deadline)
    if beams.point:
        best.offer(beams.point[0], phi)


def _dive(form: Form, descent: Descent, turn: complex, deadline: Deadline) -> Descent:
    """Fix the phases nearest to a level, let the others make up for it, and repeat until none is free."""
    free = np.ones(form.n_elements, bool)
    phi = descent.point[1] * turn
    while free.any():
        rounded = form.nearest_phases(phi)
        distance = np.where(free, np.abs(rounded - phi), np.inf)
        free[np.argsort(distance, kind="stable")[: math.ceil(0.35 * free.sum())]] = False
        descent.restart(np.where(free, phi, rounded), free)
        descent.run(2, deadline)
        phi = descent.point[1]
    return descent


def _shares(form: Form, w: np.ndarray) -> np.ndarray:
    """(N, signals): what each element adds to conj(q), over its phase."""
    return np.ascontiguousarray((w.conj() @ form.G)[:, None] * form.g[:, form.receiver] * form.reflected)


def _turns(form: Form) -> np.ndarray:
    return np.exp(2j * math.pi / form.n_levels * np.array([1, -1, 2][: form.n_levels - 1]))


def _sweep(best: Best, descent: Descent, deadline: Deadline) -> None:
    """Lower the augmented Lagrangian over single levels and over w in turn."""
    from optsr.solvers.level_kernels import switch_levels

    form = best.form
    for _ in range(30):
        w, phi = descent.point
        best.offer(w, phi)
        state = form.signals(w, phi).conj(), _shares(form, w), _turns(form)
        if deadline.passed or not switch_levels(phi, *state, form.floors, form.ratio, descent.mu, descent.rho):
            break
        descent.restart(form.nearest_phases(phi), False)
        descent.run(2, deadline)
    descent.run(30, deadline, best)


def _climb(best: Best, descent: Descent, deadline: Deadline) -> None:
    """Try the single moves that the multipliers like best, each with a w of its own, until none helps."""
    form, turns = best.form, _turns(best.form)
    for _ in range(16):
        w, phi = descent.point
        changes = (_shares(form, w) * phi[:, None])[:, None] * (turns - 1)[:, None]
        levels = np.abs(form.signals(w, phi).conj() + changes) ** 2 @ form.weights.T
        # With one antenna w cannot make up for a move, so the least level is the exact score.
        scores = levels.min(axis=-1) if form.n_antennas == 1 else levels @ descent.mu
        for move in np.argsort(-scores, axis=None, kind="stable")[:_MOVES_TRIED]:
            element, turn = divmod(move, len(turns))
            moved, trial, before = phi.copy(), copy.copy(descent), best.efficiency
            moved[element] *= turns[turn]
            trial.restart(form.nearest_phases(moved), False)
            trial.run(2, deadline, best)
            if trial.estimate * trial.landscape.length**2 * before < 1:
                trial.run(30, deadline, best)
            if best.efficiency > before + 1e-4 * abs(before):
                descent = trial
                break
        else:
            return
