"""The new command."""

import shlex
from argparse import Namespace
from importlib.resources import files
from pathlib import Path

from dro_swarm.cli.exit_status import SOLVED
from dro_swarm.errors import SwarmError, printable


def new(arguments: Namespace) -> int:
    path = Path(arguments.file)
    text = files("dro_swarm.cli").joinpath("template.yaml").read_bytes()
    try:
        file = path.open("xb")
    except FileExistsError:
        raise SwarmError(f"{path} exists already, and new never overwrites; give another name") from None
    except (OSError, ValueError) as error:
        raise SwarmError(f"cannot write {path}: {getattr(error, 'strerror', error)}") from None
    try:
        with file:
            file.write(text)
    except OSError as error:
        path.unlink()
        raise SwarmError(f"cannot write {path}: {error.strerror}") from None
    print(printable(f"Wrote {path}. Solve it with: dro-swarm simulate {shlex.quote(str(path))} --out out"))
    return SOLVED
