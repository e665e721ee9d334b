"""Decides when driving is over."""

import math
from collections.abc import Mapping

_REST = 1.0  # seconds for which all must have stood still


class Arrival:
    """It is over when all robots have come to rest, or none has got nearer for `patience` seconds."""

    def __init__(self, patience: float, headway: float) -> None:
        self._patience, self._headway = patience, headway
        self._nearest: dict[str, float] = {}
        self._moved_at = self._gained_at = math.nan

    def is_over(self, now: float, under_way: Mapping[str, float]) -> bool:
        """`under_way` has the metres left for each robot that is not at rest."""
        if not self._moved_at <= now:  # the first call, or the clock was reset
            self._moved_at = self._gained_at = now
        for name, remaining in under_way.items():
            self._moved_at = now
            if remaining < self._nearest.get(name, math.inf) - self._headway:
                self._nearest[name], self._gained_at = remaining, now
        return now - self._moved_at >= _REST or now - self._gained_at >= self._patience
