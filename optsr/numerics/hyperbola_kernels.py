"""The projection that the energy detector's constraint needs."""

import math

from optsr.numerics.compile import exact_kernel


@exact_kernel
def project(x: float, y: float, ratio: float) -> tuple[float, float]:
    """The (X, Y) with X ≥ √(1 + Y²) that minimises (X − x)² + ratio·(Y − y)², for y ≥ 0.

    On the boundary, f(Y) = ratio·(Y − y) + Y·(1 − x/X) = 0. For x > 0 it is convex, and else concave, so Newton's
    method converges from above or from 0.
    """
    if x > 0 and x * x >= 1 + y * y:
        return x, y
    Y = (ratio * y + x) / (ratio + 1) if x > 0 else 0.0
    Y = y if y < Y else Y
    for _ in range(60):
        X = math.sqrt(1 + Y * Y)
        change = (ratio * (Y - y) + Y * (1 - x / X)) / (ratio + 1 - x / (X * X * X))
        if not abs(change) > 1e-10 * Y:
            break
        Y = abs(Y - change)
    return math.sqrt(1 + Y * Y), Y
