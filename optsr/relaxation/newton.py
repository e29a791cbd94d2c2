"""The structured solver's Newton system, solved in time and memory linear in the elements."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from optsr.model.form import Form
from optsr.relaxation.cone import Scaling, column_products


class Linearization:
    """The dual slack Y(y) = blockdiag(tI − G diag(d) Gᴴ, T) − Σ μ_j N_j and its derivatives, for y = (μ, d, t).

    `seen` is an orthonormal basis Q of the receivers' g, and T = (Qᴴ diag(d)⁻¹ Q)⁻¹. Y is of size Nt + rank g, is
    concave in y, and is PSD exactly when the relaxation's full slack matrix of size Nt + Nr is. It is also
    homogeneous, so Y(y) = derivative(y).
    """

    def __init__(self, form: Form, seen: np.ndarray, vectors: np.ndarray, d: np.ndarray) -> None:
        self.form, self.vectors, self.d = form, vectors, d
        self.n_antennas, self.n_constraints = form.n_antennas, len(form.floors)
        scaled = seen.conj().T / d
        self.T_inverse = scaled @ seen
        self.U = np.linalg.inv(self.T_inverse) @ scaled  # ∂T/∂d_n = u_n u_nᴴ
        self.incident, self.reflected = _Columns(form.G), _Columns(self.U)

    def derivative(self, step: np.ndarray) -> np.ndarray:
        n, mu, d = self.n_antennas, step[: self.n_constraints], step[self.n_constraints : -1]
        change = -(self.vectors * (mu @ self.form.weights)) @ self.vectors.conj().T
        change[:n, :n] += step[-1] * np.eye(n) - self.incident.weighted_gram(d)
        change[n:, n:] += self.reflected.weighted_gram(d)
        return (change + change.conj().T) / 2

    def incident_powers(self, X: np.ndarray) -> np.ndarray:
        return self.incident.quadratic_forms(X[: self.n_antennas, : self.n_antennas])

    def reflected_powers(self, X: np.ndarray) -> np.ndarray:
        return self.reflected.quadratic_forms(X[self.n_antennas :, self.n_antennas :])

    def adjoint(self, X: np.ndarray) -> np.ndarray:
        levels = self.form.weights @ column_products(self.vectors, X @ self.vectors).real
        power = X.diagonal()[: self.n_antennas].real.sum()
        return np.concatenate([-levels, self.reflected_powers(X) - self.incident_powers(X), [power]])


class _Columns:
    """A wide complex matrix C as [Re C; Im C], in which its two products are about twice as fast."""

    def __init__(self, matrix: np.ndarray) -> None:
        self._height, self._planes = len(matrix), np.vstack([matrix.real, matrix.imag])

    def weighted_gram(self, weights: np.ndarray) -> np.ndarray:
        """C diag(weights) Cᴴ."""
        n, gram = self._height, (self._planes * weights) @ self._planes.T
        return gram[:n, :n] + gram[n:, n:] + 1j * (gram[n:, :n] - gram[:n, n:])

    def quadratic_forms(self, matrix: np.ndarray) -> np.ndarray:
        """Re diag(Cᴴ·matrix·C)."""
        n, real = self._height, np.empty((2 * self._height, 2 * self._height))
        real[:n, :n] = real[n:, n:] = matrix.real
        real[n:, :n], real[:n, n:] = matrix.imag, -matrix.imag
        return np.einsum("ij,ij->j", self._planes, real @ self._planes)


class NewtonSystem:
    """The Hessian in y: a diagonal, plus a term of rank at most size(Y)², less T's low-rank curvature.

    Near the optimum X has a low rank, so few entries of the second term are large. `budget` of them and the diagonal,
    inverted by Woodbury's identity, precondition conjugate gradients, which keep Σμ fixed.
    """

    def __init__(
        self, point: Linearization, scaling: Scaling, X: np.ndarray, y: np.ndarray, z: np.ndarray, budget: int
    ) -> None:
        self.n_products = 0
        self._point, self._sizes = point, np.abs(y)
        n, count = point.n_antennas, point.n_constraints
        self._W = scaling.basis @ scaling.basis.conj().T
        self._X_reflected = X[n:, n:]
        self._diagonal = np.append(z / y[:-1], 0)
        self._diagonal[count:-1] += 2 * point.reflected_powers(X).clip(min=0) / point.d

        features, full_diagonal = _large_features(point, scaling.basis, y[:count], budget)
        dropped = (full_diagonal - np.einsum("ij,ij->j", features, features)).clip(min=0)
        self._inverse_root = 1 / np.sqrt(self._diagonal + dropped + 1e-11 * np.abs(full_diagonal))
        features *= self._inverse_root
        self._features = features
        self._core = cho_factor(features @ features.T + np.eye(len(features)), check_finite=False)
        self._normal = (np.arange(len(y)) < count).astype(float)
        self._preconditioned_normal = self._precondition(self._normal)

    def solve(self, right: np.ndarray, accuracy: float) -> tuple[np.ndarray, float]:
        """Solve H·step = right + shift·∇Σμ, until the residual can move the objective by less than `accuracy`."""
        step, residual, direction = np.zeros_like(right), right.copy(), np.zeros_like(right)
        shift, size = 0.0, 1.0
        for iteration in range(200):
            along_normal = self._preconditioned_normal @ residual / (self._preconditioned_normal @ self._normal)
            residual -= along_normal * self._normal
            shift -= along_normal
            if iteration and self._sizes @ np.abs(residual) <= accuracy:
                break
            preconditioned = self._precondition(residual)
            size, previous = residual @ preconditioned, size
            direction = preconditioned + size / previous * direction
            product = self._times(direction)
            self.n_products += 1
            curvature = direction @ product
            if not (curvature > 0 and size > 0):
                break
            step += size / curvature * direction
            residual -= size / curvature * product
        return step, shift

    def _times(self, step: np.ndarray) -> np.ndarray:
        point, elements = self._point, slice(self._point.n_constraints, -1)
        product = self._diagonal * step + point.adjoint(self._W @ point.derivative(step) @ self._W)
        bending = self._X_reflected @ point.reflected.weighted_gram(step[elements]) @ point.T_inverse
        product[elements] -= 2 * point.reflected.quadratic_forms(bending)
        return product

    def _precondition(self, residual: np.ndarray) -> np.ndarray:
        scaled = residual * self._inverse_root
        correction = cho_solve(self._core, self._features @ scaled, check_finite=False) @ self._features
        return (scaled - correction) * self._inverse_root


def _large_features(
    point: Linearization, basis: np.ndarray, mu: np.ndarray, budget: int
) -> tuple[np.ndarray, np.ndarray]:
    """The `budget` largest entries of Γᴴ(∂Y/∂y)Γ as real rows over y, and the squared norm of each whole matrix."""
    n, count, weights = point.n_antennas, point.n_constraints, point.form.weights
    size = len(basis)
    spread = point.derivative(np.concatenate([np.zeros(count), point.d, [0]]))
    spread[:n, :n] *= -1
    spread += (point.vectors * np.abs(mu @ weights)) @ point.vectors.conj().T
    strengths, axes = np.linalg.eigh(basis.conj().T @ spread @ basis)
    # Strongest first, so that the large entries are the first rows of each matrix.
    turn = (basis @ axes[:, ::-1]).conj().T
    incident, reflected, signals = turn[:, :n] @ point.form.G, turn[:, n:] @ point.U, turn @ point.vectors
    identity = turn[:, :n] @ turn[:, :n].conj().T

    rows, columns = np.triu_indices(size)
    kept = np.argsort(-strengths[::-1][rows] * strengths[::-1][columns], kind="stable")[:budget]
    widths = np.bincount(rows[kept])
    features = np.empty((2 * len(kept), count + len(point.d) + 1))
    filled = 0
    for row in np.flatnonzero(widths):
        width = widths[row]
        span = slice(row, row + width)
        entries = np.empty((width, features.shape[1]), complex)
        entries[:, :count] = -(signals[span] * signals[row].conj()) @ weights.T
        np.multiply(reflected[span], reflected[row].conj(), out=entries[:, count:-1])
        entries[:, count:-1] -= incident[span] * incident[row].conj()
        entries[:, -1] = identity[span, row]
        features[filled] = entries[0].real
        # An entry off the diagonal stands for its mirror image too.
        np.multiply(entries[1:].real, np.sqrt(2), out=features[filled + 1 : filled + width])
        np.multiply(entries[1:].imag, np.sqrt(2), out=features[filled + width : filled + 2 * width - 1])
        filled += 2 * width - 1

    def squared_overlaps(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.abs(column_products(left, right)) ** 2

    of_constraints = np.sum(weights @ np.abs(signals.conj().T @ signals) ** 2 * weights, axis=1)
    of_elements = squared_overlaps(incident, incident) + squared_overlaps(reflected, reflected)
    of_elements -= 2 * squared_overlaps(incident, reflected)
    return features[:filled], np.concatenate([of_constraints, of_elements, [np.linalg.norm(identity) ** 2]])
