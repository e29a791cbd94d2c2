"""A variable in a user's file. Its shape is known before its values are read."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from optsr._inputs import InputError
from optsr._machine import memory_shortfall
from optsr._version import NEWEST_FORMAT_VERSION

MAX_VALUES = 2**28


@dataclass(frozen=True)
class Variable:
    """`name` is dotted inside structs and groups. `kind` is "numbers", "text", or the name of what cannot be read."""

    path: Path
    name: str
    shape: tuple[int, ...]
    kind: str
    fetch: Callable[[], Any]

    def __str__(self) -> str:
        return str(self.path) if self.name == self.path.stem else f"{self.name} in {self.path}"

    def check_readable(self) -> None:
        if self.kind not in ("numbers", "text"):
            raise InputError(f"{self} is {self.kind}; expected plain arrays, with any stack as in cat(3, ...)")

    def read(self) -> Any:
        """An array, or a str."""
        self.check_readable()
        check_declared_size(str(self), self.shape)
        with reading(self.path):
            value = self.fetch()
        return value.astype(int) if self.kind == "numbers" and value.dtype == bool else value

    def scalar(self) -> Any:
        if self.kind == "numbers" and math.prod(self.shape) != 1:
            raise InputError(f"{self} has shape {self.shape}; expected a single value")
        value = self.read()
        return value if isinstance(value, str) else value.item()


def held(path: Path, name: str, value: np.ndarray | str) -> Variable:
    """A variable that has been read already."""
    if isinstance(value, str):
        return Variable(path, name, (), "text", lambda: value)
    return Variable(path, name, value.shape, "numbers", lambda: value)


def unreadable(path: Path, name: str, kind: str, shape: tuple[int, ...] = ()) -> Variable:
    return Variable(path, name, shape, kind, lambda: None)


def check_declared_size(what: str, shape: tuple[int, ...]) -> None:
    count = math.prod(shape)
    if count > MAX_VALUES:
        raise InputError(f"{what} declares the shape {shape}, which is {count:,} values; the limit is {MAX_VALUES:,}")
    if shortfall := memory_shortfall(48 * count):
        raise InputError(f"{what} has the shape {shape}, which {shortfall}")


def check_format_version(path: Path, version: Any) -> None:
    if version not in range(1, NEWEST_FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has format_version {version}; this optsr reads up to {NEWEST_FORMAT_VERSION}, so upgrade it"
        )


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Libraries raise nearly anything on a damaged file; the user should hear which file."""
    try:
        yield
    except InputError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except Exception as error:
        raise InputError(f"{path} is truncated or damaged ({type(error).__name__}: {error})") from error
