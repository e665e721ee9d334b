"""A robot's pose from tf2, which is imported only here, and only when a node is asked for it."""

import math

from rclpy.clock import JumpThreshold
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.time import Time

from dro_swarm.errors import SetupError, quote
from dro_swarm.robots.frames import heading_of
from dro_swarm.ros.common.availability import NO_TF2
from dro_swarm.ros.common.clock import Clock
from dro_swarm.ros.sensing.fix import Fix, seconds_of

_AHEAD = 2.0  # seconds; a localiser dates its transform ahead, but by less


class Transforms:
    def __init__(self, node: Node, common: str, robot: str) -> None:
        try:
            import tf2_ros
        except ImportError:
            raise SetupError(NO_TF2) from None
        self._common, self._robot, self._clock = common, robot, Clock(node)
        self._ros_clock = node.get_clock()
        self._failure, self._buffer = tf2_ros.TransformException, tf2_ros.Buffer()
        self._listener = tf2_ros.TransformListener(self._buffer, node)
        self.described = f"the transform from {quote(common)} to {quote(robot)}"
        # After a simulator's reset, the buffer would keep the poses from before it, and refuse the new ones as old.
        back = JumpThreshold(min_forward=None, min_backward=Duration(nanoseconds=-1), on_clock_change=False)
        self._jumps = self._ros_clock.create_jump_callback(back, post_callback=lambda _: self._buffer.clear())

    def close(self) -> None:
        self._jumps.unregister()

    @property
    def fix(self) -> Fix | None:
        return self.origin_of(self._robot)

    def origin_of(self, frame: str) -> Fix | None:
        """At the latest time that every link of the chain has reached. A chain of static links has no stamp."""
        try:
            found = self._buffer.lookup_transform(self._common, frame, Time())
        except self._failure:
            return None
        shift = found.transform.translation
        pose = shift.x, shift.y, heading_of(found.transform.rotation)
        now, stamp = self._clock.now(), seconds_of(found.header.stamp)
        if stamp > self._ros_clock.now().nanoseconds / 1e9 + _AHEAD:  # it was on its way during the reset
            self._buffer.clear()
        return Fix(*pose, now, stamp) if math.isfinite(sum(pose)) else None
