"""Poses on the floor, and changes of frame."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple


class Pose(NamedTuple):
    x: float
    y: float
    heading: float

    @property
    def point(self) -> complex:
        return complex(self.x, self.y)


def wrapped(angle: float) -> float:
    """Between -π and π."""
    return math.remainder(angle, math.tau)


def heading_of(quaternion: Any) -> float:
    q = quaternion
    return math.atan2(2 * (q.w * q.z + q.x * q.y), q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z)


def placed(origin: Sequence[float], x: float, y: float, heading: float) -> Pose:
    """A pose given in a frame that stands at `origin`."""
    cos, sin = math.cos(origin[2]), math.sin(origin[2])
    return Pose(origin[0] + cos * x - sin * y, origin[1] + sin * x + cos * y, origin[2] + heading)


def seen_from(origin: Sequence[float], x: float, y: float, heading: float) -> Pose:
    """The inverse of `placed`."""
    return placed((0.0, 0.0, -origin[2]), x - origin[0], y - origin[1], heading)
