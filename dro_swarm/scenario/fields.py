"""A value of a scenario together with its place, so that every complaint can say where."""

import logging
import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from dro_swarm import limits
from dro_swarm.errors import ScenarioError, did_you_mean, printable, quote
from dro_swarm.problem.algebra import Value
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.budget import KNOWN, budget, spend
from dro_swarm.problem.evaluation import OnSum, evaluate, uses_infinity
from dro_swarm.problem.syntax import parse
from dro_swarm.scenario.document import Document, Keys, Number

_OVERFLOW = "this overflows or divides by zero, and must be finite; for no limit, write inf"
_LOG = logging.getLogger("dro_swarm.scenario")


class _Placed(ScenarioError):
    """An error that already says where it is."""


def _shown(value: object) -> str:
    return f"function {getattr(value, '__name__', '')}" if callable(value) else str(value)


def _key_hint(key: str, allowed: Collection[str]) -> str:
    if ":" in key:
        return "; a colon takes a space after it"
    if key.count(")") > key.count("("):
        return "; inside { }, put quotes round an expression that has a comma"
    return did_you_mean(key, allowed)


class Field:
    def __init__(self, document: Document, value: Any, keys: Keys = ()) -> None:
        self.document, self.value, self.keys = document, value, keys

    def __bool__(self) -> bool:
        return self.value is not None

    def __getitem__(self, key: str) -> "Field":
        """The entry of a mapping; false if it is absent."""
        return Field(self.document, self.value.get(key) if isinstance(self.value, dict) else None, (*self.keys, key))

    @property
    def _is_scalar(self) -> bool:
        return isinstance(self.value, str | int | float)

    def error(self, cause: str) -> ScenarioError:
        return _Placed(self._placed(cause))

    def warn(self, cause: str) -> None:
        """Once for each place, however many agents share it."""
        if (warning := self._placed(cause)) not in self.document.warnings:
            self.document.warnings.append(warning)
            _LOG.warning("warning: %s", warning)

    def _placed(self, cause: str) -> str:
        path = "".join(f"[{key}]" if isinstance(key, int) else f".{quote(key)[1:-1]}" for key in self.keys)
        return printable(": ".join(part for part in (self.document.place(self.keys), path.lstrip("."), cause) if part))

    @contextmanager
    def blamed(self, suffix: str = "") -> Iterator[None]:
        """Gives this place to errors that have none."""
        try:
            yield
        except _Placed:
            raise
        except ScenarioError as error:
            raise self.error(f"{error}{suffix}") from None

    def expected(self, what: str) -> ScenarioError:
        if not self:
            return self.error(f"this is missing; give {what}")
        found: dict[type, str] = {
            dict: "a mapping",
            list: f"a list of {len(self.value) if isinstance(self.value, list) else 0}",
        }
        shown = found.get(type(self.value)) or quote(self.text() if self._is_scalar else _shown(self.value))
        return self.error(f"expected {what}, but found {shown}")

    def entries(self, allowed: Collection[str] | None = None) -> dict[str, "Field"]:
        if not self:
            return {}
        if not isinstance(self.value, dict):
            keys = f"a mapping with keys such as {', '.join(list(allowed)[:3])}" if allowed else "a mapping"
            spaceless = isinstance(self.value, str) and ":" in self.value
            raise self.expected(f"{keys}, with a space after each colon" if spaceless else keys)
        for key in self.value:
            if allowed is not None and key not in allowed:
                raise self[key].error(f"unknown key {quote(key)}{_key_hint(key, allowed)}")
        return {key: self[key] for key in self.value}

    def items(self) -> list["Field"]:
        if self and not isinstance(self.value, list):
            raise self.expected("a list")
        return [Field(self.document, item, (*self.keys, at)) for at, item in enumerate(self.value or [])]

    def text(self, default: str | None = None) -> str:
        if not self and default is not None:
            return default
        if isinstance(self.value, Number):
            return self.value.text
        if not self._is_scalar:
            raise self.expected("text")
        return str(self.value).lower() if isinstance(self.value, bool) else str(self.value)

    def choice(self, choices: Collection[str], default: str | None = None) -> str:
        word = self.text(default).strip()
        if word not in choices:
            raise self.error(f"unknown value {quote(word)}{did_you_mean(word, choices)}")
        return word

    def flag(self, default: bool) -> bool:
        words = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
        if self and str(self.value).lower() not in words:
            raise self.expected("true or false")
        return words[str(self.value).lower()] if self else default

    def number(
        self,
        default: float | None = None,
        above: float = -math.inf,
        at_least: float = -math.inf,
        below: float = math.inf,
    ) -> float:
        if not self and default is not None:
            return default
        if isinstance(self.value, list | dict):
            raise self.expected("a number")
        numbers = self.numbers({})
        if numbers.shape:
            raise self.expected("a number")
        number = float(numbers)
        broken = {f"above {above:g}": number <= above, f"at least {at_least:g}": number < at_least}
        for rule, is_broken in (broken | {f"below {below:g}": number >= below}).items():
            if is_broken:
                raise self.error(f"must be {rule}, but is {number:g}")
        return number

    def integer(self, default: int | None = None, at_least: float = -math.inf, at_most: float = 2**53) -> int:
        number = self.number(default, at_least=at_least)
        if not float(number).is_integer():
            raise self.expected("a whole number")
        if abs(number) > at_most:
            raise self.error(f"{number:g} is above the limit of {at_most:,}")
        return int(number)

    def numbers(self, names: Mapping[str, Value]) -> Array:
        """A finite number, vector or matrix, written out or as an expression of known values."""
        return self.known(names).array

    def known(self, names: Mapping[str, Value], finite: bool = True) -> Value:
        value = self.expression(names)
        if not value.known:
            raise self.error("this must be known beforehand, so it cannot use a variable or an uncertain name")
        if not np.isfinite(value.flat).all() and (finite or not self.names_infinity(names)):
            raise self.error("this must be finite" if finite else _OVERFLOW)
        return value

    def names_infinity(self, names: Mapping[str, Value]) -> bool:
        """Whether it holds `inf`, or a name for it. Any other infinity comes from an overflow or a division by 0."""
        if isinstance(self.value, list):
            return any(item.names_infinity(names) for item in self.items())
        if not isinstance(self.value, str):
            return isinstance(self.value, float) and math.isinf(self.value)
        return uses_infinity(parse(self.value), names)

    def expression(self, names: Mapping[str, Value], whose: str = "", on_sum: OnSum | None = None) -> Value:
        if isinstance(self.value, int | float) and not isinstance(self.value, bool):
            if self.value != self.value:
                raise self.error("this is not a number (NaN)")
            return Value.of(self.value if abs(self.value) < 1e308 else math.inf * (1 if self.value > 0 else -1))
        if isinstance(self.value, list):
            with self.blamed(whose), budget():
                return self._stacked(names, whose)
        if not isinstance(self.value, str) and not (isinstance(self.value, bool) and self.text() in names):
            raise self.expected("a number or an expression")
        with self.blamed(whose):
            return evaluate(parse(self.text()), names, on_sum)

    def _stacked(self, names: Mapping[str, Value], whose: str) -> Value:
        if not self.value or len(self.keys) > limits.NESTING:
            raise self.expected("numbers")
        if all(type(item) in (Number, float, int) and abs(item) < 1e308 for item in self.value):
            spend(KNOWN * len(self.value), "this list")
            return Value.of(self.value)
        items = self.items()
        values = [item.expression(names, whose) for item in items]
        for item, value in zip(items, values, strict=True):
            if value.shape != values[0].shape:
                raise item.error(f"this is {value.describe()}, but the first in its list is {values[0].describe()}")
        return Value.stack(values, "this list")


def hush_warnings() -> None:
    """For a child process, whose parent has read the same scenario and warned of it."""
    _LOG.setLevel(logging.ERROR)
