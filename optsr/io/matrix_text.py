"""CSV and text files of one matrix each.

The file is read with every plausible separator and decimal mark. If exactly one matrix comes out, that is it.
"""

import csv
import itertools
import re
from pathlib import Path

import numpy as np

from optsr._inputs import InputError
from optsr.io.numbers import parse_number, resembles_data

Line = tuple[int, list[str]]  # its number in the file, and its cells

_COMMENT = re.compile(r"\s*(%|//|#(?![A-Z/0]+[!?]|N/A)|\"?sep=.\"?\W*$)")
_INTEGER = re.compile(r"\d+")
_PARTS = [re.compile(rf"(?<![a-z])({words})(?![a-z])", re.IGNORECASE) for words in ("re|real", "im|imag|imaginary")]


class _Misfit(Exception):
    """One way of reading fails. The one that read the most cells first has the best explanation."""

    def __init__(self, progress: int, message: str) -> None:
        super().__init__(message)
        self.progress = progress


def read_matrix(path: Path, text: str, decimal: str | None) -> np.ndarray:
    text = re.sub("[\u00a0\u2009\u202f]", " ", text).replace("\u200b", "")
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip() and not _COMMENT.match(line)]
    readings: list[np.ndarray] = []
    misfits = [_Misfit(-1, "it holds no numbers")]
    for separator, mark in itertools.product([*(s for s in "\t;|," if s in text), " "], decimal or ".,"):
        if mark == "," and "," not in text and not decimal:
            continue
        try:
            matrix = _read([(n, _cells(line, separator)) for n, line in lines], mark, text.endswith("\n"))
        except _Misfit as misfit:
            misfits.append(misfit)
            continue
        if not any(np.array_equal(matrix, other) for other in readings):
            readings.append(matrix)
    worst = max(misfits, key=lambda misfit: misfit.progress)
    # A reading that passed most of the file off as titles and labels must not beat one that found a real fault.
    readings = [
        matrix
        for matrix in readings
        if 2 * matrix.size >= worst.progress - 2 or decimal is None and matrix.size >= len(lines) - 1
    ]
    if not readings:
        raise InputError(f"{path}: {worst}")
    if len(readings) > 1:
        n, line = next(((n, line) for n, line in lines if re.search(r"\d,\d", line)), lines[-1])
        raise InputError(
            f"{path}, line {n}: in {line.strip()[:40]!r}, a comma may separate columns or mark decimals, which gives "
            f"the shape {readings[0].shape} or {readings[1].shape}; set decimal to '.' or ','"
        )
    return readings[0]


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = re.sub(r"(?<=[\d.])\s+([+-])\s+(?=-?[\d.,]*(?:[eE][+-]?\d+)?[ijIJ])", r"\1", line)
        return [cell.strip('"') for cell in line.strip().removesuffix(";").split()]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _read(lines: list[Line], decimal: str, ends_cleanly: bool) -> np.ndarray:
    lines = [line for line in lines if any(line[1])]
    is_data = [_has_data(cells, decimal) for _, cells in lines]
    if not any(is_data):
        raise _Misfit(-1, "it holds no numbers")
    first, last = is_data.index(True), len(lines) - is_data[::-1].index(True)
    rows = lines[first:last]
    header = lines[first - 1][1] if first else []
    if len(rows) > 1 and _numbers_the_columns(rows[0][1], rows[1:]):
        header, rows = rows[0][1], rows[1:]
    start = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in rows)
    end = max(len(cells) - next(i for i, cell in enumerate(reversed(cells)) if cell) for _, cells in rows)
    if end - start > 1 and _names_the_rows(
        [cells[start] if cells[start:] else "" for _, cells in rows], header, start, decimal, rows
    ):
        start += 1

    values: list[complex] = []
    for n, cells in rows:
        for column in range(start, end):
            cell = cells[column] if column < len(cells) else ""
            value = parse_number(cell, decimal)
            if value is None:
                found = repr(cell[:40]) if cell else "no value"
                raise _Misfit(
                    len(values),
                    f"line {n}, column {column + 1} has {found}; expected {end - start} finite numbers a row",
                )
            values.append(value)
    if (
        not ends_cleanly
        and len(values) > 1
        and values[-1] != 0
        and [type(v) for v in values].index(type(values[-1])) == len(values) - 1
        and isinstance(values[-1], float)
    ):
        raise _Misfit(
            len(values), f"line {rows[-1][0]} ends in a number with no imaginary part; the file seems truncated"
        )
    matrix = np.array(values).reshape(len(rows), end - start)
    names = header[start:end]
    if (
        len(names) == end - start
        and len(names) % 2 == 0
        and all(_PARTS[i % 2].search(name) for i, name in enumerate(names))
    ):
        return matrix[:, ::2] + 1j * matrix[:, 1::2]
    return matrix


def _has_data(cells: list[str], decimal: str) -> bool:
    """Whether this is a row of the matrix, sound or not. A title may hold a number, but is mostly words."""
    filled = [cell for cell in cells if cell]
    numeric = [parse_number(cell, decimal) is not None or resembles_data(cell) for cell in filled[:64]]
    if all(cell.lower() in ("i", "j") for cell, flag in zip(filled, numeric, strict=False) if flag) and not all(
        numeric
    ):
        return False  # a column named i
    return 2 * sum(numeric) > len(numeric) or any(
        flag and re.search(r"\d[ij]|\d[.,]\d", cell) and len(numeric) == 2
        for cell, flag in zip(filled, numeric, strict=False)
    )


def _counts(cells: list[str]) -> bool:
    return all(map(_INTEGER.fullmatch, cells)) and any(
        list(map(int, cells)) == list(range(first, first + len(cells))) for first in (0, 1)
    )


def _numbers_the_columns(cells: list[str], below: list[Line]) -> bool:
    """pandas heads the columns 0, 1, 2, ..., after an empty cell if it writes its index."""
    filled = [cell for cell in cells if cell]
    if not _counts(filled):
        return False
    if not cells[0] and below[0][1][0]:
        return True
    if len(filled) == 1:  # a lone 0 may be a value, but pandas would write that as 0j
        return all(line[-1].endswith(("j)", "j")) for _, line in below)
    return not any(_INTEGER.fullmatch(cell) for _, line in below for cell in line[1:])


def _names_the_rows(column: list[str], header: list[str], start: int, decimal: str, rows: list[Line]) -> bool:
    """Whether the first column holds labels, or counts the rows beside values that are plainly no counts."""
    if all(
        cell
        and parse_number(cell, decimal) is None
        and not resembles_data(cell)
        and not re.search(r"\d[ij]|\d[.,]\d", cell)
        for cell in column
    ):
        return True
    if not all(map(_INTEGER.fullmatch, column)):
        return False
    if len(header) == len(rows[0][1]) and not header[start] and all(header[start + 1 :]):
        return True
    others = [cell for _, cells in rows for cell in cells[start + 1 :]]
    return _counts(column) and (len(rows) > 1 or bool(header)) and not any(map(_INTEGER.fullmatch, others))
