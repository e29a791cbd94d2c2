"""What tells one solver from another, so that a resumed sweep never mixes in rows of something else."""

import functools
import inspect
from dataclasses import asdict
from typing import Any

from optsr.solvers.base import Solver
from optsr.study.digest import digest
from optsr.study.fingerprint import Fingerprint


def identity(method: Any) -> dict[str, Any]:
    """`options` covers a function's code, arguments and constants. `surroundings` covers all that it can see.

    That rest may be options, but may as well be a cache or a log, so a change in it earns only a warning.
    """
    if isinstance(method, Solver):
        return {"name": method.name} | asdict(method)
    options, surroundings = (Fingerprint(looks_around).of(method) for looks_around in (False, True))
    return _coarse_identity(method) | {"options": options, "surroundings": surroundings}


def _coarse_identity(method: Any) -> dict[str, Any]:
    """`sha256` and `context` are the same two for a folder from release 0.1, which holds no finer ones."""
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
