"""What is in a user's files, and the command that would load them."""

import itertools
import math
import re
import shlex
from collections.abc import Sequence
from typing import Any

import numpy as np

from optsr._inputs import InputError
from optsr.model.conventions import CONVENTIONS, fitting_conventions
from optsr.model.units import to_db
from optsr.readers.catalog import Catalog
from optsr.readers.variable import Variable
from optsr.report.table import Column, Table

_COLUMNS = [Column(key, key) for key in ("file", "variable", "shape", "content")]
_MOST_CANDIDATES = 24


def inspect(paths: Sequence[str], decimal: str | None = None) -> Table:
    catalog = Catalog(paths, None, (), decimal)
    rows = [_describe(variable) for variable in catalog.variables]
    arrays = [
        variable
        for variable, row in zip(catalog.variables, rows, strict=True)
        if math.isfinite(row["gain_db"]) and len(variable.shape) <= 3
    ]
    columns = [*_COLUMNS, Column("gain_db", "mean gain (dB)", ".1f")]
    return Table(f"Variables: {len(rows)}", columns, rows, _suggestion(catalog, arrays))


def _describe(variable: Variable) -> dict[str, Any]:
    content, gain_db = variable.kind, math.nan
    if variable.kind in ("numbers", "text"):
        try:
            value = variable.read()
        except InputError as error:
            content = str(error)
        else:
            if isinstance(value, str) or (value.size == 1 and not np.iscomplexobj(value)):
                content = repr(variable.scalar())[:40]
            elif value.size:
                content = "complex" if np.iscomplexobj(value) else "real"
                content += "" if np.isfinite(value).all() else ", with NaN or infinity"
                gain_db = to_db(float(np.mean(np.abs(value.astype(complex)) ** 2)))
    shape = " x ".join(map(str, variable.shape)) or "-"
    return {
        "file": str(variable.path),
        "variable": variable.name,
        "shape": shape,
        "content": content,
        "gain_db": gain_db,
    }


def _matrix_shapes(roles: dict[str, Variable]) -> dict[str, tuple[int, ...]]:
    return {role: (*variable.shape, 1)[:2] for role, variable in roles.items()}


def _leaf(variable: Variable) -> str:
    return variable.name.rpartition(".")[2]


def _suggestion(catalog: Catalog, arrays: list[Variable]) -> list[str]:
    arrays = sorted(arrays, key=lambda variable: -math.prod(variable.shape))[:_MOST_CANDIDATES]
    stated = {variable.scalar() for variable in catalog.variables if variable.name == "convention"}
    trios = (dict(zip(("h", "G", "g"), trio, strict=True)) for trio in itertools.permutations(arrays, 3))
    guesses = [
        (convention, roles)
        for roles in trios
        for convention in fitting_conventions(_matrix_shapes(roles))
        if convention in stated or not stated
    ]
    if not guesses:
        return [
            "No three arrays fit together as h, G and g in any convention.",
            "All three must be given, as plain arrays (no cells or struct arrays), with any stack on the last axis.",
        ]
    convention, roles = max(guesses, key=lambda guess: _plausibility(*guess))
    sizes = CONVENTIONS[convention].sizes(_matrix_shapes(roles))
    depth = max((*variable.shape, 1, 1)[2] for variable in roles.values())
    for role, length in (("h0", sizes["Nt"]), ("g0", sizes["Nr"])):
        fits = [
            v
            for v in arrays
            if v not in roles.values() and math.prod(v.shape) in (length, length * depth) and length in v.shape
        ]
        fits = [v for v in fits if _leaf(v) not in ("w", "phi", "theta", "bound_d")]
        if fits:
            roles[role] = max(fits, key=lambda variable: _leaf(variable) == role)

    words = ["optsr", "compare", *map(str, catalog.paths)]
    notes = [f"Shapes cannot show a conjugate: check that your received signal is {CONVENTIONS[convention].signal}."]
    if any(_leaf(roles[role]) != role for role in "hGg"):
        rivals = sum(fit == convention for fit, _ in guesses) > 1
        notes.append(
            "The roles are guessed from names and shapes"
            + (", and other roles fit too: check them." if rivals else ".")
        )
    if not roles.keys() >= {"h0", "g0"}:
        roles = {role: roles[role] for role in ("h", "G", "g")}
    if renamed := [
        f"{role}={_unique_name(v, catalog)}" for role, v in roles.items() if _unique_name(v, catalog) != role
    ]:
        words += ["--names", *renamed]
    words += ["--convention", convention]
    if "h0" not in roles:
        words += ["--brx", "0"] if sizes["K"] > 1 else ["--system", "no-brx"]
        notes += ["--brx 0 makes the first receiver the BRx."] * (sizes["K"] > 1)
    words += ["--realization", "0"] if depth > 1 else []
    if not any(_leaf(variable) == "noise_dbm" for variable in catalog.variables):
        words += ["--noise-dbm", "NOISE"]
        notes.append("Put your noise power in dBm in place of NOISE.")
    reading = f"Read as {sizes['Nt']} antennas, {sizes['Nr']} elements and {sizes['K']} receivers, they load with:"
    return [reading, "  " + shlex.join(words), *notes]


def _plausibility(convention: str, roles: dict[str, Variable]) -> tuple:
    """Prefer the roles' own names, then names that end as such links' often do, then Nr ≥ Nt ≥ K."""
    endings = {"h": r"(?<![ir])d|direct|[bat]u", "G": r"[bats][ir]|^g", "g": r"[ir][ud]|(?<![bats])r"}
    sizes = CONVENTIONS[convention].sizes(_matrix_shapes(roles))
    return (
        sum(_leaf(variable) == role for role, variable in roles.items()),
        sum(bool(re.search(rf"({endings[role]})(_all)?$", _leaf(v).lower())) for role, v in roles.items()),
        sizes["K"] > 1,
        (sizes["Nr"] >= sizes["Nt"]) + (sizes["Nr"] >= sizes["K"]) + (sizes["Nt"] >= sizes["K"]),
    )


def _unique_name(variable: Variable, catalog: Catalog) -> str:
    if sum(_leaf(other) == _leaf(variable) for other in catalog.variables) == 1:
        return _leaf(variable)
    clashes = sum(other.name == variable.name for other in catalog.variables) > 1
    return f"{variable.path.stem}.{variable.name}" if clashes else variable.name
