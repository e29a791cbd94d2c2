"""A design that the user already has."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from optsr.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Design:
    """A beamformer in √W and phases in the paper's convention. It is a solver that returns them, with no runtime."""

    w: ArrayLike
    phi: ArrayLike | None = None
    name: str = "design"

    def __call__(self, problem: Problem) -> tuple[ArrayLike, ArrayLike | None]:
        return self.w, self.phi
