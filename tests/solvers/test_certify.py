import signal
from dataclasses import replace

import numpy as np
import pytest

import optsr
from optsr.model.form import constraint_form
from optsr.relaxation import branching, dense
from optsr.relaxation.node import Node, Space
from tests.problems import SYSTEMS, brute_force_dbm, normal, problem

LOOSE = problem(4, nt=2, nr=4, k=3)  # its root bound leaves a gap


@pytest.fixture(scope="module")
def exact():
    return optsr.certify(LOOSE)


@pytest.mark.parametrize(("seed", "bits"), [(0, 1), (1, 1), (2, 1), (3, 2), (4, 2)])
def test_levels_agree_with_brute_force(seed, bits):
    instance = problem(seed, nt=1, nr=8, phase_bits=bits)
    result, optimum = optsr.certify(instance), brute_force_dbm(instance, 2**bits)
    assert result.status == "converged" and result.feasible and result.bound.verify(instance)
    assert result.bound.power_dbm <= optimum + 1e-9 and result.power_dbm <= optimum + 0.01 and result.gap_db <= 0.01


@pytest.mark.parametrize("seed", range(3))
def test_continuous_phases_agree_with_a_fine_grid(seed):
    instance = problem(seed, nt=1, nr=2, k=3, change={"h0": [3e-6]})
    result, grid = optsr.certify(instance), brute_force_dbm(instance, 500)
    assert grid - 0.05 <= result.bound.power_dbm <= grid


@pytest.mark.parametrize("system", SYSTEMS)
def test_it_closes_every_system(system):
    instance = problem(1, nt=2, nr=3, k=3, system=system)
    result = optsr.certify(instance)
    assert result.status == "converged" and 0 <= result.gap_db <= 0.01 and result.bound.verify(instance)


def test_the_gap_closes_beyond_the_root(exact):
    assert exact.bound.power_dbm > optsr.lower_bound(LOOSE).power_dbm + 0.02
    assert (np.diff(exact.history["bound_dbm"]) >= 0).all() and (np.diff(exact.history["power_dbm"]) <= 0).all()


@pytest.mark.parametrize("bits", [None, 1, 2, 4])
def test_every_design_stays_inside_one_half_of_every_split(bits):
    rng, form = np.random.default_rng(0), constraint_form(problem(nr=3, system="c-sr", phase_bits=bits))
    space = Space(form)
    for _ in range(10):
        phi = form.nearest_phases(normal(rng, 3))
        w = form.tight(normal(rng, 3), phi)
        x, region = np.r_[w, phi.conj() * (w @ form.G.conj())], {}

        def holds(node, x=x, w=w):
            z = np.linalg.lstsq(node.basis, x)[0]
            excess = np.einsum("a,iab,b->i", z.conj(), node.rows, z).real - node.rhs
            inside = np.allclose(node.basis @ z, x) and np.isclose(np.linalg.norm(z), np.linalg.norm(w))
            return inside and (np.where(node.free, -np.abs(excess), excess) > -1e-7).all()

        for variable in rng.integers(6, size=15).tolist():
            low, high = region.get(variable, (0, 2))
            if low < high:
                cut = np.ceil((low + high) / 2) if space.is_stepped(variable) else (low + high) / 2
                inside = [half for half in space.halves(region, variable, cut) if holds(Node(space, half))]
                assert len(inside) == 1
                region = inside[0]


def test_a_tampered_tree_proves_less(exact):
    tree = exact.bound.tree
    assert exact.bound.verify(LOOSE)
    for change in (
        {"multipliers": -tree.multipliers},
        {"cuts": tree.cuts + 10 * np.arange(len(tree.cuts))},
        {"parents": tree.parents[:-1], "variables": tree.variables[:-1], "cuts": tree.cuts[:-1]},
        {"variables": tree.variables + 100},
    ):
        assert not replace(exact.bound, tree=replace(tree, **change)).verify(LOOSE)


def test_a_solver_that_returns_nonsense_never_prunes(monkeypatch, exact):
    rng = np.random.default_rng(0)
    monkeypatch.setattr(dense, "_advance", lambda state, *_: state._replace(y=1e6 * rng.normal(size=len(state.y))))
    monkeypatch.setattr("optsr.solvers.certify._MAX_NODES", 20)
    result = optsr.certify(LOOSE)
    assert result.status == "iteration limit" and result.bound.power_dbm < exact.power_dbm - 0.02


def test_ctrl_c_returns_the_best_so_far(monkeypatch, exact):
    step = branching.Search.step

    def interrupted(search, cutoff):
        if search.n_nodes >= 3:
            signal.raise_signal(signal.SIGINT)
        return step(search, cutoff)

    monkeypatch.setattr(branching.Search, "step", interrupted)
    handler = signal.getsignal(signal.SIGINT)
    result = optsr.certify(LOOSE)
    assert result.status == "interrupted" and result.feasible and result.bound.verify(LOOSE)
    assert result.bound.power_dbm <= exact.power_dbm and signal.getsignal(signal.SIGINT) is handler


def test_the_time_limit_leaves_a_proved_bound():
    result = optsr.certify(LOOSE, time_limit_s=1e-9)
    assert result.status == "time limit" and result.bound.verify(LOOSE)


def test_a_large_problem_gets_the_root_s_bound():
    instance = optsr.Scenario(n_elements=256).draw()
    result = optsr.certify(instance)
    assert result.status == "too large" and "root's bound" in result.note and result.feasible
    assert result.bound.power_dbm == optsr.lower_bound(instance).power_dbm


def test_branching_proves_that_no_level_is_feasible():
    instance = optsr.Problem(optsr.Channels([[1]], [[1]], [[0.5]], [1], [0.5j]), noise_dbm=0, phase_bits=1)
    result = optsr.certify(instance)
    assert result.status == "proved infeasible" and result.bound.verify(instance)
    assert not result.bound.verify(instance.replace(phase_bits=2))
