"""A run slot by slot: cost and bound, violation, spread, residuals, counters and estimates."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from dro_swarm.problem.arrays import Array, Indices
from dro_swarm.report.figures import style
from dro_swarm.report.figures.style import BLUE, COLOURS, GREEN, Drawing
from dro_swarm.report.folder import SavedRun

_MOST_COORDINATES = 6
_ROUND_OFF = 1e-13  # beside the largest estimate; an axis must not magnify it into a movement
_RESIDUALS = {"primal_residual": "primal residual", "dual_residual": "dual residual", "gap": "gap"}
_COUNTERS = {
    "counter_agreement": "h",
    "counter_consensus": "e₁",
    "counter_step": "e₂",
    "counter_cost": "e₃",
    "reports_held": "reports",
    "exchanges": "exchanges",
}


def slot_axis(axes: Axes, run: SavedRun) -> None:
    """Logarithmic for a long run that converges gradually, and linear for one that goes by iterations."""
    slots = run.result["slots"]
    style.count_axis(axes, slots, slots > 300 and len(np.unique(run.trace["event_iteration"])) < 3)


def _panel(run: SavedRun, label: str) -> tuple[Figure, Axes]:
    figure, (axes,) = style.panels(1, 1, 2.05)
    slot_axis(axes, run)
    axes.set_ylabel(label)
    return figure, axes


def _line(axes: Axes, slots: Array | Indices, values: Array, colour: str, dashes: str = "-") -> Line2D:
    """Known values only, the last one marked."""
    known = np.isfinite(values)
    last = [-1] if known.any() else None
    return axes.plot(slots[known], values[known], dashes, color=colour, marker="o", markersize=3, markevery=last)[0]


def progress(run: SavedRun) -> Iterator[Drawing]:
    curves = run.view("curves")
    if not len(curves["slot"]):
        return
    where = "at this agent's estimate" if run.lone else "at the mean of the agents' estimates"
    where = "at the agents' estimates" if "own_estimate" in run.trace and not run.lone else where
    if np.isfinite(curves["cost"]).any():
        yield _cost(run, where)
    if np.isfinite(curves["violation"]).any():
        figure, axes = _panel(run, "own violation" if run.lone else "violation")
        _line(axes, curves["slot"], style.floored(axes, [curves["violation"]], "≤ 0")[0], BLUE)
        whose = "own " if run.lone else ""
        yield Drawing("violation", figure, f"The worst {whose}constraint value that a search finds {where}.")
    if np.isfinite(curves["spread"]).any() and len(run.names) > 1 and len(run.trace["coordinates"]):
        figure, axes = _panel(run, "spread")
        _line(axes, curves["slot"], style.floored(axes, [curves["spread"]], "0")[0], BLUE)
        yield Drawing("spread", figure, "The largest distance between two agents' estimates.")
    yield from _residuals(run)
    yield from _counters(run)
    if len(run.trace["coordinates"]):
        yield _estimates(run)


def _cost(run: SavedRun, where: str) -> Drawing:
    curves = run.view("curves")
    label = "own cost" if run.lone else "cost"
    figure, axes = _panel(run, label)
    line = _line(axes, curves["slot"], curves["cost"], BLUE)
    caption = f"The {'own' if run.lone else 'total'} worst-case cost {where}, feasible or not."
    bounds = curves["lower_bound"][np.isfinite(curves["lower_bound"])]
    if len(bounds) and not run.lone:
        low, high = min(np.nanmin(curves["cost"]), bounds[-1]), np.nanmax(curves["cost"])
        bound = _line(axes, curves["slot"], curves["lower_bound"], GREEN, "--")
        if low < high and bounds[0] < 2 * low - high:  # a first bound far below would flatten the rest
            axes.set_ylim(low - 0.5 * (high - low), high + 0.08 * (high - low))
        style.legend_above(figure, [(line, label), (bound, "lower bound on the optimum")])
    return Drawing("cost", figure, caption)


def _residuals(run: SavedRun) -> Iterator[Drawing]:
    curves = run.view("curves")
    known = {name: values for name, values in curves.items() if np.isfinite(values).any()}
    if shown := [name for name in _RESIDUALS if name in known]:
        figure, axes = _panel(run, "residual or gap")
        series = style.floored(axes, [known[name] for name in shown], "≤ 0")
        lines = [_line(axes, curves["slot"], each, COLOURS[at], ("-", "--", ":")[at]) for at, each in enumerate(series)]
        style.legend_above(figure, [(line, _RESIDUALS[name]) for line, name in zip(lines, shown, strict=True)])
        yield Drawing("residuals", figure, "The method's own measures of its distance from an optimum.")
    if "step_length" in known:
        figure, axes = _panel(run, "step length")
        _line(axes, curves["slot"], known["step_length"], BLUE).set_drawstyle("steps-post")
        axes.set_ylim(bottom=0)
        yield Drawing("steps", figure, "The length of the method's latest step.")


def _counters(run: SavedRun) -> Iterator[Drawing]:
    """A strip for each, as they differ in size and would cover each other."""
    _, slots, rows = run.aligned
    used = {column: label for column, label in _COUNTERS.items() if run.trace[column].any()}
    used = used or ({"iteration": "iteration"} if run.trace["iteration"].any() else {})
    if not used:
        return
    figure = Figure(figsize=(style.COLUMN, 2.35))
    strips = figure.subplots(len(used), sharex=True, squeeze=False)[:, 0]
    threshold = run.facts["threshold"]
    for axes, (column, label) in zip(strips, used.items(), strict=True):
        least = run.trace[column][rows].min(axis=0)
        top = max(1, least.max())
        if threshold and column.startswith("counter"):
            least, top = np.minimum(least, threshold), threshold
        axes.fill_between(slots, least, step="post", color=BLUE, alpha=0.15, linewidth=0)
        axes.plot(slots, least, color=BLUE, linewidth=0.9, drawstyle="steps-post")
        axes.set_yticks([0, top], ["0", f"{top:,}"])
        axes.set_ylim(0, 1.15 * top)
        axes.set_ylabel(label, rotation=0 if len(label) < 3 else 90, va="center", labelpad=8)
    slot_axis(strips[-1], run)
    figure.align_ylabels()
    caption = "Each counter's value." if run.lone else "Each counter's least value among the agents."
    if threshold:
        caption += " They count slots of consensus (e₁), small steps (e₂), steady cost (e₃) and agreement (h),"
        caption += f" and are drawn up to the stopping threshold, {threshold:,}."
    yield Drawing("counters", figure, caption)


def _estimates(run: SavedRun) -> Drawing:
    agents, slots, rows = run.aligned
    estimates, names = run.trace["estimate"], run.trace["coordinates"]
    shown = np.sort(np.argsort(-np.ptp(estimates, axis=0), kind="stable")[:_MOST_COORDINATES])
    figure, panels = style.panels(len(shown), 3, 2.05 if len(shown) == 1 else 1.7)
    few = len(agents) <= len(COLOURS)
    entries: list[tuple[object, str]] = []
    for axes, coordinate in zip(panels, shown, strict=True):
        values = estimates[rows, coordinate]
        if few:
            entries = [
                (axes.plot(slots, own, color=colour, linewidth=0.9)[0], style.short(run.names[agent]))
                for agent, own, colour in zip(agents, values, COLOURS, strict=False)
            ]
        else:
            band = axes.fill_between(slots, values.min(axis=0), values.max(axis=0), color=BLUE, alpha=0.2, linewidth=0)
            mean = _line(axes, slots, values.mean(axis=0), BLUE)
            entries = [(mean, "mean"), (band, f"range of {len(agents):,} agents")]
        slot_axis(axes, run)
        if np.ptp(values) < _ROUND_OFF * (size := np.abs(estimates).max()):
            axes.set_ylim(values.mean() - size / 2, values.mean() + size / 2)
        axes.set_ylabel(style.short(names[coordinate]))
    style.legend_above(figure, entries)
    some = f", in the {len(shown)} of {len(names):,} coordinates that vary most" if len(shown) < len(names) else ""
    return Drawing("estimates", figure, f"{'This agent' if run.lone else 'Each agent'}'s estimate{some}.")
