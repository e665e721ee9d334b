"""What compare and sweep share."""

import json
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path
from typing import Any

from dro_swarm.errors import printable
from dro_swarm.report.files import prepare_folder
from dro_swarm.study.pool import run_trials, usable_cores
from dro_swarm.study.trial import Trial


def output_stem(arguments: Namespace, command: str) -> Path:
    """The path of the command's files without their suffix, in a folder that can take them."""
    folder = Path("out", f"{command}-{Path(arguments.scenario).stem}") if arguments.out is None else arguments.out
    return prepare_folder(folder, (f"{command}.{kind}" for kind in ("json", "csv", "png", "pdf"))) / command


def answers_to(trials: Sequence[Trial], labels: Sequence[str], arguments: Namespace) -> list[dict[str, Any]]:
    """Runs them, with a line on standard error as each ends."""
    jobs, finished = min(arguments.jobs or usable_cores(), len(trials)), count(1)
    print(f"{len(trials)} runs, {jobs} at a time, each for at most {arguments.timeout:g} s", file=sys.stderr)

    def announce(index: int, answer: dict[str, Any]) -> None:
        print(f"{next(finished):>4}/{len(trials)}  {printable(labels[index])}: {answer['status']}", file=sys.stderr)

    return run_trials(trials, jobs, announce)


def show(study: dict[str, Any], print_table: Callable[[Any], None], stem: Path, arguments: Namespace) -> None:
    if arguments.json:
        print(json.dumps(study, indent=2, allow_nan=False))
    else:
        print_table(study)
    sys.stdout.flush()
    print(printable(f"Wrote {stem}.csv, .json, .png and .pdf"), file=sys.stderr)
