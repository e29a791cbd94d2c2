"""The one judge of designs. It uses the paper's formulas on the raw channels, and none of the solvers' code."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from optsr._inputs import instance, vector
from optsr.model.detector import detector_ber
from optsr.model.problem import Problem
from optsr.model.units import dbm_to_watts, watts_to_dbm

TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Verdict:
    """What a design achieves.

    Attributes:
        feasible: Whether every margin is at least -1e-6.
        power_dbm: ‖w‖².
        rates: (K,) bit/s/Hz, each PR's rate in its worse RIS state. For "c-sr" the BRx's follows as entry K.
        ber: The BRx's BER, or None in a system without one.
        margins: For each constraint by name, the share by which it beats its target. Negative is a violation.
    """

    feasible: bool
    power_dbm: float
    rates: np.ndarray
    ber: float | None
    margins: dict[str, float]

    @property
    def violated(self) -> list[str]:
        """The names of the constraints that fail, worst first."""
        failing = [name for name, margin in self.margins.items() if not margin >= -TOLERANCE]
        return sorted(failing, key=self.margins.__getitem__)


def check(problem: Problem, w: ArrayLike, phi: ArrayLike | None = None) -> Verdict:
    """Judge the beamformer `w` (Nt,), in √W, and the phases `phi` (Nr,), which "no-ris" ignores."""
    instance("problem", problem, Problem)
    beam, phases = design_vectors(problem, w, phi)
    direct, reflected = received_amplitudes(problem, beam, phases)
    states = (
        {", c=+1": direct + reflected, ", c=-1": direct - reflected} if problem.has_brx else {"": direct + reflected}
    )
    snr = np.abs(list(states.values())) ** 2
    served = [f"PR {k}" for k in range(problem.channels.n_prs)] + (["BRx"] if problem.system == "c-sr" else [])
    rates = np.log1p(snr[:, : len(served)]) / math.log(2)
    margins = {
        f"rate of {receiver}{state}": float(rates[i, k] / problem.rate - 1)
        for k, receiver in enumerate(served)
        for i, state in enumerate(states)
    }
    ber = None
    if problem.system == "id-sr":
        ratio = (snr[0, -1] + 1) / (snr[1, -1] + 1)
        ber = detector_ber(ratio, problem.symbols_per_bit) if 0 < ratio < math.inf else math.nan
    elif problem.system == "c-sr":
        ber = float(ndtr(-math.sqrt(2 * problem.symbols_per_bit) * abs(reflected[-1])))
    if ber is not None:
        margins["BER"] = 1 - ber / problem.ber
    if problem.has_ris:
        margins["unit modulus"] = 0.0 - float(np.abs(np.abs(phases) - 1).max())
        if problem.phase_bits:
            step = 2 * math.pi / 2**problem.phase_bits
            steps = np.angle(phases) / step
            margins["phase levels"] = 0.0 - float(np.abs(steps - np.round(steps)).max() * step)
    feasible = all(margin >= -TOLERANCE for margin in margins.values())
    return Verdict(feasible, watts_to_dbm(float(np.vdot(beam, beam).real)), rates.min(axis=0), ber, margins)


def design_vectors(problem: Problem, w: ArrayLike, phi: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
    """Validate a design and return it as two flat arrays. Without a RIS the phases are all 1."""
    channels = problem.channels
    beam = vector("w", w, channels.n_antennas, "antenna")
    return beam, vector("phi", phi if problem.has_ris else np.ones(channels.n_elements), channels.n_elements, "element")


def received_amplitudes(problem: Problem, w: np.ndarray, phi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """hᴴw and (G diag(φ) g)ᴴw over the noise amplitude, for the PRs and then the BRx, if there is one."""
    channels = problem.channels
    h, g = channels.h, channels.g
    if problem.has_brx:
        h, g = np.c_[h, channels.h0], np.c_[g, channels.g0]
    cascaded = channels.G @ (phi[:, None] * g) if problem.has_ris else np.zeros_like(h)
    scaled = w / math.sqrt(dbm_to_watts(problem.noise_dbm))
    return h.conj().T @ scaled, cascaded.conj().T @ scaled
