"""Writes a scenario for one robot: all that is shared, its own entry, and only the names of the others."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from dro_swarm.errors import ScenarioError
from dro_swarm.problem.arrays import Array
from dro_swarm.scenario.document import Number
from dro_swarm.scenario.fields import Field
from dro_swarm.scenario.scenario import FORMAT, Scenario
from dro_swarm.scenario.sets import table_of

_INLINE_NUMBERS = 5_000


def write_share(scenario: Scenario, index: int, path: Path, write: Callable[[Path, str], object]) -> None:
    """Tables go inside the file, unless they are so large that they are better off in CSV files beside it."""
    entry, tables = scenario.entries[index], 0

    def stored(table: Array, points: bool) -> Any:
        nonlocal tables
        if table.size <= _INLINE_NUMBERS:
            return (table[:, 0] if table.shape[1] == 1 else table).tolist() if points else table.squeeze().tolist()
        tables += 1
        beside = path.with_name(f"{path.stem}.{tables}.csv")
        write(beside, "".join(",".join(map(repr, row)) + "\n" for row in table.tolist()))
        return {"file": beside.name, "decimal": "."}

    def copied(field: Field) -> Any:
        value = field.value
        if isinstance(value, dict):
            if (isinstance(value.get("file"), str) and "parameters" in field.keys[-2:-1]) or field.keys[-1:] == (
                "points",
            ):
                return stored(table_of(field), field.keys[-2] != "parameters")
            return {key: copied(item) for key, item in field.entries().items()}
        if isinstance(value, list):
            return [copied(item) for item in field.items()]
        if callable(value):
            raise ScenarioError("a Python function cannot go to another process; use simulate, or write an expression")
        if isinstance(value, Number) and field.keys[-1] in ("name", "description", "agent"):
            return value.text
        if isinstance(value, float):
            return int(value) if value.is_integer() and abs(value) < 2**53 else float(value)
        return value

    root = Field(scenario.document, scenario.document.data)
    data = {"format": FORMAT, "name": scenario.name, "only": entry.name}
    data |= {key: copied(field) for key, field in root.entries().items() if key not in (*data, "agents")}
    data["agents"] = [
        {"name": name} | ((copied(entry.own) or {}) if name == entry.name else {}) for name in scenario.names
    ]
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    yaml.width = 4096
    yaml.dump(data, text)
    write(path, text.getvalue())
