"""`load`: a problem from the user's files."""

import math
import warnings
from collections.abc import Mapping
from typing import Any, Literal, overload

import numpy as np

from optsr._inputs import InputError, choice, integer
from optsr.model.channels import Channels
from optsr.model.conventions import CHANNEL_NAMES, CONVENTIONS, Convention, fitting_conventions
from optsr.model.limits import check_size
from optsr.model.problem import TARGET_NAMES, Problem, checked_targets
from optsr.readers.catalog import Catalog, PathLike
from optsr.readers.variable import Variable
from optsr.storage.versions import check_format_version

_HARMLESS = {"noise_dbm": 0, "ber": 0.1, "symbols_per_bit": 50, "system": "no-ris"}


@overload
def load(*paths: PathLike, realization: Literal["all"], **options: Any) -> list[Problem]: ...
@overload
def load(*paths: PathLike, realization: int | None = None, **options: Any) -> Problem: ...
def load(
    *paths: PathLike,
    names: Mapping[str, str] | None = None,
    convention: str | None = None,
    brx: int | None = None,
    realization: int | str | None = None,
    decimal: str | None = None,
    **targets: Any,
) -> Problem | list[Problem]:
    """Read a problem from .mat, .npz, .npy, HDF5, CSV or text files.

    Args:
        paths: One file or several. A .npy, CSV or text file holds one matrix, named by the file's stem.
        names: The user's names for h, G, g, h0, g0 or any target, such as `{"G": "H_BI"}` or `{"G": "ch.H"}`.
        convention: The files' signal model: "paper" (unless the file says otherwise), "wu-zhang" or "rows".
        brx: The receiver in h and g, counted from 0, that is the BRx.
        realization: Which one of a stack along the last axis, counted from 0; "all" gives a list of problems.
        decimal: "." or ",", for a text file in which a comma could be either mark or separator.
        targets: Any of `Problem`'s targets. They win over the file's. `noise_dbm` must come from one or the other.
    """
    for name in targets:
        choice("argument", name, (*TARGET_NAMES, "names", "convention", "brx", "realization", "decimal"))
    # A bad argument is the caller's fault, so it is refused before any file can be blamed.
    given = {name: value for name, value in targets.items() if value is not None}
    checked_targets(**dict.fromkeys(TARGET_NAMES) | _HARMLESS | given)
    catalog = Catalog(paths, names, (*CHANNEL_NAMES, *TARGET_NAMES), decimal)
    stated = stated_convention(catalog, convention)
    catalog.require("h")  # first, so that a wrong file is not taken for one that only lacks its noise power
    settings: dict[str, Any] = _targets(catalog, targets) | {"convention": stated or "paper"}
    variables = _channel_variables(catalog, settings.get("system", "id-sr"), brx)
    model, depth = CONVENTIONS[settings["convention"]], _stack_depth(variables)
    _check_shapes(variables, settings["convention"], stated is not None)
    picks = _picks(realization, depth, variables["h"])
    stacks = {role: _as_stack(role, variable, model, depth) for role, variable in variables.items()}
    problems = []
    for pick in picks:
        links = {role: stack[..., pick % stack.shape[2]] for role, stack in stacks.items()}
        for role, matrix in links.items():
            _check_finite(variables[role], matrix, pick if depth > 1 else None)
        try:
            parts = _split_off_brx({role: model.channel(role, matrix) for role, matrix in links.items()}, brx)
            problems.append(Problem(Channels(**parts), **settings))
        except InputError as error:
            raise InputError(f"{catalog}: {error}") from None
    real = [str(variables[role]) for role, stack in stacks.items() if stack.any() and not stack.imag.any()]
    if real and not catalog.find("format_version"):
        warnings.warn(f"all values are real in {', '.join(real)}; save -ascii drops imaginary parts", stacklevel=2)
    return problems if realization == "all" else problems[0]


def _channel_variables(catalog: Catalog, system: str, brx: int | None) -> dict[str, Variable]:
    """The channels by role. An empty array, MATLAB's [], counts as absent."""
    optional = {role: catalog.find(role) for role in CHANNEL_NAMES[1:]}
    variables = {"h": catalog.require("h")} | {role: v for role, v in optional.items() if v and all(v.shape)}
    if system != "no-ris" or variables.keys() & {"G", "g"}:
        variables |= {role: catalog.require(role) for role in ("G", "g")}
    missing = [role for role in ("h0", "g0") if role not in variables]
    if brx is not None and len(missing) < 2:
        raise InputError(f"brx is {brx}, but {catalog} holds the BRx's own channels too; expected one or the other")
    if brx is None and missing and system in ("id-sr", "c-sr"):
        raise InputError(
            f"no BRx channel {' or '.join(missing)} in {catalog}; give it with names, pick a receiver with brx, "
            "or use system no-brx"
        )
    return variables


def stated_convention(catalog: Catalog, given: str | None) -> str | None:
    """The convention that the caller or the file states, after a check of the file's format version."""
    for variable in catalog.variables:
        if variable.name == "format_version":
            check_format_version(variable.path, variable.scalar())
    stated = {variable.scalar(): variable for variable in catalog.variables if variable.name == "convention"}
    for name, variable in stated.items():
        if given not in (None, name):
            raise InputError(f"convention is {given!r}, but {variable.path} says that it is stored as {name!r}")
        given = name
    return None if given is None else choice("convention", given, CONVENTIONS)


def _targets(catalog: Catalog, given: dict[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in given.items() if value is not None or name == "phase_bits"}
    settled = {*given, *(("rate", "snr_db") if given.keys() & {"rate", "snr_db"} else ())}
    found = {name: v.scalar() for name in TARGET_NAMES if name not in settled and (v := catalog.find(name))}
    for variable in catalog.variables:
        name = variable.name.rpartition(".")[2]
        name = "symbols_per_bit" if name == "T" else name.lower()
        if math.prod(variable.shape) != 1 and variable.kind != "text":
            continue
        if name in TARGET_NAMES and name not in {*settled, *found} and variable.name not in catalog.names.values():
            warnings.warn(f"{variable} is not used; to use it, set names {name}={variable.name}", stacklevel=3)
    if "noise_dbm" not in found | given:
        raise InputError(f"no noise_dbm in {catalog}; give the noise power in dBm, which is never assumed")
    return found | given


def _stack_depth(variables: dict[str, Variable]) -> int:
    """A channel without the third axis, such as a fixed G, serves every realization."""
    for variable in variables.values():
        variable.check_readable()
        if variable.kind == "text":
            raise InputError(f"{variable} is text; expected an array of numbers")
        if len(variable.shape) > 3:
            raise InputError(f"{variable} has shape {variable.shape}; expected a matrix, or a stack on a third axis")
    stacks = {v.shape[2]: v for v in variables.values() if len(v.shape) == 3 and v.shape[2] != 1}
    if len(stacks) > 1 or 0 in stacks:
        shapes = " and ".join(f"{variable} has shape {variable.shape}" for variable in stacks.values())
        raise InputError(f"{shapes}; expected the same number of realizations on the last axis of each")
    depth = next(iter(stacks), 1)
    links = [variables[role] for role in ("h", "g") if role in variables]
    if depth > 1 and all(len(link.shape) == 2 and link.shape[1] == depth for link in links):
        raise InputError(
            f"{links[0]} has shape {links[0].shape}, which could be {depth} receivers or one receiver's {depth} "
            "realizations; give h and g a third axis for the realizations, as in reshape(h, Nt, 1, [])"
        )
    return depth


def _matrix_shape(role: str, shape: tuple[int, ...], model: Convention) -> tuple[int, ...]:
    """A flat h or g is one receiver's."""
    if len(shape) >= 2:
        return shape[:2]
    return (1, math.prod(shape)) if model.axes(role)[0] == "K" else (math.prod(shape), 1)


def _check_shapes(variables: dict[str, Variable], convention: str, is_stated: bool) -> None:
    model = CONVENTIONS[convention]
    shapes: dict[str, tuple[int, ...]] = {
        role: _matrix_shape(role, variables[role].shape, model) for role in ("h", "G", "g") if role in variables
    }
    fitting = fitting_conventions(shapes)
    found = "; ".join(f"{role} is {variables[role]}, {' x '.join(map(str, shapes[role]))}" for role in shapes)
    if convention not in fitting:
        expected = ", ".join(f"{role} {' x '.join(model.axes(role))}" for role in shapes)
        hint = f"They fit the convention {' or '.join(map(repr, fitting))}" if fitting else "They fit no convention"
        raise InputError(f"the shapes do not fit the convention {convention!r} ({expected}): {found}. {hint}")
    if len(fitting) > 1 and not is_stated and "G" in shapes:
        warnings.warn(f"the shapes fit {' and '.join(fitting)}, and 'paper' is used; set convention", stacklevel=3)
    sizes = model.sizes(shapes)
    try:
        check_size(sizes["Nt"], sizes.get("Nr", 0), sizes["K"] - 1)
    except InputError as error:
        raise InputError(f"{error} ({found})") from None


def _picks(realization: int | str | None, depth: int, h: Variable) -> range:
    if realization == "all":
        return range(depth)
    if realization is None and depth > 1:
        raise InputError(
            f"{h.path} holds a stack of {depth} realizations; pick one with realization, from 0 to {depth - 1}"
        )
    pick = integer("realization", 0 if realization is None else realization, 0, depth - 1)
    return range(pick, pick + 1)


def _as_stack(role: str, variable: Variable, model: Convention, depth: int) -> np.ndarray:
    array = variable.read()
    if role in ("h0", "g0") and array.ndim == 2 and depth > 1 and array.shape[1] == depth:
        return array[:, None, :]  # one vector for each realization
    return array.reshape(*_matrix_shape(role, array.shape, model), -1)


def _check_finite(variable: Variable, matrix: np.ndarray, realization: int | None) -> None:
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0] + 1
        where = "" if realization is None else f" of realization {realization}"
        raise InputError(
            f"{variable} has NaN or infinity in row {row}, column {column}{where}; expected finite numbers"
        )


def _split_off_brx(parts: dict[str, np.ndarray], brx: int | None) -> dict[str, np.ndarray]:
    if brx is None:
        return parts
    if parts["h"].shape[1] < 2:
        raise InputError("brx takes the only receiver; expected at least one more as a PR")
    index = integer("brx", brx, 0, parts["h"].shape[1] - 1)
    for role in parts.keys() & {"h", "g"}:
        parts |= {role + "0": parts[role][:, index], role: np.delete(parts[role], index, axis=1)}
    return parts
