"""MATLAB's binary files up to v7. SciPy reads each variable alone, so that none can block another."""

import functools
import io
import struct
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np

from optsr._inputs import InputError
from optsr.readers.mat_headers import Element, Header
from optsr.readers.variable import CELLS, SPARSE, STRUCTS, Variable, damaged, held, unreadable

_HEADER_BYTES = 128


def is_mat5(head: bytes) -> bool:
    return head.startswith(b"MATLAB 5.0 MAT") or head[124:_HEADER_BYTES] in (b"\0\1IM", b"\1\0MI")


def is_mat4(head: bytes) -> bool:
    """It has no mark, but starts with five small integers, of which the first tells the byte order."""
    for order, code in (("<", 0), (">", 1)) if len(head) >= 20 else ():
        kind, rows, columns, is_complex, name_length = struct.unpack_from(f"{order}5i", head)
        if kind // 100 == 10 * code and min(rows, columns) >= 0 and is_complex in (0, 1) and 0 < name_length < 4096:
            return True
    return False


def read_mat4(path: Path) -> list[Variable]:
    from scipy.io import loadmat, whosmat

    def fetch(name: str) -> Any:
        return _plain(loadmat(str(path), appendmat=False, variable_names=[name])[name])

    variables = []
    for name, shape, stored in whosmat(str(path), appendmat=False):
        kind = {"sparse": SPARSE, "char": "text" if shape[0] <= 1 else "a char array"}.get(stored, "numbers")
        variables.append(Variable(path, name, () if kind == "text" else shape, kind, functools.partial(fetch, name)))
    return variables


def read_mat5(path: Path) -> list[Variable]:
    variables = []
    with path.open("rb") as file:
        order = "<" if file.read(_HEADER_BYTES)[126:] == b"IM" else ">"
        for number, span in enumerate(_spans(path, file, order), 1):
            file.seek(span.start)
            try:
                headers = list(Element(file, order).headers())
            except (ValueError, struct.error, zlib.error) as error:
                variables.append(damaged(path, f"variable {number}", error))
                continue
            load: Callable[[], Any] = functools.partial(_load, path, span)
            load = functools.cache(load) if len(headers) > 1 else load  # the fields of a struct share one reading
            # The one without a name holds the insides of all objects.
            variables += [_variable(path, header, load) for header in headers if header.name]
    return variables


def _spans(path: Path, file: IO[bytes], order: str) -> list[range]:
    """A cut file is refused whole, since a target that is lost would silently take its default."""
    size, position, spans = path.stat().st_size, _HEADER_BYTES, []
    while position + 8 <= size:
        file.seek(position)
        spans.append(range(position, position := position + 8 + struct.unpack(f"{order}II", file.read(8))[1]))
    if position != size:
        raise InputError(
            f"{path} is truncated: it has {size:,} bytes, and its variables need {max(position, size + 1):,}"
        )
    return spans


def _load(path: Path, span: range) -> Any:
    from scipy.io import loadmat

    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        file.seek(span.start)
        alone = io.BytesIO(header + file.read(len(span)))
    # The defaults are deliberate: mat_dtype drops imaginary parts, and simplify_cells drops orientation.
    return next(reversed(loadmat(alone).values()))


def _variable(path: Path, header: Header, load: Callable[[], Any]) -> Variable:
    def fetch() -> Any:
        value = load()
        for field in header.route:
            value = value.flat[0][field]
        if header.kind in (CELLS, STRUCTS):
            return _member(path, header.name, value).fetch()
        return _plain(value).reshape(header.shape) if header.kind == "numbers" else _plain(value)

    return Variable(path, header.name, header.shape, header.kind, fetch)


def _plain(value: np.ndarray) -> Any:
    return "".join(value.ravel()) if value.dtype.kind == "U" else value


def _member(path: Path, name: str, value: Any) -> Variable:
    """What SciPy made of a cell or a field."""
    if type(value) is not np.ndarray:
        return unreadable(path, name, f"{SPARSE} or an object")
    if value.dtype.kind in "biufc" or (value.dtype.kind == "U" and value.size <= 1):
        return held(path, name, _plain(value))
    if value.dtype.kind == "U":
        return unreadable(path, name, "a char array")

    def fetch() -> list[Any]:
        items = value.ravel(order="F")
        if fields := value.dtype.names:
            return [{field: _member(path, f"{name}.{field}", item[field]) for field in fields} for item in items]
        return [_member(path, name, item) for item in items]

    return Variable(path, name, value.shape, STRUCTS if value.dtype.names else CELLS, fetch)
