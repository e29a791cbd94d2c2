"""Symbols through a design, to count the energy detector's errors."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from optsr._inputs import InputError, choice, instance, integer
from optsr.model.checker import design_vectors, received_amplitudes
from optsr.model.detector import detector_ber, threshold
from optsr.model.problem import Problem
from optsr.relaxation.cone import complex_normal

_AMPLITUDES = {"qpsk": np.array([-1, 1]) / math.sqrt(2), "16-qam": np.array([-3, -1, 1, 3]) / math.sqrt(10)}


@dataclass(frozen=True)
class LinkCount:
    """The counted BER, its exact (Clopper-Pearson) 95% interval, and the formula's BER for Gaussian symbols."""

    ber: float
    low: float
    high: float
    formula: float
    errors: int
    n_bits: int


def simulate_link(
    problem: Problem,
    w: ArrayLike,
    phi: ArrayLike,
    *,
    modulation: str = "gaussian",
    n_bits: int = 100_000,
    seed: int = 0,
) -> LinkCount:
    """Send `n_bits` of the RIS's bits on "gaussian", "qpsk" or "16-qam" primary symbols, and count the BRx's errors.

    The detector keeps the paper's threshold, which is optimal for Gaussian symbols, whatever the modulation.
    """
    instance("problem", problem, Problem)
    if problem.system != "id-sr":
        raise InputError(f"the system is {problem.system!r}; expected 'id-sr', the one with an energy detector")
    choice("modulation", modulation, ["gaussian", *_AMPLITUDES])
    n_bits, rng = integer("n_bits", n_bits, 1, 10**10), np.random.default_rng(integer("seed", seed, 0))
    direct, reflected = received_amplitudes(problem, *design_vectors(problem, w, phi))
    gains = np.array(sorted([direct[-1] - reflected[-1], direct[-1] + reflected[-1]], key=abs))
    dark, bright = np.abs(gains) ** 2 + 1
    length = problem.symbols_per_bit
    errors, batch = 0, max(1, 500_000 // length)
    for done in range(0, n_bits, batch):
        bits = rng.integers(2, size=min(batch, n_bits - done))
        if modulation == "gaussian":
            symbols = complex_normal(rng, len(bits), length)
        else:
            symbols = rng.choice(_AMPLITUDES[modulation], (len(bits), length, 2)).view(complex)[..., 0]
        received = gains[bits, None] * symbols + complex_normal(rng, len(bits), length)
        energy = np.vecdot(received, received).real
        errors += int(np.sum((energy > dark * threshold(bright / dark, length)) != bits))
    low = float(betaincinv(errors, n_bits - errors + 1, 0.025)) if errors else 0.0
    high = float(betaincinv(errors + 1, n_bits - errors, 0.975)) if errors < n_bits else 1.0
    return LinkCount(errors / n_bits, low, high, detector_ber(bright / dark, length), errors, n_bits)
