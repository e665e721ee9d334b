"""Saves figures as files."""

from collections.abc import Callable, Iterable
from pathlib import Path

from matplotlib.figure import Figure

from dro_swarm.report.figures.style import rendered, styled
from dro_swarm.report.files import write_whole


def save_figure(figure: Figure, stem: Path, kinds: Iterable[str]) -> None:
    for kind in kinds:
        write_whole(stem.with_suffix(f".{kind}"), rendered(figure, kind))


def save_plot(draw: Callable[[], Figure], stem: Path) -> None:
    with styled():
        save_figure(draw(), stem, ("png", "pdf"))
