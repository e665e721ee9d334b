"""A point that goes round a closed path, for a swarm to follow."""

from collections.abc import Sequence

import numpy as np


class Patrol:
    def __init__(self, corners: Sequence[complex], speed: float) -> None:
        self._corners, self._speed = np.array([*corners, corners[0]]), speed
        self._reached_at = np.append(0.0, np.cumsum(np.abs(np.diff(self._corners))))

    def at(self, seconds: float) -> complex:
        lap = self._reached_at[-1]
        return complex(np.interp(self._speed * seconds % lap if lap else 0.0, self._reached_at, self._corners))
