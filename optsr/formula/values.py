"""MATLAB's operations on values that may depend on the phases and on the beamformer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from optsr._inputs import InputError
from optsr.formula.terms import Term
from optsr.readers.variable import check_declared_size

_MAX_TERMS = 4096


class Misfit(Exception):
    """The operands do not suit the operation. Whoever knows their place in the formula words the error."""


@dataclass(frozen=True)
class Value:
    """The array `constant` plus its `terms` in the phases.

    Attributes:
        is_diagonal: The array is a column, and the value is the square matrix with it on the diagonal.
        has_beam: The value is the column that the array gives when it multiplies the beamformer.
    """

    constant: np.ndarray
    terms: tuple[Term, ...] = ()
    is_diagonal: bool = False
    has_beam: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """As MATLAB would see it."""
        rows = self.constant.shape[0]
        return (rows, rows) if self.is_diagonal else (rows, 1) if self.has_beam else self.constant.shape

    @property
    def is_known(self) -> bool:
        return not self.terms and not self.has_beam

    @property
    def is_number(self) -> bool:
        return self.is_known and self.constant.size == 1


def as_matlab(array: np.ndarray) -> np.ndarray:
    """With at least two axes, and none of length one after those at the end. A flat array is a column."""
    shape = [*array.shape, 1, 1]
    while len(shape) > 2 and shape[-1] == 1:
        shape.pop()
    return array.reshape(shape)


def transpose(value: Value) -> Value:
    _check_matrices(value)
    _check_no_beam(value)
    return value if value.is_diagonal else _flipped(value)


def conjugate(value: Value) -> Value:
    _check_no_beam(value)
    return replace(value, constant=value.constant.conj(), terms=tuple(term.conj() for term in value.terms))


def square_root(value: Value) -> Value:
    if not value.is_known:
        raise Misfit("the signal must be linear in the phases and in the beamformer")
    return replace(value, constant=np.sqrt(value.constant + 0))  # -0j would pick the other root


def squeeze(value: Value) -> Value:
    return value if value.constant.ndim == 2 else Value(as_matlab(value.constant.squeeze()))


def diag(value: Value) -> Value:
    _check_matrices(value)
    _check_no_beam(value)
    if value.is_diagonal:
        return replace(value, is_diagonal=False)
    if 1 in value.shape:
        return replace(value if value.shape[1] == 1 else _flipped(value), is_diagonal=True)
    if value.terms:
        raise Misfit("expected a vector")
    return Value(value.constant.diagonal()[:, None])


def add(left: Value, right: Value) -> Value:
    if left.has_beam != right.has_beam:
        raise Misfit("only one of them has the beamformer, which must be the last factor of each term")
    if not (left.is_diagonal and right.is_diagonal):
        left, right = _full(left), _full(right)
    if left.is_number and not right.is_number:
        left, right = right, left
    # MATLAB would expand a row and a column to a matrix, which in a signal is a missing transpose.
    if left.constant.shape != right.constant.shape and not right.is_number:
        raise Misfit("their shapes differ" if left.shape != right.shape else _antennas_differ(left, right))
    return replace(left, constant=left.constant + right.constant, terms=left.terms + right.terms)


def negate(value: Value) -> Value:
    return entrywise(Value(np.full((1, 1), -1 + 0j)), value)


def entrywise(left: Value, right: Value) -> Value:
    _check_linear(left, right)
    if not (left.is_number or right.is_number):
        left, right = _full(left), _full(right)
    if (left.has_beam or right.has_beam) and left.shape[1:] + right.shape[1:] != (1, 1):
        raise Misfit("what multiplies a received signal entry by entry must be a column")
    product = _scaled(left, right)
    is_diagonal = left.is_diagonal if right.is_number else right.is_diagonal
    return replace(product, is_diagonal=is_diagonal, has_beam=left.has_beam or right.has_beam)


def multiply(left: Value, right: Value) -> Value:
    # Only a known number scales a matrix: were the phases to do so, they would fit any formula as a single one.
    if left.is_number or right.is_number:
        return entrywise(left, right)
    _check_matrices(left, right)
    _check_linear(left, right)
    _check_no_beam(left)
    if left.shape[1] != right.shape[0]:
        raise Misfit("the columns of the first must be as many as the rows of the second")
    if left.is_diagonal or right.is_diagonal:
        product = _scaled(left, right if left.is_diagonal else _flipped(right))
        return replace(product, is_diagonal=left.is_diagonal and right.is_diagonal, has_beam=right.has_beam)
    _check_size((len(left.constant), right.constant.shape[1]))
    terms = [term.times(right.constant) for term in left.terms]
    terms += [term.transposed().times(left.constant.T).transposed() for term in right.terms]
    return Value(left.constant @ right.constant, tuple(terms), has_beam=right.has_beam)


def times_beam(value: Value) -> Value:
    _check_matrices(value)
    _check_no_beam(value)
    return replace(_full(value), has_beam=True)


def divide(left: Value, right: Value, by_entries: bool) -> Value:
    if not (right.is_number or (by_entries and right.is_known)):
        raise Misfit("expected a known array as the divisor" if by_entries else "expected one number as the divisor")
    if not (divisor := _full(right).constant).all():
        raise Misfit("the divisor has a zero")
    return entrywise(left, Value(1 / divisor))


def below(*parts: Value) -> Value:
    """[a; b]"""
    _check_matrices(*parts)
    full = [_full(part) for part in parts]
    if len({part.has_beam for part in full}) > 1:
        raise Misfit("only some of them have the beamformer")
    if len({part.constant.shape[1] for part in full}) > 1:
        raise Misfit(_antennas_differ(*full) if full[0].has_beam else "their shapes do not line up")
    total, before, terms = sum(len(part.constant) for part in full), 0, []
    _check_size((total, full[0].constant.shape[1]))
    for part in full:
        after = total - before - len(part.constant)
        terms += [replace(term, rows=term.rows.padded(before, after)) for term in part.terms]
        before += len(part.constant)
    return Value(np.concatenate([part.constant for part in full]), tuple(terms), has_beam=full[0].has_beam)


def beside(*parts: Value) -> Value:
    """[a, b]"""
    return _flipped(below(*map(transpose, parts)))


def _flipped(value: Value) -> Value:
    return Value(value.constant.T, tuple(term.transposed() for term in value.terms))


def _scaled(left: Value, right: Value) -> Value:
    """The stored arrays' product entry by entry, where an axis of length one expands."""
    left, right = (right, left) if right.terms else (left, right)
    axes = max(left.constant.ndim, right.constant.ndim)
    one, other = (value.constant[(..., *[None] * (axes - value.constant.ndim))] for value in (left, right))
    if left.terms:
        _check_matrices(right)
    if any(m != n and 1 not in (m, n) for m, n in zip(one.shape, other.shape, strict=True)):
        raise Misfit("their shapes differ")
    _check_size(shape := np.broadcast_shapes(one.shape, other.shape))
    if left.terms and shape not in (one.shape, other.shape):
        raise Misfit("a row and a column would expand to a matrix")
    if min(other.shape) > 1 and len(left.terms) * shape[0] > _MAX_TERMS and any(map(_splits, left.terms)):
        raise Misfit("a matrix this large cannot scale one that holds the phases; scale the channels instead")
    return Value(one * other, tuple(part for term in left.terms for part in term.entrywise(other, shape)))


def _splits(term: Term) -> bool:
    return term.rows.offset is None and term.columns.offset is None


def _full(value: Value) -> Value:
    if not value.is_diagonal or value.constant.size == 1:
        return replace(value, is_diagonal=False) if value.is_diagonal else value
    if value.terms:
        raise Misfit("a diagonal matrix of phases must stand between two channels, as a factor of their product")
    _check_size(value.shape)
    return Value(np.diag(value.constant[:, 0]))


def _antennas_differ(*values: Value) -> str:
    return f"they need beamformers of {' and '.join(str(value.constant.shape[1]) for value in values)} entries"


def _check_linear(left: Value, right: Value) -> None:
    if (left.terms and right.terms) or (left.has_beam and right.has_beam):
        raise Misfit("the signal must be linear in the phases and in the beamformer")


def _check_no_beam(value: Value) -> None:
    if value.has_beam:
        raise Misfit("the beamformer must come last, as it is, in each term")


def _check_matrices(*values: Value) -> None:
    if any(value.constant.ndim > 2 for value in values):
        raise Misfit("expected matrices; index a further axis with k or r, or drop one of length 1 with squeeze")


def _check_size(shape: Sequence[int]) -> None:
    try:
        check_declared_size("the result", tuple(shape))
    except InputError as error:
        raise Misfit(str(error)) from None


# Each operator's function, and its words in an error.
OPERATIONS: dict[str, tuple[Callable[..., Value], str]] = {
    "+": (add, "add {} and {}"),
    "-": (lambda left, right: add(left, negate(right)), "subtract {1} from {0}"),
    "*": (multiply, "multiply {} by {}"),
    ".*": (entrywise, "multiply {} by {} entry by entry"),
    "/": (lambda left, right: divide(left, right, False), "divide {} by {}"),
    "./": (lambda left, right: divide(left, right, True), "divide {} by {} entry by entry"),
    "negate": (negate, "negate {}"),
    "'": (lambda value: conjugate(transpose(value)), "transpose {}"),
    ".'": (transpose, "transpose {}"),
    "conj": (conjugate, "conjugate {}"),
    "sqrt": (square_root, "take the root of {}"),
    "squeeze": (squeeze, "squeeze {}"),
    "diag": (diag, "take diag of {}"),
    ";": (below, "put {all} below one another"),
    ",": (beside, "put {all} side by side"),
}
