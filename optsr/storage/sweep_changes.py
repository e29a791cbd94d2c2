"""Whether a study may go on from the one that a folder holds."""

import json
from typing import Any

from optsr.model.assumptions import ASSUMPTIONS
from optsr.storage.sweep_record import Settings, storable


def differences(old: Settings, new: Settings) -> list[str]:
    """What, apart from the scenario, keeps the `old` study's rows from all being rows of the `new` one."""
    fixed = ("seed", "bound", "certify_s", "time_limit_s")
    found = [_change(key, old.get(key), new.get(key)) for key in fixed if old.get(key) != new.get(key)]
    found += [_change("trials", old["trials"], new["trials"])] * (old["trials"] > new["trials"])
    found += [f"systems, which now lack {system}" for system in old["systems"] if system not in new["systems"]]
    for label, identity in old["solvers"].items():
        if label not in new["solvers"]:
            found.append(f"solvers, which now lack {label!r}")
        elif not _is_same_solver(identity, storable(new["solvers"][label])):
            found.append(f"solvers, where {label!r} has other options or code")
    if old["vary"].keys() != new["vary"].keys():
        return [*found, _change("vary", [*old["vary"]], [*new["vary"]])]
    for name, values in old["vary"].items():
        found += [f"vary, which now lacks {name} = {value}" for value in values if value not in new["vary"][name]][:1]
    return found


def scenario_difference(old: Settings, new: Settings) -> str:
    """In words, once it is known that there is one."""
    before, now = (ASSUMPTIONS | storable(settings["scenario"]) for settings in (old, new))
    if ("sha256" in before) != ("sha256" in now):
        return "scenario, where only one of the two has stored channels"
    names = [name for name in before | now if name != "sha256" and before.get(name) != now.get(name)]
    changes = [_change(name, before.get(name), now.get(name)) for name in names]
    return f"scenario: {', and '.join(changes) or 'its stored problems'}"


def shifted_surroundings(old: Settings, new: Settings) -> list[str]:
    """The functions whose surroundings differ, which may or may not be their options."""
    keys = {label: "surroundings" if "surroundings" in how else "context" for label, how in old["solvers"].items()}
    return [label for label, key in keys.items() if old["solvers"][label].get(key) != new["solvers"][label].get(key)]


def _is_same_solver(old: dict[str, Any], new: dict[str, Any]) -> bool:
    """A function goes by the finest hash that the folder has of it."""
    keys = ("function", "options" if "options" in old else "sha256") if "function" in old else old | new
    return all(old.get(key) == new.get(key) for key in keys)


def _change(name: str, old: Any, new: Any) -> str:
    before, now = ("none" if value is None else json.dumps(value) for value in (old, new))
    return f"{name}, which was {before} and is now {now}"
