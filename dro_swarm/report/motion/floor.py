"""What every picture of the motion needs."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from dro_swarm.problem.arrays import Array, Indices
from dro_swarm.report.figures.style import COLOURS
from dro_swarm.report.folder import SavedRun

_MOST_LABELS = 16


@dataclass(frozen=True)
class Floor:
    """The fields of `Motion`, and the robots' surroundings."""

    seconds: Array
    solves: Indices
    poses: Array
    goals: Array
    targets: Array
    names: list[str]
    target_names: list[str]
    walls: Array
    radius: float
    reach: float

    @staticmethod
    def of(run: SavedRun) -> "Floor | None":
        if not (view := run.view("motion")):
            return None
        values: dict[str, Any] = {each.name: view[each.name] for each in fields(Floor)}
        return Floor(**values | {key: view[key].tolist() for key in ("names", "target_names", "radius", "reach")})

    @property
    def colours(self) -> list[str]:
        return [COLOURS[index % len(COLOURS)] for index in range(len(self.names))]

    @property
    def is_labelled(self) -> bool:
        return len(self.names) <= _MOST_LABELS

    @cached_property
    def corners(self) -> tuple[Array, Array]:
        """Of a window that holds everything, and is neither tall nor very flat."""
        parts = (self.poses[..., :2], self.goals, self.targets, self.walls)
        points = np.concatenate([part.reshape(-1, 2) for part in parts])
        low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
        width, height = 1.04 * (high - low) + 4 * self.radius
        half = np.array([max(width, 1.3 * height), max(height, width / 2.5)]) / 2
        return (low + high) / 2 - half, (low + high) / 2 + half

    def links(self, frame: int) -> Array:
        """The two ends of each link by range."""
        points = self.poses[frame, :, :2]
        pairs = points[np.column_stack(np.triu_indices(len(points), 1))]
        linked: Array = pairs[np.linalg.norm(pairs[:, 0] - pairs[:, 1], axis=1) <= (self.reach or -1)]
        return linked
