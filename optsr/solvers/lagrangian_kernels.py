"""L-BFGS on the augmented Lagrangian in (w, phases).

Complex arrays are split into real and imaginary planes, so that every loop over the elements is vectorised.
A point is the flat array (Re w, Im w, Re φ, Im φ), and a step is (Re w, Im w, scaled angles).
"""

import math

import numpy as np

from optsr.solvers._compile import kernel


@kernel
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel
def _add_scaled(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@kernel
def _entry(re: np.ndarray, im: np.ndarray, row: int, n: int) -> complex:
    return complex(np.float64(re[row, n]), np.float64(im[row, n]))


@kernel
def _combine_rows(planes: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    """out = Σ_i factors[i] · row i. Taking four rows a pass saves most of the loads and stores of `out`."""
    out_re, out_im = out[0], out[1]
    for n in range(len(out_re)):
        out_re[n], out_im[n] = 0.0, 0.0
    whole = len(factors) // 4 * 4
    for i in range(0, whole, 4):
        f0, f1, f2, f3 = factors[i], factors[i + 1], factors[i + 2], factors[i + 3]
        re, im = planes[0, i : i + 4], planes[1, i : i + 4]
        for n in range(len(out_re)):
            total = f0 * _entry(re, im, 0, n) + f1 * _entry(re, im, 1, n)
            total += f2 * _entry(re, im, 2, n) + f3 * _entry(re, im, 3, n)
            out_re[n] += total.real
            out_im[n] += total.imag
    for i in range(whole, len(factors)):
        f0, re, im = factors[i], planes[0, i : i + 1], planes[1, i : i + 1]
        for n in range(len(out_re)):
            total = f0 * _entry(re, im, 0, n)
            out_re[n] += total.real
            out_im[n] += total.imag


@kernel
def _row_product(planes: np.ndarray, row: int, vector: np.ndarray) -> complex:
    """Σ_n planes[row, n] · vector[n]."""
    re, im, vector_re, vector_im = planes[0, row], planes[1, row], vector[0], vector[1]
    total_re, total_im = 0.0, 0.0
    for n in range(len(re)):
        total_re += re[n] * vector_re[n] - im[n] * vector_im[n]
        total_im += re[n] * vector_im[n] + im[n] * vector_re[n]
    return complex(total_re, total_im)


@kernel
def _times_phases(vector: np.ndarray, phi_re: np.ndarray, phi_im: np.ndarray) -> None:
    re, im = vector[0], vector[1]
    for n in range(len(re)):
        re[n], im[n] = re[n] * phi_re[n] - im[n] * phi_im[n], re[n] * phi_im[n] + im[n] * phi_re[n]


@kernel
def evaluate(
    point: np.ndarray, data: tuple, penalty: tuple, levels: np.ndarray, gradient: np.ndarray, work: np.ndarray
) -> float:
    """‖w‖² + Σ max(0, μ + ρ(1 − level))² / 2ρ. Also fills `levels` and `gradient`."""
    h, G, g, receiver, direct, reflected, floors, ratio = data
    mu, rho, angle_scale = penalty
    n_antennas, n_receivers = h.shape
    n = G.shape[2]
    phi_re, phi_im = point[2 * n_antennas : 2 * n_antennas + n], point[2 * n_antennas + n :]
    outgoing, pulled = work[0], work[1]

    # Everything is conjugated here: the signals are wᴴh + Σ_n (wᴴG)_n φ_n g_n.
    w_conj = np.empty(n_antennas, np.complex128)
    for i in range(n_antennas):
        w_conj[i] = complex(point[i], -point[n_antennas + i])
    _combine_rows(G, w_conj, outgoing)
    _times_phases(outgoing, phi_re, phi_im)
    a, b, pull_a, pull_b = np.zeros((4, n_receivers), np.complex128)
    for k in range(n_receivers):
        b[k] = _row_product(g, k, outgoing)
        for i in range(n_antennas):
            a[k] += w_conj[i] * h[i, k]

    value = _dot(point[: 2 * n_antennas], point[: 2 * n_antennas])
    for j in range(len(floors)):
        k = receiver[j]
        bright = direct[j] * a[k] + reflected[j] * b[k]
        dark, weight = a[k] - b[k], ratio if j == len(floors) - 1 else 0.0
        levels[j] = (bright.real**2 + bright.imag**2 - weight * (dark.real**2 + dark.imag**2)) / floors[j]
        force = max(0.0, mu[j] + rho[j] * (1 - levels[j]))
        value += force**2 / (2 * rho[j])
        pull_a[k] += 2 * force / floors[j] * (direct[j] * bright - weight * dark).conjugate()
        pull_b[k] += 2 * force / floors[j] * (reflected[j] * bright + weight * dark).conjugate()

    _combine_rows(g, pull_b, pulled)
    in_angles = gradient[2 * n_antennas :]
    for m in range(n):
        in_angles[m] = angle_scale[m] * (pulled[0, m] * outgoing[1, m] + pulled[1, m] * outgoing[0, m])
    _times_phases(pulled, phi_re, phi_im)
    for i in range(n_antennas):
        pull = _row_product(G, i, pulled)
        for k in range(n_receivers):
            pull += h[i, k] * pull_a[k]
        gradient[i] = 2 * point[i] - pull.real
        gradient[n_antennas + i] = 2 * point[n_antennas + i] - pull.imag
    return value


@kernel
def _move(point: np.ndarray, direction: np.ndarray, length: float, angle_scale: np.ndarray, out: np.ndarray) -> None:
    """Step w, and turn each phase by the Cayley factor (1 + jt)/(1 − jt), which needs no sine or cosine."""
    n = len(angle_scale)
    first = len(direction) - n
    for i in range(first):
        out[i] = point[i] + length * direction[i]
    re, im, turns = point[first : first + n], point[first + n :], direction[first:]
    out_re, out_im = out[first : first + n], out[first + n :]
    for m in range(n):
        t = 0.5 * length * angle_scale[m] * turns[m]
        scale = 1 / (1 + t * t)
        cosine, sine = (1 - t * t) * scale, 2 * t * scale
        out_re[m], out_im[m] = re[m] * cosine - im[m] * sine, re[m] * sine + im[m] * cosine


@kernel
def _two_loop(gradient: np.ndarray, memory: np.ndarray, curvatures: np.ndarray, stored: int, out: np.ndarray) -> None:
    """The L-BFGS direction. `memory` is a ring of (step, change of gradient), into which `stored` pairs have gone."""
    size = len(curvatures)
    for i in range(len(out)):
        out[i] = -gradient[i]
    shares = np.empty(size)
    for age in range(min(stored, size)):
        slot = (stored - 1 - age) % size
        shares[slot] = _dot(memory[0, slot], out) / curvatures[slot]
        _add_scaled(out, -shares[slot], memory[1, slot])
    last = (stored - 1) % size
    if stored:
        scale = curvatures[last] / max(_dot(memory[1, last], memory[1, last]), 1e-300)
    else:
        scale = 0.1 / max(1.0, math.sqrt(_dot(gradient, gradient)))
    for i in range(len(out)):
        out[i] *= scale
    for age in range(min(stored, size) - 1, -1, -1):
        slot = (stored - 1 - age) % size
        _add_scaled(out, shares[slot] - _dot(memory[1, slot], out) / curvatures[slot], memory[0, slot])


@kernel
def minimize(
    start: np.ndarray,
    data: tuple,
    penalty: tuple,
    memory: np.ndarray,
    curvatures: np.ndarray,
    stored: int,
    steps: int,
) -> tuple[np.ndarray, np.ndarray, float, int]:
    """Take up to `steps` steps. Returns the point, its levels, its value and the new `stored`."""
    angle_scale = penalty[2]
    point, trial = start.copy(), start.copy()
    # Each is allocated alone: numba forgets that the rows of an unpacked array are contiguous, and will not vectorise.
    levels, trial_levels = np.empty(len(penalty[0])), np.empty(len(penalty[0]))
    size = memory.shape[2]
    gradient, trial_gradient, direction = np.empty(size), np.empty(size), np.empty(size)
    work = np.empty((2, 2, len(angle_scale)))
    value = evaluate(point, data, penalty, levels, gradient, work)
    for _ in range(steps):
        _two_loop(gradient, memory, curvatures, stored, direction)
        slope, length = _dot(gradient, direction), 1.0
        if not slope < -1e-13 * value:
            break
        for _ in range(30):
            _move(point, direction, length, angle_scale, trial)
            trial_value = evaluate(trial, data, penalty, trial_levels, trial_gradient, work)
            if trial_value <= value + 1e-4 * length * slope:
                break
            length *= max(0.1, -slope * length / (2 * (trial_value - value - length * slope)))
        else:
            return point, levels, value, 0
        curvature = length * (_dot(trial_gradient, direction) - slope)
        if curvature > -1e-6 * length * slope:
            slot = stored % len(curvatures)
            step, change = memory[0, slot], memory[1, slot]
            for i in range(len(step)):
                step[i], change[i] = length * direction[i], trial_gradient[i] - gradient[i]
            curvatures[slot] = curvature
            stored += 1
        else:
            stored = 0  # the memory describes a region that has been left
        point, trial, gradient, trial_gradient = trial, point, trial_gradient, gradient
        levels, trial_levels, value = trial_levels, levels, trial_value
    return point, levels, value, stored
