"""The power that a pair of multipliers proves. Every bound that is reported comes from here."""

import math

import numpy as np

from optsr.model.form import Form

EPSILON = float(np.finfo(float).eps)
SMALLEST_SHARE = 1e-100  # of the largest multiplier; far below it, products underflow


def impossible_constraint(form: Form) -> int | None:
    """A constraint that no design can meet because a link that it needs is zero."""
    absent = np.flatnonzero(form.reach() <= 0)
    return int(absent[0]) if len(absent) else None


def quotient_bound(total: float, largest: float) -> float:
    """What total ≤ largest·‖w‖² proves of ‖w‖², for total > 0. Only a clearly negative `largest` rules out all w."""
    if largest < -1e-200:
        return math.inf
    return float(total / max(largest, 1e-200)) if math.isfinite(largest) else 0.0


class _Certifier:
    """Bounds the power for fixed element multipliers d > 0 and any constraint multipliers μ ≥ 0.

    A feasible design has Σμ ≤ yᴴMy + wᴴG diag(d) Gᴴw − sᴴdiag(d)s, as the last two terms cancel. The largest value
    of the right side over all s is wᴴCw, so ‖w‖² ≥ Σμ / λmax(C), and λmax(C) < 0 leaves no feasible design.
    """

    def __init__(self, form: Form, d: np.ndarray) -> None:
        self._form = form
        self._incident = (form.G * d) @ form.G.conj().T
        # Only the part of s that some receiver sees matters: b = Rᴴx, at a cost of ‖x‖².
        seen = np.asarray(np.linalg.qr(form.g / np.sqrt(d)[:, None], mode="r")) if form.n_elements else form.g
        self._vectors = form.signal_vectors(seen)

    def power(self, mu: np.ndarray) -> float:
        """The proved power in the form's unit: 0 where nothing is proved, infinity where nothing is feasible."""
        n = self._form.n_antennas
        if not mu.sum() > 0:
            return 0.0
        signal_weights = mu @ self._form.weights
        matrix = (self._vectors * signal_weights) @ self._vectors.conj().T
        matrix[:n, :n] += self._incident
        # Rounding must loosen the bound, never tighten it: raise each diagonal block by an allowance for its errors.
        sizes = np.abs(self._vectors) ** 2 @ np.abs(signal_weights)
        rounding = 8 * EPSILON * (len(matrix) + math.sqrt(self._form.n_elements))
        matrix[:n, :n] += rounding * (sizes[:n].sum() + np.trace(self._incident).real) * np.eye(n)
        slack = (1 - rounding * (1 + sizes[n:].sum())) * np.eye(len(matrix) - n) - matrix[n:, n:]
        if not np.isfinite(matrix).all():
            return 0.0
        curvatures, axes = np.linalg.eigh(slack)
        if (curvatures <= 0).any():
            return 0.0
        coupling = matrix[:n, n:] @ axes / np.sqrt(curvatures)
        values = np.linalg.eigvalsh(matrix[:n, :n] + coupling @ coupling.conj().T)
        largest = values[-1] + rounding * np.abs(values).max()
        return quotient_bound(mu.sum(), largest)


def certified_power(form: Form, mu: np.ndarray, d: np.ndarray) -> float:
    """What (μ, d) proves about `form`. Multipliers of the wrong size or sign prove nothing."""
    if mu.shape != form.floors.shape or d.shape != (form.n_elements,):
        return 0.0
    if not (np.isfinite(mu).all() and np.isfinite(d).all() and (mu >= 0).all()):
        return 0.0
    if mu.any() and (form.reach()[mu > 0] <= 0).all():
        return math.inf
    # The bound does not depend on the multipliers' common scale, but underflow would.
    scale = max(mu.max(), d.max(initial=0))
    if not (mu.max() > SMALLEST_SHARE * scale and (d > SMALLEST_SHARE * scale).all()):
        return 0.0
    return _Certifier(form, d / scale).power(mu / scale)


def strongest_proof(form: Form, mu: np.ndarray, d: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Turn an iterate into a certificate. Returns its power, and its μ and d scaled so that Σμ is that power."""
    certifier = _Certifier(form, d)
    power, best_mu = 0.0, mu
    # Iterates lie slightly outside the cone, where a slightly smaller μ can prove much more. Even the first is
    # smaller by a hair, so that another computer's rounding finds the certificate inside the cone too.
    for shrink in (1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 0.5, 0.9, 0.99):
        proved = certifier.power(mu * (1 - shrink))
        if proved <= power and power > 0:
            break
        power, best_mu = proved, mu * (1 - shrink)
    scale = power / best_mu.sum() if 0 < power < math.inf else 1.0
    return power, best_mu * scale, d * scale
