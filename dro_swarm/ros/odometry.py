"""A robot's pose in the swarm's common frame, from its odometry."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data

from dro_swarm.ros import parameters
from dro_swarm.ros.clock import Clock, Moment


class Fix(NamedTuple):
    x: float
    y: float
    heading: float
    received: Moment


def heading_of(orientation: Any) -> float:
    q = orientation
    return math.atan2(2 * (q.w * q.z + q.x * q.y), 1 - 2 * (q.y * q.y + q.z * q.z))


def placed(origin: Sequence[float], x: float, y: float, heading: float) -> tuple[float, float, float]:
    """A pose given in a frame that stands at `origin`."""
    cos, sin = math.cos(origin[2]), math.sin(origin[2])
    return origin[0] + cos * x - sin * y, origin[1] + sin * x + cos * y, origin[2] + heading


class Odometer:
    def __init__(self, node: Node, subscribe: bool = True) -> None:
        meaning = "[x, y, heading]: where the robot's odometry frame stands in the common frame."
        self._origin = parameters.numbers(node, "odom_origin", [0.0, 0.0, 0.0], meaning)
        self._clock = Clock(node)
        self.fix: Fix | None = None
        if subscribe:
            node.create_subscription(Odometry, "odom", self._heard, qos_profile_sensor_data)

    def _heard(self, odometry: Any) -> None:
        pose = odometry.pose.pose
        found = placed(self._origin, pose.position.x, pose.position.y, heading_of(pose.orientation))
        if math.isfinite(sum(found)):
            self.fix = Fix(*found, self._clock.now())
