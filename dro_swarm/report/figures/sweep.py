"""The results of a sweep against its first key."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullLocator

from dro_swarm.problem.arrays import Array
from dro_swarm.report.figures import style
from dro_swarm.report.figures.style import COLOURS, INK, MARKERS

_MEASURES = ("cost", "violation", "spread", "slots", "bytes", "seconds")
_MOST_TICKS = 7


def sweep_figure(sweep: dict[str, Any]) -> Figure:
    """Takes what `sweep --json` prints. Each combination of the other keys is one line."""
    first, *others = sweep["keys"]
    groups: dict[str, list[dict[str, Any]]] = {}
    for run in sweep["runs"]:
        label = ", ".join(f"{key.split('.')[-1]} = {run['values'][key]}" for key in others)
        groups.setdefault(label, []).append(run)
    values = [run["values"][first] for run in next(iter(groups.values()))]
    numeric = all(type(value) in (int, float) for value in values)
    places = np.array(values if numeric else range(len(values)), dtype=float)
    order = np.argsort(places, kind="stable")
    figure, panels = style.panels(len(_MEASURES), 3, 2.0)
    entries: dict[str, Line2D] = {}
    for axes, measure in zip(panels, _MEASURES, strict=True):
        series = _scaled(axes, measure, [np.array([r.get(measure) for r in runs], float) for runs in groups.values()])
        for at, ((label, runs), heights) in enumerate(zip(groups.items(), series, strict=True)):
            colour, marker = COLOURS[at % len(COLOURS)], MARKERS[at % len(MARKERS)]
            line = "-" if numeric else ""
            (entries[label],) = axes.plot(places[order], heights[order], color=colour, marker=marker, linestyle=line)
            unsolved = np.array([run["status"] != "solved" for run in runs])
            axes.plot(places[unsolved], heights[unsolved], marker, color=colour, markerfacecolor="white")
        if numeric:
            _number_axis(axes, places)
        else:
            labels = [style.short(str(value), 20) for value in values]
            slant: dict[str, Any] = {"rotation": 35, "ha": "right"} if max(map(len, labels)) * len(labels) > 26 else {}
            axes.set_xticks(places, labels, **slant)
            axes.set_xlim(-0.5, len(places) - 0.5)
        axes.set_xlabel(style.short(first, 32))
        axes.set_ylabel(measure)
    legend = [(line, style.short(label, 40)) for label, line in entries.items() if label][: len(COLOURS)]
    if any(run["status"] != "solved" for run in sweep["runs"]):
        legend.append((Line2D([], [], color=INK, marker="o", markerfacecolor="white", linestyle=""), "not solved"))
    style.legend_above(figure, legend)
    return figure


def _scaled(axes: Axes, measure: str, series: list[Array]) -> list[Array]:
    """Chooses the y axis, and returns the series as they must be plotted on it."""
    values = np.concatenate(series)
    positive = values[values > 0]
    if measure == "violation" or (measure != "cost" and len(positive) and positive.max() > 100 * positive.min()):
        return style.floored(axes, series, "≤ 0" if measure == "violation" else "0")
    if measure == "cost":
        axes.ticklabel_format(axis="y", useOffset=False)
    else:
        top = positive.max() if len(positive) else 1.0
        axes.set_ylim(-0.04 * top, 1.08 * top)
    return series


def _number_axis(axes: Axes, places: Array) -> None:
    if places.min() > 0 and places.max() >= 30 * places.min():
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
        axes.set_xticks(np.sort(places)[:: -(-len(places) // 5)])
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: style.number(value)))
    elif (places % 1 == 0).all():
        axes.locator_params(axis="x", integer=True, nbins=_MOST_TICKS)
