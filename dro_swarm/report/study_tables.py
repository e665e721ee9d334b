"""The tables that `compare` and `sweep` print."""

from collections.abc import Mapping, Sequence
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from dro_swarm.errors import printable
from dro_swarm.report.terminal import coloured, format_bytes, format_number

_DIGITS = {"cost": 8, "error": 2, "violation": 2, "spread": 2}
_MEASURES = ("violation", "spread", "guarantee", "slots", "bytes", "seconds")


def print_comparison(comparison: Mapping[str, Any]) -> None:
    reference = comparison["reference"]
    runs = [reference | {"method": "reference"}, *comparison["methods"]]
    notes = [f"reference: {reference['description']}."]
    if reference.get("cost") is not None:
        notes.append("error: |cost - reference| / max(1, |reference|).")
    notes += [f"{run['method']}: {run['message']}" for run in runs if run["status"] != "solved"]
    notes += [f"{name} does not fit, as {reason}." for name, reason in comparison["misfits"].items()]
    _print(["method"], [[run["method"]] for run in runs], ("status", "cost", "error", *_MEASURES), runs, notes)


def print_sweep(sweep: Mapping[str, Any]) -> None:
    runs = sweep["runs"]
    labels = [[str(value) for value in run["values"].values()] for run in runs]
    failed = [(label, run) for label, run in zip(labels, runs, strict=True) if run["status"] == "error"]
    notes = [f"{', '.join(label)}: {run['message']}" for label, run in failed]
    _print(sweep["keys"], labels, ("status", "cost", *_MEASURES), runs, notes)


def _print(
    keys: Sequence[str],
    labels: Sequence[Sequence[str]],
    columns: Sequence[str],
    runs: Sequence[Mapping[str, Any]],
    notes: Sequence[str],
) -> None:
    table = Table(box=None, pad_edge=False)
    for key in keys:
        table.add_column(Text(printable(key)))
    for column in columns:
        table.add_column(column, justify="left" if column in ("status", "guarantee") else "right")
    for label, run in zip(labels, runs, strict=True):
        table.add_row(
            *(Text(printable(each)) for each in label), *(_cell(column, run.get(column)) for column in columns)
        )
    # Wider than any table, as a number that is cut short or folded would mislead.
    console = Console(highlight=False, markup=False, emoji=False, width=10_000)
    console.print(table)
    if notes:
        console.print("", *map(printable, notes), sep="\n", soft_wrap=True)


def _cell(column: str, value: Any) -> Text:
    if value is None:
        return Text("-")
    if isinstance(value, str):
        return coloured(value)
    if column in _DIGITS:
        return Text(format_number(value, _DIGITS[column]))
    return Text(format_bytes(value) if column == "bytes" else f"{value:,}" if column == "slots" else f"{value:.2f}")
