"""Error and violation against slots and bytes, for several methods."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from dro_swarm.report.figures import style
from dro_swarm.report.figures.style import COLOURS, MARKERS


def comparison_figure(comparison: dict[str, Any]) -> Figure:
    """Takes what `compare --json` prints. Without a reference cost, the cost stands in for the error."""
    runs = [run for run in comparison["methods"] if run.get("curves")]
    curves = [{key: np.array(values, dtype=float) for key, values in run["curves"].items()} for run in runs]
    figure = Figure(figsize=(style.PAGE, 5.2))
    grid = figure.subplots(2, 2, sharex="col")
    judged = comparison["reference"].get("cost") is not None
    rows = {"error": "relative error of the cost"} if judged else {"cost": "cost"}
    lines = {}
    for (left, right), (key, label) in zip(grid, (rows | {"violation": "violation"}).items(), strict=True):
        left.set_ylabel(label)
        for axes, across in ((left, "slot"), (right, "bytes")):
            series = [curve[key] for curve in curves]
            series = series if key == "cost" else style.floored(axes, series, "0" if key == "error" else "≤ 0")
            for at, (curve, values) in enumerate(zip(curves, series, strict=True)):
                known = np.isfinite(values) & (curve[across] > 0)
                colour, solved = COLOURS[at % len(COLOURS)], runs[at]["status"] == "solved"
                (lines[at],) = axes.plot(
                    curve[across][known],
                    values[known],
                    color=colour,
                    linewidth=1.1,
                    marker=MARKERS[at % len(MARKERS)],
                    markersize=5,
                    markerfacecolor=colour if solved else "white",
                    markevery=[-1] if known.any() else None,
                )
            if not any((curve[across] > 0).any() for curve in curves):
                axes.set_xlim(1, 10)
            axes.set_xscale("log")
    for axes, label in zip(grid[1], ("slots", "bytes delivered"), strict=True):
        low, high = axes.get_xlim()
        axes.set_xlim(low, max(high, 12 * low))
        axes.xaxis.set_major_locator(LogLocator(numticks=9))
        style.label_decades(axes.xaxis)
        axes.set_xlabel(label)
    labels = [style.short(run["method"], 28) + f" ({run['status']})" * (run["status"] != "solved") for run in runs]
    style.legend_above(figure, zip(lines.values(), labels, strict=True), 4)
    return figure
