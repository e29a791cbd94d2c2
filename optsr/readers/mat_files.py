"""MATLAB's binary files up to v7."""

import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from optsr._inputs import InputError
from optsr.readers.variable import Variable, check_declared_size, held, unreadable

_NUMERIC = {"double", "single", "logical", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}


def read_mat(path: Path) -> list[Variable]:
    from scipy.io import loadmat, whosmat

    def fetch(name: str) -> Any:
        # The defaults are deliberate: mat_dtype drops imaginary parts, and simplify_cells drops orientation.
        return loadmat(str(path), appendmat=False, variable_names=[name])[name]

    _check_complete(path)
    variables: list[Variable] = []
    for name, shape, kind in whosmat(str(path), appendmat=False):
        if name.startswith("__"):
            continue
        if kind in _NUMERIC:
            variables.append(Variable(path, name, shape, "numbers", partial(fetch, name)))
        elif kind == "char" or (kind == "struct" and shape == (1, 1)):
            check_declared_size(f"{name} in {path}", shape)
            variables += _unpack(path, name, fetch(name))
        else:
            variables.append(unreadable(path, name, f"a {kind} array", shape))
    return variables


def _unpack(path: Path, name: str, value: Any) -> Iterator[Variable]:
    if type(value) is not np.ndarray:
        yield unreadable(path, name, "a sparse array or an object")
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _unpack(path, f"{name}.{field}", value[field].item())
    elif value.dtype.kind == "U" and value.size <= 1:
        yield held(path, name, "".join(value.ravel()))
    elif value.dtype.kind in "biufc":
        yield held(path, name, value)
    else:
        yield unreadable(path, name, "a cell, struct or char array", value.shape)


def _check_complete(path: Path) -> None:
    """Walk the top-level tags, since SciPy skips over a cut variable that it is not asked for."""
    size = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(128)
        if not header.startswith(b"MATLAB"):
            return  # version 4 has no tags
        order, position = "<" if header[126:] == b"IM" else ">", 128
        while position + 8 <= size:
            file.seek(position)
            position += 8 + struct.unpack(f"{order}II", file.read(8))[1]
    if position != size:
        raise InputError(
            f"{path} is truncated: it has {size:,} bytes, and its variables need {max(position, size + 1):,}"
        )
