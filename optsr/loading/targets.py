"""The targets, from the caller and from the files."""

import math
import warnings
from typing import Any

from optsr._inputs import InputError
from optsr.model.problem import TARGET_NAMES, checked_targets
from optsr.readers.catalog import Catalog

_HARMLESS = {"noise_dbm": 0, "ber": 0.1, "symbols_per_bit": 50, "system": "no-ris"}


def given_targets(targets: dict[str, Any]) -> dict[str, Any]:
    """A bad argument is the caller's fault, so it is refused before any file can be blamed."""
    given = {name: value for name, value in targets.items() if value is not None or name == "phase_bits"}
    checked_targets(**dict.fromkeys(TARGET_NAMES) | _HARMLESS | given)
    return given


def all_targets(catalog: Catalog, given: dict[str, Any]) -> dict[str, Any]:
    settled = {*given, *(("rate", "snr_db") if given.keys() & {"rate", "snr_db"} else ())}
    found = {}
    for name in TARGET_NAMES:
        try:
            if name not in settled and (variable := catalog.find(name)):
                found[name] = variable.scalar()
        except InputError as error:
            raise InputError(f"{error}. Or give {name} yourself, and the file's is ignored") from None
    for variable in catalog.variables:
        name = "symbols_per_bit" if variable.leaf == "T" else variable.leaf.lower()
        if variable.kind != "text" and (variable.kind != "numbers" or math.prod(variable.shape) != 1):
            continue
        if name in TARGET_NAMES and name not in {*settled, *found} and variable.name not in catalog.names.values():
            warnings.warn(f"{variable} is not used; to use it, set names {name}={variable.name}", stacklevel=4)
    if "noise_dbm" not in found | given:
        raise InputError(f"no noise_dbm in {catalog}; give the noise power in dBm, which is never assumed")
    return found | given
