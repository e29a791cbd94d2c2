"""A sweep's folder. `results.csv` is also its journal: rows are appended as they finish, and sorted at the end."""

import contextlib
import csv
import itertools
import json
import math
import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from optsr._atomic import write_text
from optsr._inputs import InputError
from optsr._machine import environment
from optsr._version import FORMAT_VERSION, NEWEST_FORMAT_VERSION
from optsr.model.assumptions import ASSUMPTIONS, errors_in
from optsr.report.summary import Row
from optsr.report.sweep import Sweep
from optsr.report.table import csv_document, csv_row
from optsr.solvers.result import Status
from optsr.storage.versions import check_format_version


def _number(text: str) -> float:
    return float(text) if text else math.nan


def _text(text: str) -> str:
    return text.removeprefix("'")


_COLUMNS: dict[str, Callable[[str], Any]] = {
    "system": _text,
    "trial": int,
    "seed": int,
    "solver": _text,
    "status": lambda text: Status(text).value,
    "feasible": lambda text: {"true": True, "false": False}[text.lower()],
    **dict.fromkeys(("power_dbm", "bound_dbm", "gap_db", "worst_rate", "achieved_ber", "runtime_s"), _number),
    "iterations": int,
    "note": _text,
}


def _later_columns(settings: dict[str, Any]) -> dict[str, Callable[[str], Any]]:
    return {"worst_outage": _number} if errors_in(settings["scenario"], settings["vary"])[1] else {}


def points_of(vary: dict[str, list[Any]]) -> list[dict[str, Any]]:
    """Every combination of the varied settings. A row's `point` is its place in this list."""
    return [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]


def run_key(row: Row) -> tuple:
    return row["point"], row["system"], row["trial"], row["solver"]


def in_order(rows: list[Row], settings: dict[str, Any]) -> list[Row]:
    systems, solvers = list(settings["systems"]), list(settings["solvers"])
    return sorted(
        rows, key=lambda row: (row["point"], systems.index(row["system"]), row["trial"], solvers.index(row["solver"]))
    )


class SweepFolder:
    """Open for one sweep at a time. `kept_rows` are the earlier runs that need no retry."""

    def __init__(self, folder: Path, settings: dict[str, Any]) -> None:
        self._folder, self._settings = folder, settings
        self._keys = ["point", *settings["vary"], *_COLUMNS, "format_version", *_later_columns(settings)]
        self._open = contextlib.ExitStack()

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            self._lock(stack)
            environments = self._earlier_environments()
            self.kept_rows = [row for row in _read_rows(self._folder, self._settings) if row["status"] != Status.ERROR]
            environments += [environment()] * (environment() not in environments)
            record = {
                "format_version": _version_of(self._settings),
                "settings": _storable(self._settings),
                "environments": environments,
            }
            write_text(self._folder / "study.json", json.dumps(record, indent=2) + "\n")
            self._rewrite(self.kept_rows)
            self._journal = stack.enter_context((self._folder / "results.csv").open("ab"))
            self._open = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()

    def append(self, rows: list[Row]) -> None:
        self._journal.write("".join(csv_row(self._keys, row) for row in rows).encode())
        self._journal.flush()
        os.fsync(self._journal.fileno())

    def finish(self, sweep: Sweep) -> None:
        self._journal.close()
        self._rewrite(sweep.rows)
        write_text(self._folder / "summary.csv", sweep._table().csv())

    def _rewrite(self, rows: list[Row]) -> None:
        write_text(self._folder / "results.csv", csv_document(self._keys, rows))

    def _lock(self, stack: contextlib.ExitStack) -> None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot use {self._folder} as a folder: {error.strerror}") from None
        if sys.platform != "win32":  # there, the open results.csv cannot be replaced, which stops a second sweep
            import fcntl

            handle = os.open(self._folder, os.O_RDONLY)
            stack.callback(os.close, handle)
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"{self._folder} is in use by a sweep that is still running") from None
            except OSError:
                pass  # some network file systems have no locks

    def _earlier_environments(self) -> list[dict[str, str]]:
        if not (self._folder / "study.json").exists():
            for name in ("results.csv", "summary.csv"):
                if (self._folder / name).exists():
                    raise InputError(f"{self._folder} holds a {name} but no study.json; use another folder")
            return []
        record = _read_record(self._folder)
        old, new = record["settings"], _storable(self._settings)
        contexts = [{label: how.pop("context", None) for label, how in one["solvers"].items()} for one in (old, new)]
        # The order of the varied settings numbers the points.
        changed = [
            key
            for key in new | old
            if old.get(key) != new.get(key) or (key == "vary" and list(old[key]) != list(new[key]))
        ]
        if changed:
            raise InputError(
                f"{self._folder} holds a different study (it differs in {', '.join(changed)}); use another folder"
            )
        if shifted := [label for label, context in contexts[1].items() if context != contexts[0][label]]:
            warnings.warn(
                f"globals, lists or dicts that {', '.join(shifted)} uses have changed since {self._folder} began; "
                "its earlier rows are kept, so use another folder if they are options",
                stacklevel=4,
            )
        return record["environments"]


def _version_of(settings: dict[str, Any]) -> int:
    """A release that knows only format 1 would take the rows for those of the usual problem, with the root's bounds."""
    is_new = "certify_s" in settings or ASSUMPTIONS.keys() & {*settings["scenario"], *settings["vary"]}
    return NEWEST_FORMAT_VERSION if is_new else FORMAT_VERSION


def read_sweep(folder: Path) -> Sweep:
    record = _read_record(folder)
    settings = record["settings"]
    settings["vary"] = {name: list(_restored(values)) for name, values in settings["vary"].items()}
    return Sweep(in_order(_read_rows(folder, settings), settings), settings, record["environments"][-1])


def _storable(value: Any) -> Any:
    """As JSON would give it back. JSON has no infinity, which a Rician factor may be."""
    if isinstance(value, dict):
        return {key: _storable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_storable(item) for item in value]
    return "inf" if value == math.inf else value


def _restored(value: Any) -> Any:
    return tuple(map(_restored, value)) if isinstance(value, list) else math.inf if value == "inf" else value


def _read_record(folder: Path) -> dict[str, Any]:
    path = folder / "study.json"
    try:
        record = json.loads(path.read_bytes())
        version, settings, environments = record["format_version"], record["settings"], record["environments"]
        if not (all(isinstance(settings[key], dict) for key in ("scenario", "vary", "solvers")) and environments[0]):
            raise ValueError("it lacks its settings or environments")
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path} is not the record of a sweep ({type(error).__name__}: {error})") from None
    check_format_version(path, version)
    return record


def _read_rows(folder: Path, settings: dict[str, Any]) -> list[Row]:
    path = folder / "results.csv"
    if not path.exists():
        return []
    # A kill can leave half a line at the end, and only there.
    *lines, _ = path.read_bytes().decode("utf-8-sig", errors="replace").split("\n")
    points, columns = points_of(settings["vary"]), _COLUMNS | _later_columns(settings)
    rows = {}
    reader = csv.DictReader(lines)
    try:
        for cells in reader:
            point = int(cells["point"])
            row = {"point": point} | points[point] | {key: read(cells[key]) for key, read in columns.items()}
            known = row["system"] in settings["systems"] and row["solver"] in settings["solvers"]
            if not (known and point >= 0 and 0 <= row["trial"] < settings["trials"] and cells["format_version"]):
                raise ValueError
            rows[run_key(row)] = row
    except (ValueError, LookupError, TypeError, AttributeError, csv.Error):
        raise InputError(
            f"{path}, line {reader.line_num}: not a row of this study; delete the line to redo it"
        ) from None
    return list(rows.values())
