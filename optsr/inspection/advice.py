"""What `inspect` says below its table. It gives a whole command only where the files settle their reading."""

import contextlib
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
from optsr.loading.targets import idle_targets
from optsr.model.conventions import CHANNEL_NAMES, CONVENTIONS
from optsr.model.problem import TARGET_NAMES, Problem, count_of
from optsr.readers.catalog import Catalog
from optsr.storage.versions import is_ours

_MOST_READINGS, _MOST_NAMES = 6, 10
_FAINT_DB = 40  # a real array below this may be a path loss
_PLACEHOLDERS = {
    "brx": "BRX is the receiver that is the BRx, counted from 0. Without one, give --system no-brx in its place.",
    "realization": "REALIZATION picks one of a stack, counted from 0. A sweep runs them all.",
    "noise_dbm": "NOISE_DBM is your noise power in dBm.",
}


def advice(catalog: Catalog, sources: Sequence[Source], decimal: str | None) -> list[str]:
    command = shlex.join(["optsr", "compare", *map(str, catalog.paths), *(("--decimal", decimal) if decimal else ())])
    sources = with_parts_joined(sources)
    if not (settled := _settled(catalog)):
        return _choice(catalog, command, sources)
    problem, left_open = settled
    signal = problem.signal or CONVENTIONS[problem.convention].signal
    names = [problem._notation.channel_name(role) for role in CHANNEL_NAMES]
    channels = [source for source in sources if source.name.rpartition(".")[2] in names]
    lines = [f"This settles its own reading, which is {signal}. Run:", *_command(command, left_open)]
    return lines + _gain_note(channels, [] if is_ours(catalog.variables) else sources)


def _settled(catalog: Catalog) -> tuple[Problem, list[str]] | None:
    """The problem of files that state their notation, and the fewest options with which they load."""
    if not is_ours(catalog.variables) and all(variable.name != "convention" for variable in catalog.variables):
        return None
    trials: dict[str, Any] = {"brx": 0, "realization": 0, "noise_dbm": -80}
    for names in (names for count in range(len(trials) + 1) for names in itertools.combinations(trials, count)):
        options = {name: trials[name] for name in names}
        targets = {"noise_dbm": options.pop("noise_dbm")} if "noise_dbm" in options else {}
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):  # the command will give them
            return problems_in(catalog, targets, **options)[0], list(names)
    return None


def _choice(catalog: Catalog, command: str, sources: Sequence[Source]) -> list[str]:
    found = list(itertools.islice(readings(sources, Workspace(catalog)), _MOST_READINGS + 1))
    shown, command, options = found[:_MOST_READINGS], f'{command} --signal "FORMULA"', ["brx"]
    lines = ["No arrays fit together as a RIS's links. Add any other files, or give your code's line as FORMULA:"]
    if shown:
        lines = [
            "Only your own code tells how the arrays make the signal. These readings fit, the likeliest first:",
            "",
        ]
        for number, reading in enumerate(shown, 1):
            lines += [f"{number}. {reading.signal}", f"   {_described(reading, sources)}"]
        lines += ["Less likely ones fit too."] * (found != shown)
        lines += ["", "Shapes cannot show a conjugate, so check each ' against your code. Give its line as FORMULA:"]
        if shown[0].receivers == 1 or not shown[0].has_direct_link:  # the BRx needs one, and a PR beside it
            command, options = f"{command} --system no-brx", []
        options += ["realization"] * (shown[0].realizations > 1)
    idle = idle_targets(catalog, {})
    targets = [variable for variable in catalog.variables if variable.leaf in set(TARGET_NAMES) - idle]
    lines += _command(command, options + ["noise_dbm"] * all(variable.leaf != "noise_dbm" for variable in targets))
    if targets:
        lines.append(f"Unless you give them as flags, targets are taken from {_listed([t.name for t in targets])}.")
    offered = {source for reading in shown for source in reading.sources} or sources
    return lines + _gain_note([s for s in sources if s in offered and source_cost(s) < EXPLAINED], sources)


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
        f"{place}, multiply by it in a formula, or by its sqrt if it is a gain in power.",
        "If the channels are divided by the noise amplitude, the noise is 30 dBm.",
    ]


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_NAMES]) + f" and {len(names) - _MOST_NAMES} more" * (len(names) > _MOST_NAMES)
