"""Local refinement of a design by the method of multipliers."""

import math

import numpy as np

from optsr._clock import Deadline
from optsr.model.form import Form
from optsr.solvers.base import Best, Point

_MEMORY = 8
_STEPS_PER_ROUND = 25
# A soft first penalty lets a start leave a poor basin before the constraints hold it there.
_FIRST_STIFFNESS = 2.0


class Landscape:
    """A form as the kernels take it, with w in units of an estimate of its optimal length.

    `mu` and `d` estimate the multipliers, as a relaxation gives them: Σμ is the estimated power.
    """

    def __init__(self, form: Form, mu: np.ndarray, d: np.ndarray) -> None:
        self.form, self.length = form, math.sqrt(mu.sum())
        self.mu = mu / mu.sum()
        self.data = (
            np.ascontiguousarray(form.h * self.length),
            _planes(form.G),
            _planes(form.g.T * self.length),
            *(np.array(part) for part in (form.receiver, form.direct, form.reflected, form.floors)),
            form.ratio,
        )
        # An angle's curvature is about 2 d_n |(Gᴴw)_n|², and the angles' curvatures sum to about w's.
        shares = d / (d.sum() or 1.0) + 0.2 / max(len(d), 1)
        self.angle_scale = 1.4 / np.sqrt(shares)


def _planes(matrix: np.ndarray) -> np.ndarray:
    """Single precision halves the traffic to the cache. The arithmetic stays in double."""
    return np.array([matrix.real, matrix.imag], np.float32, order="C")


class Descent:
    """One start on its way to a local optimum.

    Attributes:
        estimate: The power that it is heading for, relative to the landscape's. It is close long before the
            constraints hold, so it can rank starts early.
        settled: Whether another round would change nothing.
    """

    def __init__(self, landscape: Landscape, w: np.ndarray, phi: np.ndarray, free: np.ndarray | bool = True) -> None:
        self.landscape = landscape
        w = w / (np.linalg.norm(w) or 1.0)
        self._point = np.concatenate([w.real, w.imag, phi.real, phi.imag])
        self.mu = landscape.mu
        self._memory, self._curvatures = np.empty((2, _MEMORY, 2 * len(w) + len(phi)), np.float32), np.empty(_MEMORY)
        self.restart(phi, free)

    def restart(self, phi: np.ndarray, free: np.ndarray | bool) -> None:
        """Go on from other phases, with the same w and multipliers. Only the `free` phases will move."""
        self._point = np.concatenate([self._point[: len(self._point) - 2 * len(phi)], phi.real, phi.imag])
        self._angle_scale = self.landscape.angle_scale * free
        self._stiffness, self._stored, self._violation = _FIRST_STIFFNESS, 0, math.inf
        self.estimate, self.settled = math.inf, False

    @property
    def rho(self) -> np.ndarray:
        """Each constraint's penalty follows its multiplier, so that a steep constraint does not dominate."""
        beam = self._point[: 2 * self.landscape.form.n_antennas]
        floor = max(beam @ beam, 1) * np.maximum(self.landscape.mu, 0.2 / len(self.mu))
        return self._stiffness * np.maximum(self.mu, floor)

    @property
    def point(self) -> Point:
        n = self.landscape.form.n_antennas
        w, phi = self._point[: 2 * n].reshape(2, -1), self._point[2 * n :].reshape(2, -1)
        return (w[0] + 1j * w[1]) * self.landscape.length, phi[0] + 1j * phi[1]

    def advance(self) -> None:
        """Minimise the augmented Lagrangian a little further, and update its multipliers."""
        from optsr.solvers.lagrangian_kernels import minimize

        rho = self.rho
        state = self._memory, self._curvatures, self._stored
        point, levels, value, self._stored = minimize(
            self._point, self.landscape.data, (self.mu, rho, self._angle_scale), *state, _STEPS_PER_ROUND
        )
        beam = point[: 2 * self.landscape.form.n_antennas]
        power = beam @ beam
        if not 1e-3 < power < 1e30:
            # The penalty was too soft, and w is sliding into the stationary point at 0: stay, and stiffen it.
            self._stiffness, self._stored = 4 * self._stiffness, 0
            self.settled = self._stiffness > 1e12
            return
        previous, self.estimate = self.estimate, value - np.sum(self.mu**2 / (2 * rho))
        mu = np.maximum(0, self.mu + rho * (1 - levels))
        violation = float(np.abs((mu - self.mu) / rho).max())
        self.settled = (violation < 2e-5 and abs(previous - self.estimate) < 2e-6 * power) or mu.sum() > 1e30
        if violation > max(0.5 * self._violation, 2e-5) and self._stiffness < 1e6:
            self._stiffness *= 2
        self._point, self.mu, self._violation = point, mu, violation

    def run(self, rounds: int, deadline: Deadline, best: Best | None = None) -> None:
        """Advance until it settles, for at most `rounds`, and offer each point to `best`."""
        for _ in range(rounds):
            if self.settled or deadline.passed:
                return
            self.advance()
            if best:
                best.offer(*self.point)


def race(descents: list[Descent], best: Best, deadline: Deadline) -> list[Descent]:
    """Advance all starts a little, and ever fewer of them further. Returns them all, the most promising first."""
    ranking = list(descents)
    for survivors, rounds in ((len(ranking), 2), (len(ranking) // 2, 2), (len(ranking) // 6, 4), (0, 8)):
        field = ranking[: max(survivors, 2)]
        for descent in field:
            descent.run(rounds, deadline)
        ranking[: len(field)] = sorted(field, key=lambda descent: descent.estimate)
    for descent in ranking[:2]:
        best.offer(*descent.point)
        if descent is ranking[0] or descent.estimate * descent.landscape.length**2 * best.efficiency < 0.999:
            descent.run(60, deadline, best)
    return ranking
