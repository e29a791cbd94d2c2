"""The names, shapes and classes in a MAT-file of version 5 to 7, without its values.

SciPy's `whosmat` fails on MATLAB's objects, takes a logical sparse array for a full one, and does not enter structs.
"""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

from optsr.readers.variable import CELLS, MAX_DEPTH, SPARSE, STRUCTS

_INT32, _MATRIX, _COMPRESSED = 5, 14, 15  # types of element
_LOGICAL = 0x200  # a flag beside the class
_STRUCT, _OBJECT, _CHAR, _OPAQUE = 2, 3, 4, 17  # classes of array
_KINDS = {1: CELLS, _STRUCT: STRUCTS, 5: SPARSE, 16: "a function handle"} | dict.fromkeys(range(6, 16), "numbers")
_CHUNK = 2**16
_LONGEST_FIELD = 2**24  # bytes; a header holds only names and sizes


@dataclass(frozen=True)
class Header:
    """`route` has the number of the field in each struct around it."""

    name: str
    shape: tuple[int, ...]
    kind: str
    route: tuple[int, ...]


class Element:
    """One variable's bytes from the file's present position on, inflated as far as they are asked for."""

    def __init__(self, file: IO[bytes], order: str) -> None:
        self._file, self._order, self._position = file, order, 0
        kind, _ = struct.unpack(f"{order}II", file.read(8))
        self._inflater = zlib.decompressobj() if kind == _COMPRESSED else None
        if not self._inflater:
            file.seek(-8, 1)

    def headers(self, name: str | None = None, route: tuple[int, ...] = ()) -> Iterator[Header]:
        """The variable's own, or those of its fields if it is a single struct."""
        tag, size = self._unpack("II", self._read(8))
        end = self._position + size
        if tag != _MATRIX:
            raise ValueError("it is no array")
        if not size:  # a field that holds []
            yield Header(name or "", (0, 0), "numbers", route)
            return
        flags = self._unpack("II", self._field())[0]
        array_class = flags & 0xFF
        shape = () if array_class == _OPAQUE else self._integers()
        own_name = self._text()
        name = own_name if name is None else name
        if array_class == _STRUCT and shape == (1, 1) and len(route) < MAX_DEPTH:
            (width,), names = self._integers(), self._field()
            for number, first in enumerate(range(0, len(names), width or 1)):
                field = names[first : first + width].partition(b"\0")[0].decode(errors="replace")
                yield from self.headers(f"{name}.{field}", (*route, number))
        else:
            kind = self._kind(array_class, bool(flags & _LOGICAL), shape)
            yield Header(name, () if kind == "text" else shape, kind, route)
        while route and self._position < end:
            self._read(min(end - self._position, _CHUNK))

    def _kind(self, array_class: int, is_logical: bool, shape: tuple[int, ...]) -> str:
        if array_class == _OPAQUE:
            self._text()  # the type system, which comes before the class
        if array_class in (_OBJECT, _OPAQUE):
            return f"a MATLAB {self._text()} object"
        if array_class == _CHAR:
            return "text" if len(shape) == 2 and shape[0] <= 1 else "a char array"
        if is_logical and all(shape) and self._unpack("II", self._read(8))[0] & 0xFFFF == _INT32:
            return SPARSE  # Octave gives these a full array's class; its row indices tell
        return _KINDS.get(array_class, "an array of an unknown class")

    def _integers(self) -> tuple[int, ...]:
        data = self._field()
        return self._unpack(f"{len(data) // 4}I", data)

    def _text(self) -> str:
        return self._field().decode(errors="replace")

    def _field(self) -> bytes:
        tag = self._read(8)
        kind, size = self._unpack("II", tag)
        if kind >> 16:  # up to four bytes are kept inside the tag
            return tag[4 : 4 + (kind >> 16)]
        if size > _LONGEST_FIELD:
            raise ValueError("its header is too long")
        return self._read(size + -size % 8)[:size]

    def _unpack(self, layout: str, data: bytes) -> tuple[int, ...]:
        return struct.unpack(self._order + layout, data)

    def _read(self, count: int) -> bytes:
        data = b"" if self._inflater else self._file.read(count)
        while self._inflater and len(data) < count and not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._file.read(_CHUNK)
            data += (more := self._inflater.decompress(packed, count - len(data)))
            if not packed and not more:
                break
        if len(data) < count:
            raise ValueError("it ends early")
        self._position += count
        return data
