"""The variables of several files, found by name."""

import difflib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from optsr._inputs import InputError, choice
from optsr.readers.formats import read_variables
from optsr.readers.variable import Variable

PathLike = str | os.PathLike


class Catalog:
    """`names` maps each role, such as "G", to the user's name for it. Other roles go by their own names."""

    def __init__(
        self, paths: Sequence[PathLike], names: Mapping[str, str] | None, roles: Sequence[str], decimal: str | None
    ) -> None:
        if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
            raise InputError(f"the paths are {list(paths)!r}; expected one or more file names")
        if names is not None and not (isinstance(names, Mapping) and all(isinstance(n, str) for n in names.values())):
            raise InputError(f"names is {names!r}; expected a dict such as {{'G': 'H_BI'}}")
        self.names = {choice("key in names", role, roles): name for role, name in (names or {}).items()}
        decimal = None if decimal is None else choice("decimal mark", decimal, ".,")
        self.paths = [Path(path).expanduser() for path in paths]
        self.variables = [variable for path in self.paths for variable in read_variables(path, decimal)]
        for index, one in enumerate(self.paths):
            if any(one.samefile(later) for later in self.paths[index + 1 :]):
                raise InputError(
                    f"{one} is given twice. On Windows and macOS G.csv and g.csv are one file: rename one and use names"
                )
        for role in self.names:
            self.require(role)

    def __str__(self) -> str:
        return ", ".join(map(str, self.paths))

    def find(self, role: str) -> Variable | None:
        """Match the end of each dotted name `file.struct.field`. A name that the user gave may also match in full."""
        name = self.names.get(role, role).replace("/", ".").lstrip(".")
        found = [v for v in self.variables if f".{v.path.stem}.{v.name}".endswith("." + name)]
        if role in self.names:
            found = [v for v in found if v.name == name] or found
        elif name in self.names.values():
            return None  # the user's `g` may be the paper's G
        if len(found) > 1:
            example = found[0].name if found[0].name != found[1].name else f"{found[0].path.stem}.{found[0].name}"
            raise InputError(f"{role} could be {found[0]} or {found[1]}; choose one with names, as in {role}={example}")
        return found[0] if found else None

    def require(self, role: str) -> Variable:
        if variable := self.find(role):
            return variable
        name, known = self.names.get(role, role), [variable.name for variable in self.variables]
        nearest = difflib.get_close_matches(name, known, n=1)
        hint = f" (did you mean {nearest[0]!r}?)" if nearest and role in self.names else ""
        listed = ", ".join(known[:12]) + ", ..." * (len(known) > 12)
        for variable in self.variables:
            if name.startswith(variable.name + ".") or len(self.variables) == 1:
                variable.check_readable()
        raise InputError(
            f"no variable {name!r}{hint} in {self}, which holds {listed or 'nothing'}; "
            f"say which one is {role} with names ('optsr inspect' suggests how)"
        )
