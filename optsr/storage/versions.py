"""The check on a file's format version."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from optsr._inputs import InputError
from optsr._version import NEWEST_FORMAT_VERSION
from optsr.readers.variable import Variable


def check_format_version(path: Path, version: Any) -> None:
    if version not in range(1, NEWEST_FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has format_version {version}; this optsr reads up to {NEWEST_FORMAT_VERSION}, so upgrade it"
        )


def is_ours(variables: Iterable[Variable]) -> bool:
    """Whether optsr wrote any of these. A later format is refused."""
    versions = [variable for variable in variables if variable.name == "format_version"]
    for variable in versions:
        check_format_version(variable.path, variable.scalar())
    return bool(versions)
