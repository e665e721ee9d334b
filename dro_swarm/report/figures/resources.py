"""Each coupled resource's use against its limit, with its price below."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from dro_swarm.problem.arrays import Array
from dro_swarm.report.figures import style
from dro_swarm.report.figures.style import COLOURS, GREY, INK, Drawing
from dro_swarm.report.folder import SavedRun

_MOST_PANELS = 6
_MOST_BARS = 60  # beyond which bars are drawn without gaps
_MOST_TICKS = 12
_SIGNS = {"<=": "≤", ">=": "≥", "==": "="}


class _Panel(NamedTuple):
    """The rows of one label, or several labels of one row each. `use` has a row for each agent, or one for all."""

    title: str
    use: Array
    limit: Array
    price: Array
    axis: str
    ticks: tuple[str, ...] = ()


def resources(run: SavedRun) -> Iterator[Drawing]:
    if not run.view("resources"):
        return
    panels = _panels(run)
    shown, priced = panels[:_MOST_PANELS], bool(run.result.get("prices"))
    rows = math.ceil(len(shown) / 3)
    columns, heights = math.ceil(len(shown) / rows), [1.7, 0.9][: 1 + priced]
    narrow = len(shown) == 1 and len(shown[0].limit) <= _MOST_TICKS
    figure = Figure(figsize=(style.COLUMN if narrow else style.PAGE, rows * (sum(heights) + 0.3) + 0.3))
    grid = figure.add_gridspec(rows * len(heights), columns, height_ratios=heights * rows)
    apart = len(shown[0].use) == len(run.names)
    for at, panel in enumerate(shown):
        axes = figure.add_subplot(grid[at // columns * len(heights), at % columns])
        line = _use(axes, panel)
        if priced:
            axes.tick_params(labelbottom=False)
            axes = figure.add_subplot(grid[at // columns * 2 + 1, at % columns], sharex=axes)
            _price(axes, panel)
        _label(axes, panel)
    users = np.flatnonzero(np.hstack([panel.use for panel in shown]).any(axis=1)).tolist()
    entries = [(Patch(color=COLOURS[at]), style.short(run.names[at]) if apart else "all agents") for at in users]
    style.legend_above(figure, [*entries, (line, "limit")])
    whose = "This agent's own part of each" if run.lone else "Each"
    caption = f"{whose} coupled constraint at the answer, at its worst case, against its limit."
    caption += " A row without a line has an infinite limit." * any(np.isinf(each.limit).any() for each in shown)
    caption += " A price is the change in the optimal cost for one more unit on the right-hand side." * priced
    yield Drawing("resources", figure, caption + " These are the first labels." * (len(shown) < len(panels)))


def _panels(run: SavedRun) -> list[_Panel]:
    view, prices = run.view("resources"), run.result.get("prices") or {}
    panels, singles, ends = [], dict[str, list[_Panel]](), np.cumsum(view["sizes"])
    for label, sense, size, columns, end in zip(
        *(view[key].tolist() for key in ("labels", "senses", "sizes", "columns")), ends, strict=True
    ):
        price = np.resize(np.array(prices.get(label, np.nan), dtype=float), size)
        use, limit, name = view["use"][:, end - size : end], view["limit"][end - size : end], style.short(label)
        axis = "" if size == 1 else f"element, in rows of {columns}" if columns > 1 else "element"
        panel = _Panel(f"{name} {_SIGNS[sense]} limit", use, limit, price, axis, (name,) * (size == 1))
        if size == 1 and len(ends) > _MOST_PANELS:
            singles.setdefault(sense, []).append(panel)
        else:
            panels.append(panel)
    for sense, alike in singles.items():
        use, limit, price = (np.hstack([each[at] for each in alike]) for at in (1, 2, 3))
        ticks = tuple(each.ticks[0] for each in alike)
        panels.append(_Panel(f"each label {_SIGNS[sense]} its limit", use, limit, price, "", ticks))
    return panels


def _bars(axes: Axes, bottom: Array, top: Array, colour: str) -> None:
    """Draws all bars as one polygon, which keeps the page small."""
    half = 0.4 if len(top) <= _MOST_BARS else 0.5
    edges = (np.arange(len(top))[:, None] + [-half, -half, half, half]).ravel()
    outline = np.stack([bottom, top, top, bottom], axis=1).ravel()
    axes.fill_between(
        edges, bottom.repeat(4), outline, color=colour, linewidth=0, rasterized=len(top) > 10 * _MOST_BARS
    )


def _use(axes: Axes, panel: _Panel) -> Any:
    """Stacks what the agents take above 0 and what they give below, and returns the limit's line."""
    use, at = np.nan_to_num(panel.use, posinf=0.0, neginf=0.0), np.arange(len(panel.limit))
    for part in (np.maximum(use, 0.0), np.minimum(use, 0.0)):
        for own, top, colour in zip(part, part.cumsum(axis=0), COLOURS, strict=False):
            if own.any():
                _bars(axes, top - own, top, colour)
    noise = 1e-6 * np.abs(use).max()
    if ((use > noise).any(axis=0) & (use < -noise).any(axis=0)).any():
        axes.plot(at, use.sum(axis=0), "o", color="white", markeredgecolor=INK, markersize=3, zorder=4)
        axes.set_title("○ sum", loc="right")
    axes.set(title=panel.title, ylabel="use")
    limit = np.where(np.isfinite(panel.limit), panel.limit, np.nan)
    return axes.plot((at[:, None] + [-0.5, 0.5]).ravel(), limit.repeat(2), color=INK, linewidth=1.1)[0]


def _price(axes: Axes, panel: _Panel) -> None:
    price = np.nan_to_num(panel.price)
    _bars(axes, 0 * price, price, GREY)
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.set_ylabel("price")
    if len(price) == 1:
        axes.annotate(style.number(price[0], 4), (0.45, price[0] / 2), va="center")


def _label(axes: Axes, panel: _Panel) -> None:
    count = len(panel.limit)
    axes.set(xlabel=panel.axis, xlim=(-1.2, 1.2) if count == 1 else (-0.6, count - 0.4))
    if not panel.ticks:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        return
    step = math.ceil(count / _MOST_TICKS)
    axes.set_xticks(
        range(0, count, step), panel.ticks[::step], rotation=30 * (count > 1), ha="right" if count > 1 else "center"
    )
