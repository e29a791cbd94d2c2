"""The style of all plots: one column wide, and readable in grey."""

import contextlib
import io
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from optsr._atomic import replacing
from optsr._inputs import choice
from optsr.report.table import STAMP, one_line

FIGURE_SUFFIXES = (".png", ".pdf", ".svg")
_STYLE: Any = {
    "figure.figsize": (3.5, 2.9),
    "figure.constrained_layout.use": True,
    "font.size": 8,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 2.6,
    "axes.grid": True,
    "grid.color": "0.9",
    "axes.axisbelow": True,
    "lines.linewidth": 1.1,
    "lines.markersize": 4.5,
    "savefig.dpi": 250,
    "pdf.fonttype": 42,  # IEEE refuses Type 3 fonts
}
_COLORS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
_MARKERS = "os^Dv*PXhp<"
_DASHES = ("-", "--", "-.", ":")


def series_style(index: int) -> dict[str, Any]:
    """Series differ in marker, fill and dash as well as in colour."""
    color = _COLORS[index % len(_COLORS)]
    return {
        "color": color,
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "markerfacecolor": "none" if index % 2 else color,
    }


def plain(label: str) -> str:
    """A user's label, safe from mathtext and from the legend's rule on a leading underscore."""
    return (" " if label.startswith("_") else "") + one_line(label).replace("$", r"\$")


def log_scale(axes: Any, which: str) -> None:
    """Make the "x" or "y" axis logarithmic, with plain labels that do not collide. Call it after plotting."""
    from matplotlib.ticker import LogLocator, NullFormatter

    axes.set(**{f"{which}scale": "log"})
    axis, (low, high) = getattr(axes, f"{which}axis"), getattr(axes, f"get_{which}lim")()
    if high < 10 * low:
        axes.set(**{f"{which}lim": (math.sqrt(low * high / 10), math.sqrt(low * high * 10))})
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 150 * low else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def legend_above(axes: Any) -> None:
    handles, labels = axes.get_legend_handles_labels()
    if labels:
        columns = max(1, min(len(labels), 4, 54 // (max(map(len, labels)) + 7)))
        rows = -(-len(labels) // columns)
        axes.figure.legend(handles, labels, loc="outside upper center", ncols=-(-len(labels) // rows))


@contextlib.contextmanager
def _styled() -> Iterator[None]:
    import matplotlib

    with matplotlib.rc_context(_STYLE):
        yield


def draw(paint: Callable[[Any], None], path: str | Path | None = None, *, on_screen: bool = True) -> Any:
    """Call `paint(axes)` on a new figure, and save it to `path`. Without a path it is pyplot's, ready to show."""
    with _styled():
        if path is None and on_screen:
            from matplotlib.pyplot import figure as new_figure
        else:
            from matplotlib.figure import Figure as new_figure  # type: ignore[assignment]
        figure = new_figure()
        paint(figure.add_subplot())
    if path is not None:
        image = render(figure, choice("plot format", Path(path).suffix.lower(), FIGURE_SUFFIXES))
        with replacing(Path(path)) as file:
            file.write(image)
    return figure


def render(figure: Any, suffix: str) -> bytes:
    image = io.BytesIO()
    with _styled():
        figure.savefig(image, format=suffix[1:], metadata={"Creator": STAMP})
    return image.getvalue()
