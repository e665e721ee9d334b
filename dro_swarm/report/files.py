"""Writes files whole or not at all."""

import csv
import io
import json
import math
import os
import secrets
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dro_swarm.errors import SwarmError

FORMAT = 1  # of every file here but result.json and the scenario, which have their own


class FileError(SwarmError):
    """A file or folder of results cannot be written or read."""


def prepare_folder(folder: str | os.PathLike[str], names: Iterable[str]) -> Path:
    """Makes the folder, and refuses it if these files could not be written there."""
    if not os.fspath(folder):
        raise FileError("the folder for the output has an empty name")
    path = Path(folder)
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except FileExistsError:
        raise FileError(f"cannot write into {path}: it is not a folder") from None
    except (OSError, ValueError) as error:
        raise FileError(f"cannot write into {path}: {getattr(error, 'strerror', error)}") from None
    for name in names:
        if (path / name).is_dir():
            raise FileError(f"cannot write {path / name}: it is a folder")
    return path


def write_whole(path: Path, content: bytes | str) -> None:
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        try:
            with draft.open("xb") as file:
                file.write(content.encode(errors="replace") if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise FileError(f"cannot write {path}: {error.strerror}") from None


def write_json(path: Path, data: Mapping[str, Any]) -> None:
    write_whole(path, json.dumps(data, indent=2, allow_nan=False) + "\n")


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, format=FORMAT, **arrays)
    write_whole(path, buffer.getvalue())


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """The format is a last column, as a comment line would trip CSV readers. An unknown number is an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow([*map(_cell, header), "format"])
    writer.writerows([*map(_cell, row), FORMAT] for row in rows)
    write_whole(path, text.getvalue())


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"  # or a spreadsheet would run it as a formula
    return value
