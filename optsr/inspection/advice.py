"""What `inspect` says below its table. It gives a whole command only where the files settle their reading."""

import itertools
import math
import shlex
import warnings
from collections.abc import Sequence
from typing import Any

from optsr._inputs import InputError
from optsr.formula.workspace import Workspace
from optsr.inspection.ranking import EXPLAINED, NEAR_0_DB, source_cost
from optsr.inspection.readings import Reading, readings
from optsr.inspection.sources import COMPLEX, REAL, Source, with_parts_joined
from optsr.loading.load import problems_in
from optsr.model.conventions import CONVENTIONS
from optsr.model.problem import count_of
from optsr.readers.catalog import Catalog

_MOST_READINGS, _MOST_NAMES = 6, 10
_FAINT_DB = 40  # a real array below this may be a path loss
_PLACEHOLDERS = {
    "brx": "BRX is the receiver that is the BRx, counted from 0. Without one, give --system no-brx in its place.",
    "realization": "REALIZATION picks one of a stack, counted from 0. A sweep runs them all.",
    "noise_dbm": "NOISE_DBM is your noise power in dBm.",
}


def advice(catalog: Catalog, sources: Sequence[Source], decimal: str | None) -> list[str]:
    command = ["optsr", "compare", *map(str, catalog.paths), *(("--decimal", decimal) if decimal else ())]
    if settled := _settled(catalog):
        signal, left_open = settled
        return [f"This settles its own reading, which is {signal}. Run:", *_command(shlex.join(command), left_open)]

    sources = with_parts_joined(sources)
    found = list(itertools.islice(readings(sources, Workspace(catalog)), _MOST_READINGS + 1))
    options = ["brx", *["realization"] * any(reading.realizations > 1 for reading in found[:1])]
    options += ["noise_dbm"] * all(variable.leaf != "noise_dbm" for variable in catalog.variables)
    if found:
        lines = [
            "Only your own code tells how these arrays make the signal. These readings fit, the likeliest first:",
            "",
        ]
        for number, reading in enumerate(found[:_MOST_READINGS], 1):
            lines += [f"{number}. {reading.signal}", f"   {_described(reading, sources)}"]
        lines += ["Less likely ones fit too."] * (len(found) > _MOST_READINGS)
        lines += ["", "Shapes cannot show a conjugate, so check each ' against your code. Give its line as FORMULA:"]
    else:
        lines = [
            "No arrays here fit together as a RIS's links. Add any other files, or give your code's line as FORMULA:"
        ]
    lines += _command(f'{shlex.join(command)} --signal "FORMULA"', options)
    offered = {source for reading in found[:_MOST_READINGS] for source in reading.sources} or sources
    channels = [source for source in sources if source in offered and source_cost(source) < EXPLAINED]
    return lines + _gain_note(channels, sources)


def _settled(catalog: Catalog) -> tuple[str, list[str]] | None:
    """The signal, if the files load with no word on names or convention and no warning, and what they leave open."""
    trials: dict[str, Any] = {"brx": 0, "realization": 0, "noise_dbm": -80}
    is_stated = any(variable.name == "convention" for variable in catalog.variables)
    for count in range(len(trials) + 1 if is_stated else 1):
        for names in itertools.combinations(trials, count):
            options = {name: trials[name] for name in names}
            targets = {"noise_dbm": options.pop("noise_dbm")} if "noise_dbm" in options else {}
            try:
                with warnings.catch_warnings(record=True, action="always") as doubts:
                    (problem,) = problems_in(catalog, targets, **options)
            except InputError:
                continue
            if doubts and not is_stated:
                return None
            return problem.signal or CONVENTIONS[problem.convention].signal, list(names)
    return None


def _command(start: str, options: Sequence[str]) -> list[str]:
    flags = "".join(f" --{name.replace('_', '-')} {name.upper()}" for name in options)
    return [f"  {start}{flags}", *(_PLACEHOLDERS[name] for name in options)]


def _described(reading: Reading, sources: Sequence[Source]) -> str:
    counts = reading.antennas, reading.elements, reading.receivers, reading.realizations
    parts = [", ".join(map(count_of, counts, ("antenna", "element", "receiver", "realization")))]
    parts += [f"{source.name} is {source.nature}" for source in reading.sources if source.nature != COMPLEX]
    unused = [source for source in sources if source not in reading.sources]
    arrays = [source for source in unused if source.nature != REAL or max(source.outer + source.shape) > 1]
    left_out = [name for source in sorted(arrays, key=source_cost) for name in source.uses]
    return "; ".join([*parts, f"leaves out {_listed(left_out) or 'nothing'}"])


def _gain_note(channels: Sequence[Source], sources: Sequence[Source]) -> list[str]:
    if not (loud := [name for source in channels if source.gain_db > -NEAR_0_DB for name in source.uses]):
        return []
    faint = [source.name for source in sources if source.nature == REAL and -math.inf < source.gain_db < -_FAINT_DB]
    place = f"If it is in {_listed(faint)}" if faint else "If it is stored apart"
    return [
        "",
        f"The mean gain is near or above 0 dB in {_listed(loud)}, so the path loss may be missing.",
        f"{place}, multiply by it in the formula. If the noise is divided out, give --noise-dbm 30.",
    ]


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_NAMES]) + f" and {len(names) - _MOST_NAMES} more" * (len(names) > _MOST_NAMES)
