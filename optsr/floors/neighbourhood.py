"""The designs near one design, in the few directions that move its signals. They tell how floors should move."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize, nnls

from optsr.model.form import Form

_PASSES, _STEPS = 4, 40
_LEAST_GAIN = 1e-4  # of a pass, as a share of the power
_MOST_WORK = 3e9  # a step's cost is cubic in the directions, so with many receivers there are fewer steps
_SLACK_PRICE = 10.0  # a constraint that is beaten by a tenth has no multiplier to speak of


class Neighbourhood:
    """The coordinates are w's real and imaginary parts at ‖w‖ = 1, and the angles of s = conj(φ) ⊙ Gᴴw.

    A unit step in any of them costs about the same. b-bit phases stay as they are.
    """

    def __init__(self, form: Form, w: np.ndarray, phi: np.ndarray) -> None:
        self._form = form = form.with_phases(phi) if form.n_levels else form
        self._phi, self._vectors = phi, form.constraints.vectors(form.h, form.g).conj()
        self._stretch = math.sqrt(form.n_elements)
        w = w / np.linalg.norm(w)
        s = phi[: form.n_elements].conj() * (w @ form.G.conj())
        self._point = np.r_[w.real, w.imag, np.angle(s) / (self._stretch or 1.0)]

    def prices(self) -> np.ndarray:
        """For each constraint, its share in the power: the multipliers that come closest to making it stationary."""
        n = self._form.n_antennas
        signals, slopes = self._signals(self._point), self._slopes(self._point, None)
        levels = self._levels(signals)
        gradients = self._form.constraints.weights @ (signals.conj()[:, None] * slopes).real / levels[:, None]
        slack = _SLACK_PRICE * (levels / levels.min() - 1).clip(max=1e6)
        wanted = np.r_[self._point[: 2 * n], np.zeros(len(self._point) - 2 * n + len(levels))]
        try:
            prices = nnls(np.vstack([gradients.T, np.diag(slack + 0.01)]), wanted)[0]
        except (RuntimeError, ValueError, np.linalg.LinAlgError):
            prices = np.zeros(len(levels))
        # What is left unexplained goes to the constraints that bind.
        rest = np.exp(-10 * slack)
        prices += max(1 - prices.sum(), 0.01) * rest / rest.sum()
        return prices / prices.sum()

    def best(self, judged: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The (w, φ) whose least `judged` level is highest, by a local search."""
        point = self._point
        efficiency = self._efficiency(point, judged)
        for _ in range(_PASSES * (efficiency > 0)):
            found = self._improved(point, efficiency, judged)
            gain = self._efficiency(found, judged) / efficiency
            if gain > 1:
                point, efficiency = found, efficiency * gain
            if not gain > 1 + _LEAST_GAIN:
                break
        w, _, turns = self._parts(point)
        return w, self._form.phases_of(w, turns) if len(turns) else self._phi

    def _improved(self, point: np.ndarray, efficiency: float, judged: Callable) -> np.ndarray:
        """SLSQP in the directions that move the signals at `point`, which has ‖w‖ = 1."""
        n, slopes = self._form.n_antennas, self._slopes(point, None)
        moving = np.vstack([slopes.real, slopes.imag, np.r_[point[: 2 * n], np.zeros(len(point) - 2 * n)]])
        basis = np.linalg.qr(moving.T / np.linalg.norm(moving, axis=1).clip(min=1e-100))[0]
        on_w, weights = basis[: 2 * n], self._form.constraints.weights / efficiency

        def margins(step: np.ndarray) -> np.ndarray:
            return judged(weights @ np.abs(self._signals(point + basis @ step)) ** 2) - 1

        def gradients(step: np.ndarray) -> np.ndarray:
            signals = self._signals(moved := point + basis @ step)
            levels = weights @ np.abs(signals) ** 2
            nudges = 1e-7 * np.abs(levels).clip(min=1e-3)
            mixing = (judged(levels + np.diag(nudges)) - judged(levels)).T / nudges
            return 2 * mixing @ weights @ (signals.conj()[:, None] * self._slopes(moved, basis)).real

        def power(step: np.ndarray) -> tuple[float, np.ndarray]:
            beam = point[: 2 * n] + on_w @ step
            return beam @ beam, 2 * beam @ on_w

        size = basis.shape[1]
        options = {"maxiter": max(min(_STEPS, int(_MOST_WORK / size**3)), 2), "ftol": 1e-7}
        constraints = {"type": "ineq", "fun": margins, "jac": gradients}
        step = minimize(power, np.zeros(size), jac=True, method="SLSQP", constraints=constraints, options=options).x
        found = point + basis @ step
        found[: 2 * n] /= np.linalg.norm(found[: 2 * n]) or 1.0
        return found

    def _efficiency(self, point: np.ndarray, judged: Callable) -> float:
        return float(judged(self._levels(self._signals(point))).min())

    def _levels(self, signals: np.ndarray) -> np.ndarray:
        return self._form.constraints.weights @ np.abs(signals) ** 2

    def _parts(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """w, Gᴴw, and the directions of s."""
        n = self._form.n_antennas
        w = point[:n] + 1j * point[n : 2 * n]
        return w, (w.conj() @ self._form.G).conj(), np.exp(1j * self._stretch * point[2 * n :])

    def _signals(self, point: np.ndarray) -> np.ndarray:
        w, incident, turns = self._parts(point)
        return np.r_[w, np.abs(incident) * turns] @ self._vectors

    def _slopes(self, point: np.ndarray, basis: np.ndarray | None) -> np.ndarray:
        """(signals, directions): along each column of `basis`, or along each coordinate."""
        form, (_, incident, turns) = self._form, self._parts(point)
        direct, reflected = self._vectors[: form.n_antennas].T, self._vectors[form.n_antennas :].T * turns
        stretching = (form.G * form.nearest_phases(incident)).T  # |Gᴴw| grows by Re(conj(this)·δw)
        in_w = np.hstack([direct + reflected @ stretching.real, 1j * direct + reflected @ stretching.imag])
        slopes = np.hstack([in_w, reflected * (1j * self._stretch * np.abs(incident))])
        return slopes if basis is None else slopes @ basis
