"""For two variables: the feasible sets and the agents' paths."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from dro_swarm.problem.arrays import Array
from dro_swarm.report.figures import style
from dro_swarm.report.figures.style import BLUE, COLOURS, GREEN, GREY, INK, Drawing
from dro_swarm.report.folder import SavedRun
from dro_swarm.study.trace import Arrays

_MOST_PATHS = 100


def plane(run: SavedRun) -> Iterator[Drawing]:
    views = {"Overview": run.view("overview"), "Close-up": run.view("close-up")}
    if not all(views.values()):
        return
    agents = run.aligned[0].tolist()
    named = agents if len(agents) <= len(COLOURS) else views["Overview"]["agents"][:4].tolist()
    colours = dict(zip(named, COLOURS, strict=False))
    width, height = (np.ptp(views["Overview"][side]) for side in "uv")
    to_scale = 0.4 <= height / width <= 1.5
    figure, panels = style.panels(2, 2, 0.65 + 3.0 * (min(height / width, 1.0) if to_scale else 0.8))
    shaded = False
    for axes, (title, view) in zip(panels, views.items(), strict=True):
        shaded |= _sets(axes, view, colours)
        _paths(axes, run, colours)
        axes.set(xlim=view["u"][[0, -1]], ylim=view["v"][[0, -1]], title=title, aspect="equal" if to_scale else "auto")
        axes.set_xlabel(style.short(run.trace["coordinates"][0]))
        axes.set_ylabel(style.short(run.trace["coordinates"][1]))
        axes.locator_params(nbins=5)
        axes.spines[:].set_visible(True)
        axes.grid(False)
    complete = all(view["complete"] for view in views.values())
    entries: list[tuple[Any, str]] = [
        (Line2D([], [], color=colour), style.short(run.names[index])) for index, colour in colours.items()
    ]
    if shaded:
        entries.append((Patch(color=GREEN, alpha=0.2, linewidth=0), "feasible" if complete else "inside all drawn"))
    entries.append((Line2D([], [], color=INK, marker="*", markersize=8, linestyle=""), "x"))
    style.legend_above(figure, entries, 8)
    caption = "Dashed: the edge of an agent's robust feasible set, estimated on a grid. Solid: its path, from ○ to ●."
    if _last_leg(run):
        caption += " A path is pale before its last outer iteration."
    if "cost" in views["Overview"]:
        caption += " Grey: levels of the total cost."
    if len(views["Overview"]["equalities"]) or "coupled" in views["Overview"]:
        caption += " Black: equalities and coupled constraints."
    if not complete:
        caption += f" It draws the sets of {len(views['Overview']['agents'])} of {len(run.names):,} agents"
        caption += "." if run.lone else ", those nearest to breaking."
    if len(agents) > _MOST_PATHS:
        caption += f" It draws the paths of {_MOST_PATHS}."
    yield Drawing("plane", figure, caption)


def _edge(axes: Axes, view: Arrays, field: Array, colour: str, width: float) -> None:
    if field.min() < 0 < field.max():
        axes.contour(view["u"], view["v"], field, [0], colors=[colour], linewidths=width, linestyles=[(0, (4, 2))])


def _sets(axes: Axes, view: Arrays, colours: dict[int, str]) -> bool:
    """Says whether it shaded a region."""
    u, v = view["u"], view["v"]
    if "cost" in view and len(costs := view["cost"][np.isfinite(view["cost"])]) and costs.min() < costs.max():
        levels = np.unique(np.quantile(costs, np.linspace(0.1, 0.95, 9) ** 2))
        axes.contour(u, v, np.ma.masked_invalid(view["cost"]), levels, colors="#d5dae2", linewidths=0.5, linestyles="-")
    fields = [np.clip(field, -1e30, 1e30) for field in view["constraints"]]
    for index, field in reversed(list(zip(view["agents"].tolist(), fields, strict=True))):
        _edge(axes, view, field, colours.get(index, "#aab1bd"), 1.0 if index in colours else 0.5)
    if "coupled" in view:
        fields.append(np.clip(view["coupled"], -1e30, 1e30))
        _edge(axes, view, fields[-1], INK, 1.2)
    for across, up, target in view["equalities"]:
        _edge(axes, view, across * u + up * v[:, None] - target, INK, 1.2)
    if not fields or len(view["equalities"]) or (worst := np.max(fields, axis=0)).min() >= 0:
        return False
    axes.contourf(u, v, worst, [2 * worst.min(), 0], colors=[GREEN], alpha=0.2)
    return True


def _last_leg(run: SavedRun) -> int:
    """The sample at which the last outer iteration starts, or 0 if iterations are not long journeys."""
    rows = run.aligned[2][0]
    iterations = run.trace["iteration"][rows]
    moves = np.diff(run.trace["estimate"][rows], axis=0).any(axis=1).sum()
    if iterations[-1] < 2 or moves < 20 * iterations[-1] or not len(run.trace["event_slot"]):
        return 0
    return int(np.searchsorted(iterations, iterations[-1]))


def _paths(axes: Axes, run: SavedRun, colours: dict[int, str]) -> None:
    agents, _, rows = run.aligned
    chosen = np.argsort(~np.isin(agents, list(colours)), kind="stable")[:_MOST_PATHS][::-1]
    paths = run.trace["estimate"][rows[chosen]]
    shades = [colours.get(index, GREY if colours else BLUE) for index in agents[chosen].tolist()]
    if (paths == paths[0]).all():
        shades = [INK if len(paths) > 1 else shades[0]] * (len(paths := paths[:1]))
    # Where a path starts over in every outer iteration, all of it together would be a tangle.
    last = _last_leg(run)
    width, many = 1.0 if len(paths) <= len(COLOURS) else 0.4, paths.size > 4_000
    for leg, alpha in ((paths[:, : last + 1], 0.13), (paths[:, last:], 0.9)):
        axes.add_collection(LineCollection(list(leg), colors=shades, linewidths=width, alpha=alpha, rasterized=many))
    axes.scatter(paths[:, 0, 0], paths[:, 0, 1], 16, "white", edgecolors=shades, linewidths=0.9, zorder=4)
    axes.scatter(paths[:, -1, 0], paths[:, -1, 1], 16, shades, edgecolors="white", linewidths=0.4, zorder=5)
    if run.result["x"] is not None:
        across, up = np.concatenate([np.ravel(value) for value in run.result["x"].values()])
        axes.scatter(across, up, 90, INK, marker="*", edgecolors="white", linewidths=0.5, zorder=6)
