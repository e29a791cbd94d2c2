"""The text format of Octave's plain `save`."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from optsr._inputs import InputError
from optsr.readers.variable import Variable, check_declared_size, held, unreadable

_START = re.compile(r"^[ \t]*[#%] name: *(.*?)[ \t]*\n\s*[#%] type: *(?:global )?(.*?)[ \t]*$", re.MULTILINE)
_SETTING = re.compile(r"^[ \t]*[#%] (\w+): *(\d+)[ \t]*$", re.MULTILINE)
_COMMENT = re.compile(r"^[ \t]*[#%].*$", re.MULTILINE)
_NUMERIC = re.compile(r"(float )?(complex )?(u?int\d+ |bool |diagonal |null_)?(matrix|scalar)|bool")


def is_octave_text(text: str) -> bool:
    return _START.search(text, 0, 4096) is not None


def read_octave_text(path: Path, text: str) -> list[Variable]:
    if not text.endswith("\n") and not text.rstrip(" \t").endswith(")"):
        raise InputError(f"{path} may be truncated: it does not end with a line break, as Octave's files do")
    starts = list(_START.finditer(text))
    ends = [start.start() for start in starts[1:]] + [len(text)]
    blocks = iter([(start[1], start[2], text[start.end() : end]) for start, end in zip(starts, ends, strict=True)])
    return [variable for block in blocks for variable in _read_block(path, "", block, blocks)]


def _read_block(
    path: Path, prefix: str, block: tuple[str, str, str], rest: Iterator[tuple[str, str, str]]
) -> list[Variable]:
    """A struct's or cell's members are the blocks that follow it."""
    name, kind, body = prefix + block[0], block[1], block[2]
    settings = {key: int(value) for key, value in _SETTING.findall(body)}
    if kind in ("string", "sq_string", "null_string", "null_sq_string"):
        if settings.get("elements") != 1:
            return [unreadable(path, name, "a char array")]
        return [held(path, name, _COMMENT.sub("", body, count=2).strip("\n"))]
    words = _COMMENT.sub("", body).split()
    if "ndims" in settings:
        shape, words = tuple(map(int, words[: settings["ndims"]])), words[settings["ndims"] :]
    else:
        shape = settings.get("rows", 1), settings.get("columns", 1)
    check_declared_size(f"{name} in {path}", shape)
    if kind in ("scalar struct", "struct", "cell"):
        members = []
        for _ in range(math.prod(shape) if kind == "cell" else settings["length"]):
            if (member := next(rest, None)) is None:
                raise InputError(f"{path} is truncated: {name} lacks some of its members")
            members += _read_block(path, name + ".", member, rest)
        return members if kind == "scalar struct" else [unreadable(path, name, f"a {kind} array", shape)]
    if not _NUMERIC.fullmatch(kind):
        return [unreadable(path, name, f"an Octave {kind}")]

    expected = min(shape) if "diagonal" in kind else math.prod(shape)
    if len(words) != expected:
        raise InputError(f"{path} is truncated or damaged: {name} declares {expected:,} values and has {len(words):,}")
    values = np.array([_number(word, f"{name} in {path}", "complex" in kind) for word in words])
    if "diagonal" in kind:
        matrix = np.zeros(shape, values.dtype)
        np.fill_diagonal(matrix, values)
        return [held(path, name, matrix)]
    return [held(path, name, values.reshape(shape, order="F" if "ndims" in settings else "C"))]


def _number(word: str, where: str, is_complex: bool) -> complex | float:
    parts = re.sub(r"\bNA\b", "NaN", word)
    try:
        if is_complex and parts[0] + parts[-1] == "()":
            return complex(*map(float, parts[1:-1].split(",")))
        return float(parts)
    except (ValueError, TypeError):
        raise InputError(f"{where} holds {word!r}; expected a number") from None
