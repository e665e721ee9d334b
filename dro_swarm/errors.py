"""The exceptions that this package raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches


class SwarmError(Exception):
    """The base of them all. Its text is one message for a person."""


class ScenarioError(SwarmError):
    """The scenario is wrong, or the chosen method cannot take it."""


class SetupError(SwarmError):
    """Something that this machine lacks. The message says how to get it."""


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest right one, or else the choices."""
    choices = list(known)
    nearest = get_close_matches(word[:100].lower(), choices, n=1) or get_close_matches(word[:100], choices, n=1)
    if nearest:
        return f"; did you mean '{nearest[0]}'?"
    return f"; choose from {', '.join(choices)}" if 0 < len(choices) <= 16 else ""


def quote(text: str, length: int = 70) -> str:
    """A user's text on one short line."""
    line = " ".join(text[: 4 * length].split())
    line = "".join(letter if letter.isprintable() else "?" for letter in line)
    return f"'{line}'" if len(line) <= length else f"'{line[: length - 1]}…'"
