"""How a saved file says in which notation its channels and designs are written."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from optsr._inputs import InputError, choice
from optsr.model.conventions import CONVENTIONS, PHASE_SHAPES, Convention, Signal
from optsr.model.problem import TARGET_NAMES, Problem
from optsr.readers.variable import Variable
from optsr.storage.versions import is_ours

_SIGNAL_ENTRIES = ("signal", "signal_beam", "signal_phases", "signal_phase_shape", "signal_conjugated")
_TAKEN = re.compile(
    r"(bound|tree|angles|history|run\d+|certified|certify|paper|signal|)_.*|format_version|kind|checksum|signal|"
    r"file|allow_pickle|convention|environment|solver|status|note|runtime_s|power_dbm|feasible|gap_db|"
    + "|".join(TARGET_NAMES)
)


def check_design_names(*names: str | None) -> None:
    """A design is saved under its formula's names, beside the file's own entries."""
    for name in names:
        if name and _TAKEN.fullmatch(name):
            raise InputError(f"signal calls a part of the design {name}, which saved files use otherwise; rename it")


def notation_entries(problem: Problem) -> dict[str, Any]:
    if not (signal := problem.signal):
        return {"convention": problem.convention}
    values = str(signal), signal.beam_name, signal.phase_name, signal.phase_shape, signal.conjugated
    return dict(zip(_SIGNAL_ENTRIES, values, strict=True))


def restored_notation(scalar: Callable[[str], Any], has_signal: bool) -> tuple[Convention | Signal, dict[str, Any]]:
    """The notation, and `Problem`'s argument for it."""
    if has_signal:
        return (signal := _restored_signal(scalar)), {"signal": signal}
    convention = choice("convention", scalar("convention"), CONVENTIONS)
    return CONVENTIONS[convention], {"convention": convention}


def _restored_signal(scalar: Callable[[str], Any]) -> Signal:
    text, beam, phases, shape, conjugated = map(scalar, _SIGNAL_ENTRIES)
    if not all(isinstance(value, str) for value in (text, beam, phases)) or conjugated not in (0, 1):
        raise InputError("its signal is not as optsr writes one")
    if beam == phases:
        raise InputError(f"its signal calls both the beamformer and the phases {beam}")
    check_design_names(beam, phases)
    return Signal(text, beam, phases, choice("shape of the phases", shape, PHASE_SHAPES), bool(conjugated))


def stated_signal(variables: Sequence[Variable]) -> Signal | None:
    """The formula that a file of ours was saved with."""
    by_name = {variable.name: variable for variable in variables}
    if not is_ours(variables) or not by_name.keys() >= set(_SIGNAL_ENTRIES):
        return None
    return _restored_signal(lambda name: by_name[name].scalar())


def stated_convention(variables: Sequence[Variable], given: str | None) -> str | None:
    """The convention that the caller or the files state."""
    found = [variable for variable in variables if variable.name == "convention"]
    stated = {variable.scalar(): variable for variable in found if given is None or variable.kind == "text"}
    for name, variable in stated.items():
        if given not in (None, name):
            raise InputError(f"convention is {given!r}, but {variable.path} says that it is stored as {name!r}")
        given = name
    return None if given is None else choice("convention", given, CONVENTIONS)
