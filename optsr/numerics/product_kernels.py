"""Complex products with one block of `planes`, through BLAS's real single-precision product, which is its fastest."""

import numpy as np

from optsr.numerics.compile import exact_kernel


@exact_kernel
def spread(rows: np.ndarray, first: int | np.integer, matrix: np.ndarray, scratch: np.ndarray, out: np.ndarray) -> None:
    """out = rows[:, first:]·matrix, as planes. `scratch` is len(out) × len(matrix).

    Give a constant `first` as np.int64: numba would compile once more for a literal.
    """
    for row in range(len(rows)):
        for k in range(len(matrix) // 2):
            entry = rows[row, first + k]
            scratch[2 * row, 2 * k] = scratch[2 * row + 1, 2 * k + 1] = entry.real
            scratch[2 * row, 2 * k + 1], scratch[2 * row + 1, 2 * k] = -entry.imag, entry.imag
    np.dot(scratch, matrix, out)


@exact_kernel
def gather(
    planes: np.ndarray, matrix: np.ndarray, scratch: np.ndarray, rows: np.ndarray, first: int | np.integer
) -> None:
    """rows[:, first:] += planes·matrixᴴ: the adjoint of `spread`."""
    np.dot(planes, matrix.T, scratch)
    for row in range(len(rows)):
        for k in range(len(matrix) // 2):
            re = scratch[2 * row, 2 * k] + scratch[2 * row + 1, 2 * k + 1]
            rows[row, first + k] += complex(re, scratch[2 * row + 1, 2 * k] - scratch[2 * row, 2 * k + 1])


@exact_kernel
def multiply(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """out = left·right, for small complex matrices in double precision."""
    np.dot(left, right, out)


@exact_kernel
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag
