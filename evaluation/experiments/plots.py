"""Small SVG plots. Matplotlib is an optional dependency, so import this only where plots are wanted."""

from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from .results import Sweep

_STYLE = {
    "font.size": 9,
    "svg.fonttype": "none",
    "svg.hashsalt": "rfinfer",
    "axes.spines.top": False,
    "axes.spines.right": False,
}
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7")
_DASHES = ("-", "--", ":")
_MARKERS = "os^"
_MOST_MARKERS = 12


def draw(sweep: Sweep, path: Path) -> None:
    """Methods differ by colour, and conditions by dashes. Named points become bars."""
    methods = list(dict.fromkeys(row.method for row in sweep.rows))
    conditions = list(dict.fromkeys(row.condition for row in sweep.rows))
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=(6.4, 2.6), layout="constrained")
        axes = figure.subplots()
        for place, row in enumerate(sweep.rows):
            values, kind = np.array(row.values, float), conditions.index(row.condition)
            style: dict[str, Any] = {"label": row.label.replace("\\", ""), "color": _COLOURS[methods.index(row.method)]}
            if isinstance(sweep.points[0], str):
                width, middles = 0.8 / len(sweep.rows), np.arange(len(values))
                axes.bar(middles - 0.4 + (place + 0.5) * width, values, width, **style)
                axes.set_xticks(middles, map(str, sweep.points))
            else:
                marker = _MARKERS[kind] if len(values) <= _MOST_MARKERS else ""
                axes.plot(np.array(sweep.points), values, _DASHES[kind] + marker, markersize=3.5, **style)
        axes.set(xlabel=sweep.varied.capitalize(), ylabel=sweep.measure.name)
        if sweep.logarithmic:
            axes.set_yscale("symlog", linthresh=1)
            axes.set_ylim(bottom=0)
            axes.yaxis.set_major_formatter("{x:g}")
        axes.grid(axis="y", alpha=0.3)
        figure.legend(loc="outside right upper", frameon=False)
        figure.savefig(path, metadata={"Date": None, "Creator": None, "Format": None, "Type": None})
