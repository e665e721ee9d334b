"""When each agent made a cut, or noted anything else."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from dro_swarm.report.figures import style
from dro_swarm.report.figures.progress import slot_axis
from dro_swarm.report.figures.style import COLOURS, MARKERS, Drawing
from dro_swarm.report.folder import SavedRun

_MOST_ROWS = 12
_BINS = 300
# So that a kind looks the same in every report.
_USUAL = {"feasibility cut": 1, "optimality cut": 0, "solvability cut": 4, "feasible point": 2, "clash": 3}


def timeline(run: SavedRun) -> Iterator[Drawing]:
    slots, owners, kinds = (run.trace[f"event_{column}"] for column in ("slot", "agent", "kind"))
    if not len(slots):
        return
    distinct = list(dict.fromkeys(kinds.tolist()))
    shown = distinct[: len(MARKERS)]
    spare = (look for look in range(len(MARKERS)) if look not in {_USUAL.get(kind) for kind in shown})
    agents = run.aligned[0]
    by_agent = len(agents) <= _MOST_ROWS
    labels = [run.names[agent] for agent in agents] if by_agent else shown
    figure = Figure(figsize=(style.PAGE, 0.75 + (0.12 + 0.06 * len(shown) if by_agent else 0.3) * len(labels)))
    axes = figure.add_subplot()
    slot_axis(axes, run)
    # Marks that would cover each other are drawn once.
    places = (axes.transScale + axes.transLimits).transform(np.c_[slots, np.zeros(len(slots))])[:, 0]
    bins = (places * _BINS).astype(int)
    entries = []
    for row, kind in enumerate(shown):
        mine = np.flatnonzero(kinds == kind)
        marks = mine[np.unique(np.c_[bins[mine], owners[mine]], axis=0, return_index=True)[1]]
        if by_agent:
            lane = 0.8 * ((row + 0.5) / len(shown) - 0.5)  # so that cuts a few slots apart all show
            rows, sizes = np.searchsorted(agents, owners[marks]) + lane, np.full(len(marks), 20.0)
        else:
            _, first, counts = np.unique(bins[marks], return_index=True, return_counts=True)
            marks, rows, sizes = marks[first], np.full(len(first), row), 6 + 70 * counts / len(agents)
        look = _USUAL[kind] if kind in _USUAL else next(spare)
        dots = axes.scatter(slots[marks], rows, sizes, color=COLOURS[look], marker=MARKERS[look], linewidths=0)
        dots.set_rasterized(len(marks) > 600)
        entries.append((dots, style.short(kind, 30)))
    axes.set_yticks(range(len(labels)), [style.short(label, 30) for label in labels])
    axes.set_ylim(len(labels) - 0.5, -0.5)
    if by_agent:
        axes.grid(False, axis="y")
        for row in range(0, len(labels), 2):
            axes.axhspan(row - 0.5, row + 0.5, color=style.FAINT, alpha=0.45, linewidth=0, zorder=0)
        style.legend_above(figure, entries)
    caption = "Cuts and other events" + (", for each agent." if by_agent else ". More agents make a larger mark.")
    some = f" Only the first {len(shown)} of {len(distinct)} kinds are drawn." if shown != distinct else ""
    yield Drawing("timeline", figure, caption + some)
