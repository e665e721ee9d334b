"""Stops a robot whose drive node has fallen silent, for a base whose commands never lapse, such as Gazebo's."""

from collections.abc import Iterable, Sequence

from geometry_msgs.msg import Twist, TwistStamped
from rclpy.node import Node

from dro_swarm.ros.common.clock import Clock, Moment, Pace
from dro_swarm.ros.common.names import joined

_GONE_AFTER = 2.0  # seconds of silence that are no mere delay


class Watchdog:
    """A drive node tells its state with every command. With a `stop_after` of 0 this only keeps watch."""

    def __init__(self, node: Node, robots: Sequence[str], stop_after: float, stamped: bool) -> None:
        self._node, self._clock, self._stop_after = node, Clock(node), stop_after
        self._kind = TwistStamped if stamped else Twist
        topics = {name: joined(node.get_namespace(), name, "cmd_vel") for name in robots if stop_after}
        self._commands = {name: node.create_publisher(self._kind, topic, 1) for name, topic in topics.items()}
        self._heard_at: dict[str, Moment] = {}
        self._reported: set[str] = set()
        self._pace = Pace()

    def is_silent(self, robot: str) -> bool:
        return robot in self._heard_at and self._pace.since(self._heard_at[robot]) > _GONE_AFTER

    def turn(self, heard: Iterable[str]) -> None:
        """`heard` are the robots whose drive nodes have spoken since the last turn."""
        self._heard_at |= dict.fromkeys(heard, self._clock.now())
        self._pace.note(self._clock.now().ros)
        for robot, publisher in self._commands.items():
            heard_at = self._heard_at.get(robot)
            if not heard_at or max(self._clock.since(heard_at), self._pace.since(heard_at)) <= self._stop_after:
                self._reported.discard(robot)
                continue
            stop = self._kind()
            if self._kind is TwistStamped:
                stop.header.stamp = self._node.get_clock().now().to_msg()
            publisher.publish(stop)
            if self.is_silent(robot) and robot not in self._reported:
                self._reported.add(robot)
                self._node.get_logger().warning(f"the drive node of {robot} is silent, so its robot is held still")
