"""Keeps a run's motion for the report, in bounded memory."""

from collections.abc import Sequence
from typing import Any

_MOST_NUMBERS = 60_000


class Film:
    """When it is full, it drops every other frame and takes half as many from then on."""

    def __init__(self) -> None:
        self._frames: list[list[float]] = []
        self._last: list[float] = []
        self._offered, self._stride = 0, 1

    def add(self, frame: Sequence[float]) -> None:
        self._last = [round(number, 4) for number in frame]
        if self._offered % self._stride == 0:
            self._frames.append(self._last)
        self._offered += 1
        if len(self._frames) > max(_MOST_NUMBERS // len(frame), 50):
            self._frames, self._stride = self._frames[::2], 2 * self._stride

    @property
    def frames(self) -> list[list[Any]]:
        """The first and the last are always among them."""
        return self._frames + ([self._last] if self._frames and self._frames[-1] is not self._last else [])
