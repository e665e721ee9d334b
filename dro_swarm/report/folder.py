"""The folder that `--out` writes and `report` reads. Nothing here imports a plotting library."""

import json
import os
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from dro_swarm import result as results
from dro_swarm.problem.arrays import Indices
from dro_swarm.report.files import FORMAT, FileError, prepare_folder, write_arrays, write_csv, write_json
from dro_swarm.report.scenario_copy import write_scenario
from dro_swarm.report.views.collect import views_of
from dro_swarm.result import Result
from dro_swarm.scenario.scenario import Scenario
from dro_swarm.study.trace import RESIDUALS, Arrays, aligned, trace_of

RESULT, SCENARIO, PAGE = "result.json", "scenario-as-run.yaml", "report.html"
TRACE, CURVES, VIEWS = "trace.npz", "trace.csv", "views.npz"
FILES = (RESULT, SCENARIO, TRACE, CURVES, VIEWS, PAGE)
_COLUMNS = ("slot", "bytes", "cost", "lower_bound", "violation", "spread")


def save_data(scenario: Scenario, result: Result, folder: str | os.PathLike[str]) -> Path:
    """Everything but the page, the most valuable file first."""
    if not {agent.name for agent in result.agents} <= set(scenario.names) or result.method != scenario.method.name:
        raise FileError("this result is not of this scenario: its agents or its method differ")
    path = prepare_folder(folder, FILES)
    try:
        for name in (PAGE, VIEWS, CURVES, TRACE):  # so that a save cut short never mixes two runs
            (path / name).unlink(missing_ok=True)
    except OSError as error:
        raise FileError(f"cannot replace {error.filename}: {error.strerror}") from None
    write_json(path / RESULT, result.to_dict())
    write_scenario(scenario, path / SCENARIO)
    trace = trace_of(scenario, result.records)
    write_arrays(path / TRACE, trace)
    views = views_of(scenario, result, trace)
    columns = [*(views[f"curves/{name}"].tolist() for name in _COLUMNS), *views["curves/x"].T.tolist()]
    columns += [views[f"curves/{name}"].tolist() for name in RESIDUALS]
    header = [*_COLUMNS, *(f"x.{name}" for name in trace["coordinates"]), *RESIDUALS]
    write_csv(path / CURVES, header, zip(*columns, strict=True))
    write_arrays(path / VIEWS, views)
    return path


@dataclass(frozen=True)
class SavedRun:
    """`result` is the JSON result, with any keys that this release does not know."""

    folder: Path
    result: dict[str, Any]
    trace: Arrays
    views: Arrays

    def view(self, name: str) -> Arrays:
        """Empty if the run has no such view."""
        return {key[len(name) + 1 :]: array for key, array in self.views.items() if key.startswith(f"{name}/")}

    @cached_property
    def facts(self) -> dict[str, Any]:
        return dict(json.loads(str(self.views["facts"])))

    @cached_property
    def names(self) -> list[str]:
        return list(self.trace["names"].tolist())

    @cached_property
    def aligned(self) -> tuple[Indices, Indices, Indices]:
        return aligned(self.trace)

    @property
    def lone(self) -> bool:
        return len(self.result["agents"]) < len(self.names)


def open_run(folder: str | os.PathLike[str]) -> SavedRun:
    path = Path(folder)
    if not os.path.isfile(path / RESULT):
        raise FileError(f"{path} holds no {RESULT}; give a folder that --out has written")
    result = _read(path / RESULT, lambda file: dict(json.loads(file.read_bytes())), results.FORMAT)
    return SavedRun(path, result, _read(path / TRACE, _arrays, FORMAT), _read(path / VIEWS, _arrays, FORMAT))


def _arrays(path: Path) -> Arrays:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        return dict(arrays)


def _read(path: Path, read: Callable[[Path], dict[str, Any]], newest: int) -> dict[str, Any]:
    try:
        content = read(path)
        version = int(content["format"])
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror or error}") from None
    except (ValueError, TypeError, KeyError, AttributeError, EOFError, RecursionError, zipfile.BadZipFile, zlib.error):
        raise FileError(f"{path} is damaged, or dro-swarm did not write it") from None
    if version > newest:
        raise FileError(f"{path} has format {version}, which needs a newer dro_swarm; this one reads up to {newest}")
    return content
