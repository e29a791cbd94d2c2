"""What tells one solver or problem from another, so that a resumed sweep never mixes in rows of something else."""

import functools
import hashlib
import inspect
from collections.abc import Mapping
from dataclasses import asdict, is_dataclass
from typing import Any

import numpy as np

from optsr.solvers.base import Solver

_MAX_DEPTH = 8


def identity(method: Any) -> dict[str, Any]:
    """`sha256` covers a function's source, arguments and constants. `context` covers the rest of what it can see.

    That rest may be options, but may as well be a cache or a log, so a change in it earns only a warning.
    """
    if isinstance(method, Solver):
        return {"name": method.name} | asdict(method)
    arguments = []
    while isinstance(method, functools.partial):
        arguments.append((method.args, method.keywords))
        method = method.func
    code = method if inspect.isroutine(method) else type(method)
    state, outside = dict(getattr(getattr(method, "__self__", method), "__dict__", {})), {}
    if inspect.isfunction(function := getattr(method, "__func__", method)):
        seen = inspect.getclosurevars(function)
        state, outside = state | dict(seen.nonlocals), dict(seen.globals)
    constants = {name: value for name, value in state.items() if not isinstance(value, list | dict | set)}
    return {
        "function": code.__qualname__,
        "sha256": digest((code, arguments, constants)),
        "context": digest((state, outside)),
    }


def digest(value: Any, depth: int = 0) -> str:
    """A hash that is the same in every process. Objects of unknown kinds count by their type alone."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype != object:
        content = f"{value.dtype}{value.shape}".encode() + value.tobytes()
    elif value is None or isinstance(value, int | float | complex | str | bytes):
        content = repr(value).encode()
    else:
        parts = _parts(value) if depth < _MAX_DEPTH else []
        content = " ".join(digest(part, depth + 1) for part in parts).encode()
    return hashlib.sha256(content).hexdigest()[:16]


def _parts(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return value
    if isinstance(value, Mapping):
        return sorted(value.items(), key=lambda item: str(item[0]))
    if inspect.isroutine(value) or inspect.isclass(value):
        return [_source(value), getattr(value, "__defaults__", None), getattr(value, "__kwdefaults__", None)]
    return [type(value).__name__, getattr(value, "__dict__", None) if is_dataclass(value) else None]


def _source(code: Any) -> Any:
    try:
        return inspect.getsource(code)
    except (OSError, TypeError):
        compiled = getattr(code, "__code__", None)
        return (compiled.co_code, compiled.co_consts, compiled.co_names) if compiled else code.__qualname__
