"""A robot's pose from a localiser such as AMCL or slam_toolbox, which says no more while the robot stands."""

import math
from collections.abc import Sequence
from threading import Lock
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node

from dro_swarm.ros.common.clock import Clock, Moment
from dro_swarm.ros.sensing.feed import Feed
from dro_swarm.ros.sensing.fix import Fix, fix_of, frame_of
from dro_swarm.ros.sensing.frame_check import FrameCheck
from dro_swarm.ros.sensing.liveness import SILENT, Liveness
from dro_swarm.ros.sensing.odometry import Odometer

_UNSEEN = 1.0  # the most seconds for which the robot is taken to have had the anchor's speed before it


class Localiser:
    """Without `frames`, tf2 gives the pose and follows the robot's motion, and only the covariance is wanted."""

    def __init__(
        self,
        node: Node,
        topic: str,
        tolerance: float,
        odom_origin: Sequence[float] | None,
        frames: FrameCheck | None,
        lock: Lock,
    ) -> None:
        self._tolerance, self._odom_origin, self._frames, self._clock = tolerance, odom_origin, frames, Clock(node)
        self.fix: Fix | None = None
        self.frame = ""
        self._anchor: Fix | None = None  # by odometry, where the robot was at the latest pose, or else first seen
        self._anchor_speed = 0.0
        self._moved = 0.0  # the farthest that it has been from there
        self.liveness = Liveness(node, PoseWithCovarianceStamped, topic)
        self.feed = Feed(node, PoseWithCovarianceStamped, topic, self._heard, lock)
        self.odometer = Odometer(node, None, None, lock, self._follow) if frames else None

    def _heard(self, message: Any, received: Moment) -> None:
        self.liveness.heard()
        self.frame, origin = frame_of(message), None
        if self._frames and self.odometer:
            if self.frame not in ("", self._frames.common) and self.odometer.frame in ("", self.frame):
                origin = self._odom_origin
            self._frames.note(self.feed.topic, self.frame, origin is not None)
        self.fix = fix_of(message, origin, received)
        if not (odometer := self.odometer) or not odometer.fix:
            return
        if self._anchor and self._anchor.received.wall < received.wall:  # else it was latched before all odometry
            self._anchor, self._anchor_speed, self._moved = odometer.fix, odometer.speed, 0.0
        self._add_unseen()

    def _follow(self, odometry: Fix) -> None:
        if self._anchor is None and self.odometer:
            self._anchor, self._anchor_speed = odometry, self.odometer.speed
            self._add_unseen()
        elif self._anchor:
            self._moved = max(self._moved, math.dist(odometry[:2], self._anchor[:2]))

    def _add_unseen(self) -> None:
        """How far the robot may have come between the pose and the first odometry after it."""
        if self.fix and self._anchor:
            seconds = min(self._anchor.received.wall - self.fix.received.wall, _UNSEEN)
            self._moved = max(self._moved, self._anchor_speed * seconds)

    def staleness(self, fix: Fix, max_age: float) -> str:
        """In words, why this pose no longer stands."""
        topic, odometer = self.feed.topic, self.odometer
        is_old = self._clock.patience_used(fix.received) > max_age
        self.liveness.look()
        if not self.feed.is_latched:
            if not is_old:
                return ""
            # It may be silent because the robot stands, which only odometry or tf2 can show.
            if not self.liveness.is_alive or (odometer and not odometer.fix):
                return f"{topic} is silent for over {max_age:g} s"
        elif not self.feed.is_held:
            return f"the publisher that latched {topic} has gone"
        elif is_old and not self.liveness.is_alive:
            return f"the publisher that latched {topic} has gone, or has not answered for {SILENT:g} s"
        if self._moved > self._tolerance:
            return f"the robot has moved over {self._tolerance:g} m since the pose on {topic}"
        if not (is_old and odometer and (odometer.fix or odometer.feed.has_publisher)):
            return ""
        if odometer.fix and self._clock.patience_used(odometer.fix.received) <= max_age:
            return ""
        return f"{odometer.feed.topic} is silent, so the robot may have moved since the pose on {topic}"
