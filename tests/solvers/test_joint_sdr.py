import cvxpy as cp
import numpy as np
import pytest

import optsr
from optsr.model.form import constraint_form
from optsr.relaxation.structured import relax
from optsr.solvers import lagrangian_kernels as kernels
from optsr.solvers.lagrangian import Landscape
from tests.problems import SYSTEMS, brute_force_dbm, normal, problem


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_kernel_s_value_and_gradient(system):
    rng, form = np.random.default_rng(0), constraint_form(problem(nt=5, k=4, system=system))
    relaxation = relax(form)
    landscape, n = Landscape(form, relaxation.mu, relaxation.d), form.n_elements
    w, phi = normal(rng, 5) / 3, np.exp(2j * np.pi * rng.random(n))
    mu, rho = rng.random((2, len(form.floors)))

    def lagrangian(step):
        beam = w + step[:5] + 1j * step[5:10]
        levels = form.levels(beam * landscape.length, phi * np.exp(1j * landscape.angle_scale * step[10:]))
        return np.linalg.norm(beam) ** 2 + np.sum(np.maximum(0, mu + rho * (1 - levels)) ** 2 / (2 * rho))

    point, gradient = np.r_[w.real, w.imag, phi.real, phi.imag], np.empty(10 + n)
    penalty = mu, rho, landscape.angle_scale
    value = kernels.evaluate(point, landscape.data, penalty, np.empty(len(mu)), gradient, np.empty((2, 2, n)))
    numerical = [(lagrangian(step) - lagrangian(-step)) / 2e-6 for step in 1e-6 * np.eye(10 + n)]
    assert value == pytest.approx(lagrangian(np.zeros(10 + n)), rel=1e-5)
    np.testing.assert_allclose(gradient, numerical, atol=1e-5 * np.abs(numerical).max())


def test_it_nearly_always_beats_a_fine_grid():
    instances = [problem(seed, nt=1, nr=3, change={"h0": [3e-6]}) for seed in range(10)]
    excess = np.sort([optsr.solve(item).power_dbm - brute_force_dbm(item, 40) for item in instances])
    assert excess[-2] <= 1e-3 and excess[-1] <= 0.15


def test_it_is_no_worse_than_the_others_at_a_real_size():
    report = optsr.compare(optsr.Scenario(n_elements=128).draw(1))
    assert report["joint-sdr"].power_dbm <= min(result.power_dbm for result in report.values()) + 0.005
    assert report["joint-sdr"].gap_db < 1


@pytest.mark.parametrize(("seed", "bits"), [(0, 1), (1, 2), (2, 3)])
def test_levels_are_never_worse_than_rounding_and_solving_for_w(seed, bits):
    """With three constraints the SDR in w is exact, so CVXPY gives the best w for the rounded phases."""
    instance = problem(seed, nr=16, k=1)
    form = constraint_form(instance.replace(phase_bits=bits))
    H = form.effective_channels(form.nearest_phases(optsr.solve(instance).phi))
    W = cp.Variable((3, 3), hermitian=True)
    constraints = [W >> 0, form.weights @ cp.real(cp.diag(H.conj().T @ W @ H)) >= 1]
    rounded = cp.Problem(cp.Minimize(cp.real(cp.trace(W))), constraints).solve(cp.SCS, eps=1e-8)
    assert optsr.solve(instance.replace(phase_bits=bits)).power_dbm <= form.power_dbm(rounded) + 1e-4
