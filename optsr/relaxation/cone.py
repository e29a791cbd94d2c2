"""Nesterov-Todd scaling of the Hermitian semidefinite cone, shared by the interior-point methods."""

import numpy as np


def hermitian_root(matrix: np.ndarray) -> np.ndarray:
    """The square root of a solver's PSD matrix, whose least eigenvalues may be slightly negative."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(values.clip(min=0))) @ vectors.conj().T


def complex_normal(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def column_products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The diagonal of leftᴴ·right."""
    return np.vecdot(left.T, right.T)


def longest_step(values: np.ndarray, change: np.ndarray) -> float:
    """The largest step that keeps positive `values` from turning negative."""
    return 1 / max(float(np.max(-change / values, initial=0.0)), 1e-9)


class Scaling:
    """A basis Γ in which the primal X and the dual slack Y are both diag(`values`): X = ΓΛΓᴴ and ΓᴴYΓ = Λ."""

    def __init__(self, X: np.ndarray, Y: np.ndarray) -> None:
        primal_root, slack_root = np.linalg.cholesky(X), np.linalg.cholesky(Y)
        _, self.values, right = np.linalg.svd(slack_root.conj().T @ primal_root)
        self.basis = primal_root @ right.conj().T / np.sqrt(self.values)

    def scaled_slack(self, change: np.ndarray) -> np.ndarray:
        return self.basis.conj().T @ change @ self.basis

    def unscaled_primal(self, change: np.ndarray) -> np.ndarray:
        matrix = self.basis @ change @ self.basis.conj().T
        return (matrix + matrix.conj().T) / 2

    def centering(self, target: float, predicted: np.ndarray | None = None) -> np.ndarray:
        """The sum of the scaled steps in X and Y that leads to XY = target·I. `predicted` is Mehrotra's ΔXΔY."""
        step = np.diag(target / self.values - self.values).astype(complex)
        if predicted is not None:
            step -= (predicted + predicted.conj().T) / np.add.outer(self.values, self.values)
        return step

    def longest_step(self, change: np.ndarray) -> float:
        """The largest multiple of a scaled step that stays in the cone."""
        root = np.sqrt(self.values)
        return 1 / max(-float(np.linalg.eigvalsh(change / np.outer(root, root))[0]), 1e-9)

    def gap_after(self, primal_change: np.ndarray, slack_change: np.ndarray) -> float:
        """⟨X, Y⟩ after two scaled steps."""
        middle = np.diag(self.values)
        return float(np.vdot(middle + primal_change, middle + slack_change).real)
