"""A sweep's rows, with its summary as a table and as plots."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from optsr._environment import threads_note
from optsr._inputs import InputError, choice
from optsr.model.assumptions import described
from optsr.model.problem import WORDS_FOR_NONE
from optsr.report.document import Document
from optsr.report.figures import draw, legend_above, log_scale, plain, series_style
from optsr.report.summary import Row, count_runs, summarize
from optsr.report.table import Column, Table, with_label_cells

_QUANTITIES = {
    "power_dbm": ("mean transmit power (dBm)", "power_low_dbm", "power_high_dbm"),
    "gap_db": ("mean gap to the bound (dB)", "gap_low_db", "gap_high_db"),
    "runtime_s": ("median runtime (s)", "runtime_s", "runtime_s"),
}
_AXIS_NAMES = {
    "n_antennas": "antennas",
    "n_elements": "RIS elements",
    "n_prs": "number of PRs",
    "snr_db": "SNR target (dB)",
    "phase_bits": "phase bits",
    "rate_model": "rate model",
    "csi_error_db": "CSI error (dB)",
    "csi_model": "CSI error model",
    "brx_direct_gain_db": "gain of the BRx's direct link (dB)",
    "brx_position_m": "BRx position",
    "ris_position_m": "RIS position",
}


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Document):
    """It prints as its summary.

    Attributes:
        rows: One dict for each run, with the columns of `results.csv`.
        settings: What was asked for, as `study.json` records it.
        environment: The CPU, the versions, and whether runtimes were held to one thread.
    """

    rows: list[Row]
    settings: dict[str, Any]
    environment: dict[str, str]

    @cached_property
    def summary(self) -> list[Row]:
        """One dict for each point, system and solver."""
        return summarize(self.rows, list(self.settings["vary"]))

    def plot(self, path: str | Path | None = None, y: str = "power_dbm") -> Any:
        """Plot "power_dbm", "gap_db" or "runtime_s" against the first varied setting, with 95% intervals."""
        if choice("y", y, _QUANTITIES) == "gap_db" and not self.settings["bound"]:
            raise InputError("y is 'gap_db', but this sweep has no gaps; run it with bound=True")
        return draw(partial(self._paint, y), path)

    def _table(self) -> Table:
        columns = [Column(name, name) for name in (*self.settings["vary"], "system", "solver")]
        columns += [Column(name, name, "d") for name in ("trials", "failed", "compared")]
        columns += [Column("power_dbm", "power (dBm)", ".2f")]
        columns += [Column("power_low_dbm", "95% from", ".2f"), Column("power_high_dbm", "to", ".2f")]
        if self.settings["bound"]:
            columns += [Column("bound_dbm", "bound (dBm)", ".2f"), Column("gap_db", "gap (dB)", ".3f", round_up=True)]
        notes = [
            "Power is the mean in watts over the compared trials: those that every solver at that point and system "
            "solved. Gaps are means in dB, and runtimes are medians."
        ]
        if certify_s := self.settings.get("certify_s"):
            notes.append(f"Each bound is certify's, after up to {certify_s:g} s on one core.")
        if any(row["compared"] < row["trials"] for row in self.summary):
            notes.append(
                "Where fewer trials are compared than were run, the means leave out channels that may be costly."
            )
        if failures := [row for row in self.rows if not row["feasible"]]:
            reasons, counts = np.unique([row["status"] for row in failures], return_counts=True)
            notes.append(
                "Failed runs: " + ", ".join(f"{n} {why}" for why, n in zip(reasons, counts, strict=True)) + "."
            )
            notes += [f"First error: {row['note']}" for row in failures if row["status"] == "error"][:1]
        notes += threads_note(self.environment)
        shown = ({key: _shown(key, value) for key, value in row.items()} for row in self.summary)
        rows = with_label_cells(shown, self.settings["solvers"])
        title = f"Sweep of {self.settings['trials']} trials a point, seed {self.settings['seed']}"
        title = ", ".join([title, *described(self.settings["scenario"], self.settings["vary"])])
        if len(self.rows) < (n_runs := count_runs(self.settings)):
            title += f" (unfinished: {len(self.rows):,} of {n_runs:,} runs)"
        return Table(title, [*columns, Column("runtime_s", "runtime (s)", ".3f")], rows, notes)

    def _data(self) -> dict[str, Any]:
        return {"settings": self.settings, "summary": self.summary}

    def _painters(self) -> dict[str, Callable[[Any], None]]:
        shown = [y for y in _QUANTITIES if y != "gap_db" or self.settings["bound"]]
        return {_QUANTITIES[y][0]: partial(self._paint, y) for y in shown}

    def _paint(self, y: str, axes: Any) -> None:
        first, *others = [*self.settings["vary"]] or ["system"]
        distinct = [key for key in ("system", "solver") if key != first and len(self.settings[key + "s"]) > 1]
        series: dict[str, list[Row]] = defaultdict(list)
        for row in with_label_cells(self.summary, self.settings["solvers"]):
            parts = [row[key] for key in distinct or ["solver"]] + [
                f"{key} = {_shown(key, row[key])}" for key in others
            ]
            series[", ".join(parts)].append(row)
        values = list(dict.fromkeys(row[first] for row in self.summary))
        places = _lay_out_axis(axes, first, values)
        label, low, high = _QUANTITIES[y]
        first_solver = next((rows[0]["solver"] for rows in series.values()), None)
        for index, (name, rows) in enumerate(series.items()):
            rows.sort(key=lambda row: places[row[first]])
            x, (middle, below, above) = (
                [places[row[first]] for row in rows],
                np.array([[row[k] for row in rows] for k in (y, low, high)]),
            )
            style = series_style(index) | ({"linestyle": ""} if first == "system" else {})
            axes.plot(x, middle, label=plain(name), **style)
            axes.vlines(x, below, above, color=style["color"], linewidth=0.8)
            for place, height, row in zip(x, middle, rows, strict=True):
                if row["compared"] < row["trials"] and row["solver"] == first_solver:
                    _mark_count(axes, row, place, height, style["color"], index)
        axes.set_ylabel(label)
        if y == "runtime_s" and any(row[y] > 0 for row in self.summary):
            log_scale(axes, "y")
        legend_above(axes)


def _mark_count(axes: Any, row: Row, place: float, height: float, color: str, index: int) -> None:
    """A point with no trial to compare has no height, so its count goes at the top, in its series' colour."""
    count, style = f"{row['compared']}/{row['trials']}", {"textcoords": "offset points", "fontsize": 6}
    if row["compared"]:
        axes.annotate(count, (place, height), (4, -9), **style)
        return
    axes.update_datalim([(place, 0)], updatey=False)
    axes.autoscale_view()
    axes.annotate(count, (place, 1), (0, -8 - 7 * index), ("data", "axes fraction"), color=color, ha="center", **style)


def _shown(name: str, value: Any) -> Any:
    return WORDS_FOR_NONE.get(name) if value is None else value


def _lay_out_axis(axes: Any, name: str, values: list[Any]) -> dict[Any, float]:
    """Label the x axis, and give each value its place on it."""
    label, places = _AXIS_NAMES.get(name, name), values
    if name.endswith(("position_m", "center_m")):
        moving = np.flatnonzero(np.ptp(values, axis=0))
        if len(moving) == 1:
            label, places = f"{label}, {'xyz'[moving[0]]} (m)", [value[moving[0]] for value in values]
    axes.set_xlabel(label)
    if name == "csi_error_db" and None in values and len(values) > 2:  # minus infinity, drawn one mean step down
        sizes = [value for value in values if value is not None]
        places = [min(sizes) - np.ptp(sizes) / (len(sizes) - 1) if value is None else value for value in values]
        axes.set_xticks(places, [f"{_shown(name, value):{'' if value is None else 'g'}}" for value in values])
        return dict(zip(values, places, strict=True))
    if not all(isinstance(place, int | float) and math.isfinite(place) for place in places):
        axes.set_xticks(range(len(values)), [str(_shown(name, value)) for value in values])
        return {value: place for place, value in enumerate(values)}
    if min(places) > 0 and max(places) > 30 * min(places):
        axes.set_xscale("log")
        axes.xaxis.minorticks_off()
    if len(places) <= 9:
        axes.set_xticks(places, [f"{place:g}" for place in places])
    return dict(zip(values, places, strict=True))
