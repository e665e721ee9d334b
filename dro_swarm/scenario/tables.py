"""Reads a table of numbers from a CSV file, as spreadsheets in any country save it."""

import csv
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dro_swarm import limits
from dro_swarm.errors import ScenarioError, quote
from dro_swarm.problem.arrays import Array
from dro_swarm.scenario.text import read_text

_NUMERIC = re.compile(r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?|[-+]?(?:nan|inf)", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_SPLIT_DECIMAL = re.compile(r"[-+]?[0-9]+(,[0-9]+)?")

Row = tuple[int, list[str]]


def read_table(path: Path, decimal: str | None = None) -> Array:
    """Always a matrix. Rows of text above the numbers are titles and headers. `decimal` settles a doubtful mark."""
    text = read_text(path, limits.TABLE_BYTES, any_code_page=True).replace("\u2212", "-")
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if not line.lstrip().startswith("#")]
    lines = [(number, line) for number, line in lines if line.strip(' \t,;|"')]
    if not lines:
        raise ScenarioError(f"{path}: the file is empty")
    delimiter = _delimiter(lines[-1][1], decimal)
    try:
        rows = list(_rows(lines, delimiter))
    except csv.Error as error:
        raise ScenarioError(f"{path}: this is not a CSV file: {error}") from None
    first = next((at for at, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if first is None:
        raise ScenarioError(f"{path}: the file has no row of numbers; its last is {quote(lines[-1][1])}")
    header, rows = rows[first - 1][1] if first else [], _without_empty_columns(rows[first:])
    if delimiter == "," and decimal is None and sum(map(bool, header)) != 2:
        _refuse_split_decimals(path, [(number, line.strip()) for number, line in lines[first:]])
    return _numbers(path, rows, decimal or _decimal_mark(path, rows, delimiter))


def _delimiter(line: str, decimal: str | None) -> str:
    bare = re.sub(r'"[^"]*"', "0", line).strip()
    found = next((mark for mark in ";\t|" if mark in bare), None)
    return found or ("," if "," in bare and decimal != "," else " " if " " in bare else ";" if decimal == "," else ",")


def _rows(lines: list[tuple[int, str]], delimiter: str) -> Iterator[Row]:
    for number, line in lines:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
        yield number, [cell.strip() for cell in cells]


def _is_data(cells: list[str]) -> bool:
    """A row with any number in it is data, so that a slip in the first row is reported and not skipped."""
    return any(_NUMERIC.fullmatch(cell) for cell in cells)


def _without_empty_columns(rows: list[Row]) -> list[Row]:
    used = sorted({at for _, cells in rows for at, cell in enumerate(cells) if cell})
    return [(number, cells[used[0] : used[-1] + 1]) for number, cells in rows]


def _refuse_split_decimals(path: Path, lines: list[tuple[int, str]]) -> None:
    if all(_SPLIT_DECIMAL.fullmatch(line) for _, line in lines):
        for number, line in lines:
            if "," in line:
                raise ScenarioError(
                    f"{path}, line {number}: {quote(line)} is either two numbers or one with a decimal comma; "
                    "add decimal: '.' or decimal: ',' beside file"
                )


def _decimal_mark(path: Path, rows: list[Row], delimiter: str) -> str:
    marked = {mark: [(number, cell) for number, cells in rows for cell in cells if mark in cell] for mark in ".,"}
    mark = "," if len(marked[","]) > len(marked["."]) else "."
    usual = "," if delimiter == ";" else "."
    if marked[mark] and mark != usual and all(_GROUPED.fullmatch(cell) for _, cell in marked[mark]):
        number, cell = marked[mark][0]
        raise ScenarioError(
            f"{path}, line {number}: the mark in {quote(cell)} may group thousands; "
            f"if it is a decimal mark, add decimal: '{mark}' beside file"
        )
    return mark


def _numbers(path: Path, rows: list[Row], decimal: str) -> Array:
    width = len(rows[0][1])
    if width * len(rows) > limits.ELEMENTS:
        raise ScenarioError(f"{path}: the table is over the limit of {limits.ELEMENTS:,} numbers")
    table = np.empty((len(rows), width))
    other = "," if decimal == "." else "."
    for at, (number, cells) in enumerate(rows):
        if len(cells) != width:
            raise ScenarioError(f"{path}, line {number}: {len(cells)} cell(s), but line {rows[0][0]} has {width}")
        for column, cell in enumerate(cells):
            value = float(cell.replace(",", ".")) if _NUMERIC.fullmatch(cell) and other not in cell else math.nan
            if not math.isfinite(value):
                cause = f"{quote(cell)} is not a finite number" if cell else "the cell is empty"
                mark = f" with '{decimal}' as the decimal mark" if other in cell else ""
                raise ScenarioError(f"{path}, line {number}, column {column + 1}: {cause}{mark}")
            table[at, column] = value
    return table
