"""The signal models in which people store channels and phases."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

PHASE_SHAPES = ("column", "row", "diagonal")
_LARGEST_DIAGONAL = 2048  # elements; a full matrix of more would take over 67 MB


@dataclass(frozen=True)
class Convention:
    """Which channels are stored as conjugate transposes of the paper's. Each mapping is its own inverse."""

    signal: str
    flipped: tuple[str, ...]
    phase_name: str
    beam_name: str = "w"

    def channel_name(self, role: str) -> str:
        return role

    def channel(self, name: str, array: np.ndarray) -> np.ndarray:
        return array.conj().T if name in self.flipped else array

    def phases(self, array: np.ndarray) -> np.ndarray:
        return array.conj() if self.flipped else array

    def stored_phases(self, phi: np.ndarray) -> np.ndarray:
        return self.phases(phi)

    def axes(self, name: str) -> tuple[str, str]:
        rows, columns = _PAPER_AXES[name]
        return (columns, rows) if name in self.flipped else (rows, columns)

    def sizes(self, shapes: dict[str, tuple[int, ...]]) -> dict[str, int]:
        """Nt, Nr and K, as the matrices of these shapes give them."""
        return {axis: n for name, shape in shapes.items() for axis, n in zip(self.axes(name), shape, strict=True)}


class Signal(str):
    """A user's formula for the received signal. It takes a `Convention`'s place in reading and writing designs.

    `conjugated` says that it is linear in the conjugates of its phases, as the paper's signal is.
    """

    beam_name: str
    phase_name: str
    phase_shape: str
    conjugated: bool

    def __new__(cls, text: str, beam_name: str, phase_name: str, phase_shape: str, conjugated: bool) -> Self:
        signal = super().__new__(cls, text)
        vars(signal).update(beam_name=beam_name, phase_name=phase_name, phase_shape=phase_shape, conjugated=conjugated)
        return signal

    def __getnewargs__(self) -> Any:
        return str(self), *vars(self).values()

    def channel_name(self, role: str) -> str:
        """Not a bare G, or loading a result in MATLAB would overwrite the G that the formula means."""
        return f"paper_{role}"

    def channel(self, name: str, array: np.ndarray) -> np.ndarray:
        return array

    def phases(self, array: np.ndarray) -> np.ndarray:
        return array if self.conjugated else array.conj()

    def stored_phases(self, phi: np.ndarray) -> np.ndarray:
        if self.phase_shape == "diagonal" and len(phi) <= _LARGEST_DIAGONAL:
            return np.diag(self.phases(phi))
        return self.phases(phi)[None] if self.phase_shape == "row" else self.phases(phi)


def is_diagonal_matrix(array: np.ndarray) -> bool:
    is_square = array.ndim == 2 and array.shape[0] == array.shape[1] > 1
    return is_square and np.count_nonzero(array) == np.count_nonzero(array.diagonal())


_PAPER_AXES = {"h": ("Nt", "K"), "G": ("Nt", "Nr"), "g": ("Nr", "K"), "h0": ("Nt", "1"), "g0": ("Nr", "1")}
CHANNEL_NAMES = tuple(_PAPER_AXES)
CONVENTIONS = {
    "paper": Convention("(h + G*diag(phi)*g)' * w", (), "phi"),
    "wu-zhang": Convention("(h' + g'*diag(theta)*G) * w", ("G",), "theta"),
    "rows": Convention("(h + g*diag(theta)*G) * w", CHANNEL_NAMES, "theta"),
}


def fitting_conventions(shapes: dict[str, tuple[int, ...]]) -> list[str]:
    """The conventions in which the matrices h, G and g of these shapes agree on Nt, Nr and K."""

    def fits(convention: Convention) -> bool:
        sizes = convention.sizes(shapes)
        return all(shape == tuple(sizes[axis] for axis in convention.axes(name)) for name, shape in shapes.items())

    if any(len(shape) != 2 for shape in shapes.values()):
        return []
    return [name for name, convention in CONVENTIONS.items() if fits(convention)]
