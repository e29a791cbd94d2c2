"""The energy detector's constraint under channel errors. docs/robust.md derives each formula here.

All is over the noise amplitude, with F = 2κRe(a b̄) − |a|² − |b|², which must be at least 1.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtri

from optsr.model.csi import detector_outage, worst_ratio
from optsr.model.form import Form

_GRID, _ZOOMS = np.linspace(-1, 1, 13), 9
_STEEPEST = 4.0  # as a logit; a margin keeps 2% of the cone's opening, so that a solver can still move in it


class Margin(NamedTuple):
    """The condition F − on_a·|a|² − on_b·|b|² ≥ floor + slope·‖w‖²."""

    on_a: float
    on_b: float
    floor: float
    slope: float


@dataclass(frozen=True)
class Contrast:
    """`sizes` are the errors in a and b at unit power. `outage` is None where they are bounded."""

    ratio: float
    sizes: np.ndarray
    outage: float | None

    @property
    def kappa(self) -> float:
        return (self.ratio + 1) / (self.ratio - 1)

    @property
    def opening(self) -> float:
        """κ² − 1."""
        return 4 * self.ratio / (self.ratio - 1) ** 2

    def surplus(self, a: complex, b: complex, power: float) -> float:
        """For signals at unit power. It never falls as `power` rises, and is at least 0 where the target is met."""
        root = math.sqrt(power)
        if self.outage is None:
            return math.log(worst_ratio(a * root, b * root, self.sizes * root) / self.ratio)
        outage = detector_outage(a * root, b * root, self.sizes * root, self.ratio)
        return math.sqrt(-math.log(outage + 1e-300) + 1) - math.sqrt(-math.log(self.outage) + 1)

    @property
    def last_power(self) -> float:
        """Up to here `necessary_floor` holds. Beyond it, an ordinary error could swap the brighter state."""
        return math.inf if self.outage is None else 1 / (self.opening * self._ordinary_error or 1e-300)

    def necessary_floor(self, power: float) -> float:
        """No design of this power is feasible unless F reaches this on the estimates."""
        if self.outage is not None:
            return 1 - 2 / (self.ratio - 1) * self._ordinary_error * power
        along, across = self._worst_errors
        return (math.sqrt(along * power) + math.sqrt(1 + across * power)) ** 2

    @property
    def lasting_floor(self) -> float:
        """The limit of `necessary_floor` over the power, where the errors are bounded."""
        return sum(map(math.sqrt, self._worst_errors)) ** 2

    @property
    def _ordinary_error(self) -> float:
        """At unit power, |Δa|² + |Δb|² is below this with a probability of more than twice the outage."""
        assert self.outage is not None
        return -math.log1p(-math.sqrt(2 * self.outage)) * float(self.sizes @ self.sizes)

    @property
    def _worst_errors(self) -> tuple[float, float]:
        """The largest F of an error by itself, and the square of what that leaves unused of the radii."""
        smaller, larger = sorted(self.sizes)
        used = min(larger, self.kappa * smaller)
        return max(self.opening * smaller**2 - (self.kappa * smaller - used) ** 2, 0), (larger - used) ** 2

    def depth(self, a: complex, b: complex, power: float) -> float:
        """The exponent of Chernoff's bound that stands for the outage, near these signals at unit power."""
        if self.outage is None:
            return 0.0
        root = math.sqrt(power)
        wanted, outage = -ndtri(self.outage), detector_outage(a * root, b * root, self.sizes * root, self.ratio)

        def exponent(on_a: np.ndarray, on_b: np.ndarray) -> np.ndarray:
            value, floor, slope = self._terms(a, b, on_a, on_b, 0.0)
            return (value - floor / power - slope) / (self._terms(a, b, on_a, on_b, 1.0)[2] - slope)

        if 1e-35 < outage < 0.99:
            # The outage is about Φ(−√(2·exponent)). What differs from that is taken to stay as it is.
            wanted += math.sqrt(2 * max(float(exponent(*self._best(exponent))), 0)) + ndtri(outage)
        return max(wanted, 1e-3) ** 2 / 2

    def margin(self, a: complex, b: complex, depth: float, power: float) -> tuple[Margin, float]:
        """The margin that these signals, at unit power, meet best at `power`; and their left side."""

        def level(on_a: np.ndarray, on_b: np.ndarray) -> np.ndarray:
            value, floor, slope = self._terms(a, b, on_a, on_b, depth)
            return value / (floor + slope * power)

        on_a, on_b = self._best(level)
        value, floor, slope = map(float, self._terms(a, b, on_a, on_b, depth))
        return Margin(float(on_a), float(on_b), floor, slope), value

    def applied(self, form: Form, margin: Margin, power: float) -> Form:
        """`form` with the margin for its last constraint, which is of the usual kind on scaled links."""
        scale_a, scale_b = math.sqrt(1 + margin.on_a), math.sqrt(1 + margin.on_b)
        kappa, opening = self.kappa / (scale_a * scale_b), margin.floor * self.opening / (scale_a * scale_b) ** 2
        h, g, floors, excess = form.h.copy(), form.g.copy(), form.floors.copy(), 2 * (kappa + 1) / opening
        h[:, -1] *= scale_a
        g[:, -1] *= scale_b
        floors[-1] *= excess / (self.ratio - 1) * (margin.floor + margin.slope * power)
        return replace(form, h=h, g=g, floors=floors, ratio=1 + excess)

    def _terms(
        self, a: complex, b: complex, on_a: np.ndarray, on_b: np.ndarray, depth: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A margin's left side, its floor and its slope."""
        contrast = (abs(a + b) ** 2 - self.ratio * abs(a - b) ** 2) / (self.ratio - 1)
        floor = 1 - (on_a + on_b + on_a * on_b) / self.opening
        weighed = self.sizes[0] ** 2 / on_b + self.sizes[1] ** 2 / on_a
        if self.outage is not None:  # one multiplier serves both errors, so those two terms are equal
            weighed = weighed / 2 * (depth - np.log(floor))
        return contrast - on_a * abs(a) ** 2 - on_b * abs(b) ** 2, floor, floor * self.opening * weighed

    def _best(self, score: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The (on_a, on_b) with the highest score, which has one peak. The grid is on their ratio and their size."""
        tilt, size = math.log(self.sizes[1] / self.sizes[0]), _STEEPEST - 20
        tilt_width, size_width = 8.0 * (self.outage is None), 20.0
        for _ in range(_ZOOMS):
            tilts, sizes = tilt + tilt_width * _GRID[:, None], (size + size_width * _GRID).clip(max=_STEEPEST)
            # At this scale the floor would be 0.
            widest = self.opening / (np.cosh(tilts) + np.hypot(np.cosh(tilts), math.sqrt(self.opening)))
            on_a, on_b = widest * expit(sizes) * np.exp(tilts), widest * expit(sizes) * np.exp(-tilts)
            row, column = np.unravel_index(score(on_a, on_b).argmax(), on_a.shape)
            tilt, size, tilt_width, size_width = tilts[row, 0], sizes[column], tilt_width / 2.5, size_width / 2.5
        return on_a[row, column], on_b[row, column]
