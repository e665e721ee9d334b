"""The split command."""

import shlex
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from dro_swarm.cli.exit_status import SOLVED
from dro_swarm.errors import ScenarioError, printable
from dro_swarm.report.files import FileError, prepare_folder, write_whole
from dro_swarm.ros.common.names import ros_names
from dro_swarm.scenario.overrides import parse_settings
from dro_swarm.scenario.scenario import read_scenario
from dro_swarm.scenario.splitting import HEADER, write_share

_MOST_LISTED = 12
_WINDOWS_DEVICES = {"con", "prn", "aux", "nul", *(f"{port}{digit}" for port in ("com", "lpt") for digit in range(10))}


def split(arguments: Namespace) -> int:
    scenario = read_scenario(arguments.scenario, parse_settings(arguments.set), arguments.method)
    if scenario.only is not None:
        raise ScenarioError(f"{arguments.scenario} is already the share of {scenario.names[scenario.only]}")
    scenario.check(live=True)
    names = _file_names(scenario.names)
    default = Path("out", f"split-{Path(arguments.scenario).stem}")
    folder = prepare_folder(default if arguments.out is None else arguments.out, names)
    paths = [folder / name for name in names]
    for path in paths:
        _refuse_other_file(path)
    for index, path in enumerate(paths):
        write_share(scenario, index, path, _write)
    print(*map(printable, _instructions(paths)), sep="\n")
    return SOLVED


def _file_names(names: Sequence[str]) -> list[str]:
    """All different even where capitals do not count, as on a memory stick."""
    taken, files = set(_WINDOWS_DEVICES), []
    for index, stem in enumerate(ros_names(names)):
        while stem.lower() in taken:
            stem += f"-{index}"
        taken.add(stem.lower())
        files.append(f"{stem}.yaml")
    return files


def _refuse_other_file(path: Path) -> None:
    try:
        with path.open("rb") as file:
            if file.read(len(HEADER)) != HEADER.encode():
                raise FileError(f"{path} exists already, and split did not write it; give another --out")
    except FileNotFoundError:
        pass
    except OSError as error:
        raise FileError(f"cannot replace {path}: {error.strerror}") from None


def _write(path: Path, text: str) -> None:
    _refuse_other_file(path)
    write_whole(path, text)


def _instructions(paths: Sequence[Path]) -> list[str]:
    words = [shlex.quote(f"./{path}" if str(path).startswith("-") else str(path)) for path in paths]
    return [
        f"Wrote a file for each of {len(paths):,} agent(s) in {paths[0].parent}.",
        "Each holds that agent's own entry and all that is shared, `parameters` and `each_agent` included.",
        "Give each robot its file, with any CSV files of the same name. To solve once, start all of these:",
        *(f"  dro-swarm agent {word}" for word in words[:_MOST_LISTED]),
        *[f"  and {len(words) - _MOST_LISTED:,} more"] * (len(words) > _MOST_LISTED),
        "For a node that stays, start it on each robot like this:",
        f"  ros2 launch dro_swarm agent.launch.py scenario:={words[0]}",
    ]
