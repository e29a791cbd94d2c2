"""The joint SDR by a primal-dual interior-point method that never forms an Nr × Nr matrix."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from optsr._clock import Deadline
from optsr.model.form import Form
from optsr.relaxation.certificate import impossible_constraint, strongest_proof
from optsr.relaxation.cone import Scaling, complex_normal, hermitian_root, longest_step
from optsr.relaxation.newton import Linearization, NewtonSystem

_MAX_STEPS = 120
_MAX_BUDGET = 1000  # complex features in the preconditioner, each as long as the surface


@dataclass(frozen=True, eq=False)
class Relaxation:
    """Multipliers, the power that they prove, and the relaxed solution as a Gaussian distribution."""

    power: float
    mu: np.ndarray
    d: np.ndarray
    converged: bool
    root: np.ndarray  # a row of standard normals times this is a row (w, s)
    spare: np.ndarray  # (N,) the amplitude of each element that no receiver needs

    def sample(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Rows of w and of s."""
        rows = complex_normal(rng, count, len(self.root)) @ self.root
        w, s = np.split(rows, [rows.shape[1] - len(self.d)], axis=1)
        return w, s + complex_normal(rng, *s.shape) * self.spare


def relax(form: Form, deadline: Deadline | None = None, tolerance: float = 1e-5) -> Relaxation:
    """Solve the relaxation to a relative `tolerance`. An early stop only loosens the bound."""
    count, n = len(form.floors), form.n_elements
    if (impossible := impossible_constraint(form)) is not None:
        no_root = np.zeros((0, form.n_antennas + n), complex)
        return Relaxation(math.inf, np.eye(count)[impossible], np.zeros(n), True, no_root, np.zeros(n))

    path = _CentralPath(form)
    best = path.proof()
    for _ in range(_MAX_STEPS):
        level, error = path.y[-1] / path.y[:count].sum(), path.gap + path.infeasibility
        if error < tolerance * level or error < -level or level < 1e-6:
            best = max(best, path.proof(), key=lambda proof: proof[0])
            if best[0] == math.inf or (error < tolerance * level and best[0] * level > 1 - 10 * tolerance):
                return Relaxation(*best, True, *path.distribution())
        if error < 1e-16 or (deadline and deadline.passed):
            break
        try:
            path.advance(tolerance)
        except np.linalg.LinAlgError:
            break
    best = max(best, path.proof(), key=lambda proof: proof[0])
    return Relaxation(*best, best[0] == math.inf, *path.distribution())


class _CentralPath:
    """Minimise t subject to Y(μ, d, t) ⪰ 0 and Σμ = 1. The primal is the largest least level at ‖w‖ = 1.

    Unlike the problem of least power, this pair has interior points and an optimum even where no design is feasible.
    X is the primal matrix over (w, Qᴴs), and z holds the primal slacks that pair with μ and d.
    """

    def __init__(self, form: Form) -> None:
        self.form, self.count = form, len(form.floors)
        norms = np.linalg.norm(form.g, axis=0)
        directions = form.g / np.where(norms > 0, norms, 1)
        seen, singular_values, _ = np.linalg.svd(directions, full_matrices=False)
        self.seen = seen[:, singular_values > 1e-11]
        self.vectors = form.signal_vectors(self.seen.conj().T @ form.g)
        # A full barrier on each of a thousand d would swamp the small cone, and slow the path.
        self.barrier = np.r_[np.ones(self.count), np.full(form.n_elements, min(1, 8 / max(form.n_elements, 1)))]

        self.y = self._interior_point(np.linalg.norm(directions, axis=1))
        self.point = Linearization(form, self.seen, self.vectors, self.y[self.count : -1])
        self.Y = self.point.derivative(self.y)
        inverse = np.linalg.inv(self.Y)
        product = 1 / inverse.diagonal()[: form.n_antennas].real.sum()
        self.X, self.z = product * inverse, product * self.barrier / self.y[:-1]
        self.least_level = -float(self.y[: self.count] @ (self.point.adjoint(self.X)[:-1] + self.z)[: self.count])
        self.budget = 3 * len(self.Y)
        self._measure()

    def _interior_point(self, d: np.ndarray) -> np.ndarray:
        """Let d take half of the identity, and μ half of what is left."""
        form = self.form
        if form.n_elements:
            d = d + (0.01 * d.mean() or 1.0)
            d /= 2 * np.linalg.eigvalsh((form.G * d) @ form.G.conj().T)[-1]
        room = Linearization(form, self.seen, self.vectors, d).derivative(np.r_[np.zeros(self.count), d, 1])
        whitened = np.linalg.solve(np.linalg.cholesky(room), self.vectors)
        # By the root, not the gain itself: a strong link can still be the hardest, and a tiny μ on it stalls the path.
        mu = 1 / np.sqrt(np.abs(form.weights) @ np.sum(np.abs(whitened) ** 2, axis=0))
        mu /= 2 * np.linalg.norm(whitened * np.sqrt(np.abs(mu @ form.weights)), 2) ** 2
        return np.r_[mu, d, 1] / mu.sum()

    def _measure(self) -> None:
        """Find the duality gap, both sides' residuals, and how far those could move the value."""
        self.residual = self.point.adjoint(self.X) + np.append(self.z, -1)
        self.residual[: self.count] += self.least_level
        self.drift = self.point.derivative(self.y) - self.Y
        self.gap = float(np.vdot(self.X, self.Y).real + self.y[:-1] @ self.z)
        self.infeasibility = float(np.abs(self.y) @ np.abs(self.residual) + abs(np.vdot(self.X, self.drift)))

    def advance(self, tolerance: float) -> None:
        """One predictor-corrector step."""
        point, positive, z = self.point, self.y[:-1], self.z
        scaling = Scaling(self.X, self.Y)
        system = NewtonSystem(point, scaling, self.X, self.y, z, self.budget)
        scaled_drift = scaling.scaled_slack(self.drift)

        def direction(centering: np.ndarray, products: np.ndarray, accuracy: float) -> _Step:
            right = self.residual + point.adjoint(scaling.unscaled_primal(centering - scaled_drift))
            dy, shift = system.solve(
                right + np.append(products / positive, 0), max(accuracy * self.gap, 0.2 * tolerance * self.y[-1])
            )
            dY = point.derivative(dy) + self.drift
            scaled_dY, dz = scaling.scaled_slack(dY), (products - z * dy[:-1]) / positive
            scaled_dX = centering - scaled_dY
            in_cone = min(scaling.longest_step(scaled_dX), scaling.longest_step(scaled_dY))
            length = min(in_cone, longest_step(positive, dy[:-1]), longest_step(z, dz))
            return _Step(dy, dY, dz, shift, scaled_dX, scaled_dY, length)

        guess = direction(scaling.centering(0), -positive * z, accuracy=1)
        length = min(1, guess.length)
        predicted = scaling.gap_after(length * guess.scaled_X, length * guess.scaled_Y)
        predicted += (positive + length * guess.y[:-1]) @ (z + length * guess.z)
        # The gap must not close ahead of the residuals, which T's curvature keeps renewing.
        share = max((predicted / self.gap) ** 2, min(0.5 * self.infeasibility / self.gap, 0.8), 0.01)
        target = share * self.gap / (len(self.X) + self.barrier.sum())
        step = direction(
            scaling.centering(target, length * guess.scaled_X @ guess.scaled_Y),
            target * self.barrier - positive * z - length * guess.y[:-1] * guess.z,
            accuracy=0.03,
        )
        if system.n_products > 10:  # X has a higher rank than the preconditioner allows for
            self.budget = min(2 * self.budget, _MAX_BUDGET)
        length = min(1, 0.9 * step.length)
        y = self.y + length * step.y
        if not np.isfinite(y).all():
            raise np.linalg.LinAlgError("the Newton step is not finite")
        self.point = Linearization(self.form, self.seen, self.vectors, y[self.count : -1])
        self.y, self.z = y, z + length * step.z
        self.X, self.Y = self.X + length * scaling.unscaled_primal(step.scaled_X), self.Y + length * step.Y
        self.least_level += length * step.least_level
        self._measure()

    def proof(self) -> tuple[float, np.ndarray, np.ndarray]:
        return strongest_proof(self.form, self.y[: self.count], self.y[self.count : -1])

    def distribution(self) -> tuple[np.ndarray, np.ndarray]:
        """A root of the covariance of (w, s), and the amplitude that each element has to spare."""
        n, point = self.form.n_antennas, self.point
        # Q is unique only up to a rotation, so the root is taken over w and b, which are unique.
        seen = self.seen.conj().T @ self.form.g
        left, _, right = np.linalg.svd(seen, full_matrices=False)
        turn = block_diag(np.eye(n), left @ right)
        root = hermitian_root(self.X) @ turn
        spare = point.incident_powers(self.X) - point.reflected_powers(self.X)
        return np.vstack([root[:n], point.U.conj().T @ root[n:]]).T, np.sqrt(spare.clip(min=0))


class _Step(NamedTuple):
    y: np.ndarray
    Y: np.ndarray
    z: np.ndarray
    least_level: float
    scaled_X: np.ndarray
    scaled_Y: np.ndarray
    length: float
