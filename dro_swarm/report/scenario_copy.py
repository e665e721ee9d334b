"""Writes a scenario as it was run, with its overrides applied and its tables beside it."""

import hashlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dro_swarm.report.files import write_whole
from dro_swarm.scenario.document import Document, Number
from dro_swarm.scenario.fields import Field
from dro_swarm.scenario.scenario import FORMAT, Scenario

_HEADER = "# The scenario as it was run. A Python function appears only by its name.\n"


def write_scenario(scenario: Scenario, path: Path) -> None:
    tables: dict[int, str] = {}
    data = _with_copied_tables(scenario.document.data, scenario.document, path.parent, tables)
    first = {"format": FORMAT, "name": scenario.name}
    write_whole(path, _HEADER + "".join(f"{line}\n" for line in _lines(first | data | first)))


def _with_copied_tables(value: Any, document: Document, folder: Path, copied: dict[int, str]) -> Any:
    """Only tables that the run has read are copied, so a lone agent opens no other agent's file."""
    if isinstance(value, list):
        return [_with_copied_tables(item, document, folder, copied) for item in value]
    if not isinstance(value, dict):
        return value
    if isinstance(value.get("file"), str | float):
        field = Field(document, value)
        decimal = str(value.get("decimal") or "").strip() or None
        if (table := document.tables.get((document.folder / field["file"].text(), decimal))) is not None:
            if id(table) not in copied:
                text = "".join(",".join(map(repr, row)) + "\n" for row in table.tolist())
                copied[id(table)] = f"table-{hashlib.sha256(text.encode()).hexdigest()[:12]}.csv"
                write_whole(folder / copied[id(table)], f"# format {FORMAT}\n{text}")
            return value | {"file": copied[id(table)], "decimal": "."}
    return {key: _with_copied_tables(item, document, folder, copied) for key, item in value.items()}


def _lines(mapping: dict[str, Any], indent: str = "") -> Iterator[str]:
    for key, value in mapping.items():
        label = f"{indent}{key if key.isascii() and key.isidentifier() else _quoted(key)}:"
        if isinstance(value, dict) and value:
            yield label
            yield from _lines(value, f"{indent}  ")
        elif isinstance(value, list) and any(isinstance(item, dict | list) for item in value):
            yield label
            yield from (f"{indent}  - {as_yaml(item)}" for item in value)
        else:
            yield f"{label} {as_yaml(value)}"


def as_yaml(value: Any) -> str:
    """One line that reads back as `value`, each number spelt as the user spelt it."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_quoted(key)}: {as_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_yaml, value))}]"
    if isinstance(value, Number):
        return value.text
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, int | float):
        return repr(value) if abs(value) < math.inf else repr(value).replace("inf", ".inf").replace("nan", ".nan")
    if isinstance(value, str):
        return _quoted(value)
    return _quoted(f"<Python function {getattr(value, '__name__', type(value).__name__)}>")


def _quoted(text: str) -> str:
    escapes = {'"': '\\"', "\\": "\\\\", "\n": "\\n"}
    letters = (escapes.get(each) or (each if each.isprintable() else f"\\U{ord(each):08x}") for each in text)
    return f'"{"".join(letters)}"'
