"""The node that drives one robot to its agent's goal: the `drive_node` executable."""

import math
import time
from threading import Lock
from typing import Any

from dro_swarm.errors import printable
from dro_swarm.ros.common.availability import require_ros

require_ros()  # before rclpy, so that a missing ROS gets advice instead of an ImportError

# ruff: noqa: E402
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from rclpy.node import Node

from dro_swarm.msg import DriveState, Solution  # type: ignore[attr-defined]
from dro_swarm.robots.controller import Controller
from dro_swarm.robots.frames import Pose, heading_of
from dro_swarm.robots.lookout import Lookout
from dro_swarm.robots.state import Command, Limits
from dro_swarm.ros.common.clock import NO_CLOCK, Pace, steady_timer
from dro_swarm.ros.common.names import belongs_to, joined
from dro_swarm.ros.common.parameter_tables import DRIVE
from dro_swarm.ros.common.parameters import Parameters
from dro_swarm.ros.common.process import Process
from dro_swarm.ros.robots.drive_messages import drive_message, drive_publisher
from dro_swarm.ros.robots.peers import DirectPeers, Peers, RelayedPeers
from dro_swarm.ros.sensing.fix import Fix
from dro_swarm.ros.sensing.frame_check import FrameCheck
from dro_swarm.ros.sensing.odometry import Odometer
from dro_swarm.ros.sensing.transforms import Transforms
from dro_swarm.ros.transport.addresses import AddressWatch, host_addresses
from dro_swarm.ros.transport.restarting import check_live_profile, rejoin_if_cut_off, run_with_profile
from dro_swarm.ros.transport.waiting import flush, latched, subscribe

_LEAST_STEP = 0.045  # seconds between commands, however fast the odometry is
_WATCH = 0.1  # seconds between looks at the odometry's age
_COMPLAIN_AFTER = 5.0
_LAST_COMMAND = 0.5  # seconds for it to arrive
_HELD_UP = "the simulator is paused, or its messages are held up"
_UNUSED_CLOCK = "a simulator publishes /clock, but use_sim_time is not set"


class DriveNode(Node):
    """It answers each new pose with one command. Keywords go to rclpy's Node."""

    def __init__(self, node_name: str = "dro_drive", **node_options: Any) -> None:
        addresses = host_addresses()
        super().__init__(node_name, **node_options)
        parameters = Parameters(self, DRIVE)
        limits = Limits(**{name: parameters[name] for name in vars(Limits())})
        self._stale_after, self._aligns = parameters["stale_after"], parameters["align"]
        self._stamped, self._base_frame = parameters["stamped"], parameters["base_frame"]
        own, given = self.get_namespace(), parameters["peers"]
        peers = {joined(each) if each[0] == "/" else joined(own.rpartition("/")[0], each) for each in given} - {own}
        self._robots = sorted({own, *peers})  # by rank
        self._controller = Controller(self._robots.index(own), limits, parameters["walls"])
        self._peers = self._find_peers(parameters, self._robots.index(own), limits)
        self._fix: Fix | None = None
        self._transforms: Transforms | None = None
        self._find_pose(parameters)
        self._has_unused_clock = False
        self._solution: Any = None
        self._lost: set[int] = set()
        self._goal: Pose | None = None
        self._seen_at = -math.inf  # when the robot was at its latest fix
        self._pace = Pace()  # of the fixes' stamps
        self._complaint = ("", 0.0)
        self._destroyed = False
        self._commands = self.create_publisher(TwistStamped if self._stamped else Twist, "cmd_vel", 1)
        self._states = drive_publisher(self)
        subscribe(self, Solution, "solution", self._on_solution, latched())
        subscribe(self, PoseStamped, "goal", self._on_goal, latched())
        self.addresses = AddressWatch(self, addresses, DriveState, [joined(each, "drive_state") for each in peers])
        steady_timer(self, _WATCH, self._watch)
        steady_timer(self, 1.0, self.addresses.look)

    def _find_pose(self, parameters: Parameters) -> None:
        origin, common, robot = parameters.if_given("odom_origin"), parameters["frame"], parameters["tf_frame"]
        if not robot:
            odometer = Odometer(self, origin, FrameCheck(self, common), Lock(), self._on_fix)
            self._source, self._awaited = "the odometry", f"odometry on {odometer.feed.topic}"
            return
        transforms = self._transforms = Transforms(self, common, robot)
        self._source = self._awaited = transforms.described

        def look_up() -> None:
            if (fix := transforms.fix) and fix.stamp and fix.stamp != self._seen_at:  # a static chain shows no motion
                self._on_fix(fix)

        steady_timer(self, _LEAST_STEP / 2, look_up)

    def _find_peers(self, parameters: Parameters, rank: int, limits: Limits) -> Peers:
        is_live, timeout, radio_range = parameters["live"], parameters["timeout"], parameters["radio_range"]
        if not is_live:
            return DirectPeers(self, self._robots, rank, self._stale_after)
        try:
            check_live_profile(self)
        except BaseException:  # the process starts again, and this node must not haunt the graph
            super().destroy_node()
            raise
        lookout = Lookout(rank, len(self._robots), limits, self._stale_after, timeout)
        return RelayedPeers(self, self._robots, rank, lookout, radio_range)

    def destroy_node(self) -> None:
        if not self._destroyed:
            self._destroyed = True
            if self.context.ok():
                self._command(Command())
                flush(self._commands, _LAST_COMMAND)
            for part in (self._peers, self.addresses, self._transforms):
                if part:
                    part.close()
            super().destroy_node()

    def _now(self) -> float:
        return float(self.get_clock().now().nanoseconds / 1e9)

    def _on_solution(self, solution: Any) -> None:
        self._solution = solution  # one that could not be decoded may have withdrawn the last
        if solution:
            self._lost = {rank for rank, robot in enumerate(self._robots) if belongs_to(robot, solution.lost)}
        if not solution or solution.status != "solved":
            self._halt(self._lacking())

    def _on_goal(self, goal: Any) -> None:
        pose = goal and Pose(goal.pose.position.x, goal.pose.position.y, heading_of(goal.pose.orientation))
        self._goal = pose if pose and math.isfinite(sum(pose)) else None

    def _on_fix(self, fix: Fix) -> None:
        self._fix, self._seen_at = fix, fix.stamp or self._now() - (time.monotonic() - fix.received.wall)
        self._pace.note(fix.stamp or self._now())
        if abs(self._seen_at - self._controller.state.stamp) < _LEAST_STEP:
            return
        now = max(self._now(), self._seen_at)
        pose = Pose(*fix[:3])
        self._peers.take(self._controller.state._replace(pose=pose), now)
        if trouble := self._own_trouble() or self._peers.unknown(now, self._lost):
            self._halt(trouble)
            return self._complain(trouble)
        if lacking := self._lacking():
            self._complain("")
            return self._halt(lacking)
        assert self._goal is not None
        heading = self._goal.heading if self._aligns else None
        command = self._controller.step(pose, self._seen_at, now, self._goal.point, self._peers.states(now), heading)
        is_eager = self._controller.state.activity not in ("arrived", "beside")
        hindrance = self._peers.hindrance(self._controller.state, now, self._lost) if is_eager else ""
        self._tell(self._controller.halt(pose, self._seen_at) if hindrance else command, hindrance, is_eager)
        self._complain(hindrance)

    def _watch(self) -> None:
        if not self.get_clock().ros_time_is_active:
            is_unused = bool(self.count_publishers(self.resolve_topic_name("/clock")))
            if is_unused and not self._has_unused_clock:
                self.get_logger().warning(_UNUSED_CLOCK)
            self._has_unused_clock = is_unused
        if trouble := self._own_trouble():
            self._halt(trouble)
            self._peers.take(self._controller.state, self._now())  # it still relays
            self._complain(trouble)
        elif self._pace.since(self._pace.latest) > self._stale_after:
            self._tell(self._controller.pause(), trouble := f"{self._source} and the clock stand still; {_HELD_UP}")
            self._complain(trouble)

    def _own_trouble(self) -> str:
        now = self._now()
        if not now:
            return NO_CLOCK
        hint = f"; {_UNUSED_CLOCK}" if self._has_unused_clock and not self.get_clock().ros_time_is_active else ""
        if self._fix is None:
            return f"waiting for {self._awaited}{hint}"
        if now - self._seen_at > self._stale_after:
            return f"{self._source} is stale: its latest stamp is over {self._stale_after:g} s old{hint}"
        if self._seen_at - now > self._stale_after:
            return f"{self._source} is stamped in the future; check use_sim_time and the clocks"
        return ""

    def _lacking(self) -> str:
        if self._solution is None:
            return "waiting for a solution"
        if self._solution.status != "solved":
            return f"the latest solve ended as {self._solution.status}"
        return "" if self._goal else "waiting for a goal"

    def _halt(self, reason: str) -> None:
        fix = self._fix
        self._tell(self._controller.halt(Pose(*fix[:3]), self._seen_at) if fix else Command(), reason)

    def _tell(self, command: Command, reason: str, is_eager: bool = False) -> None:
        self._command(command)
        goal = None if self._lacking() or not self._goal else self._goal.point
        solve = self._solution.solve if self._solution else 0
        self._states.publish(drive_message(self._controller.state, goal, solve, reason))
        self._peers.tell(self._controller.state, is_eager, max(self._now(), self._seen_at))

    def _command(self, command: Command) -> None:
        message = twist = Twist()
        twist.linear.x, twist.angular.z = map(float, command)
        if self._stamped:
            message = TwistStamped(twist=twist)
            message.header.stamp, message.header.frame_id = self.get_clock().now().to_msg(), self._base_frame
        self._commands.publish(message)

    def _complain(self, trouble: str) -> None:
        """Once, and only of trouble that lasts."""
        known, due = self._complaint
        if trouble != known:
            self._complaint = trouble, time.monotonic() + _COMPLAIN_AFTER
        elif trouble and time.monotonic() > due:
            self.get_logger().warning(f"standing still: {printable(trouble)}")
            self._complaint = trouble, math.inf


def main() -> int:
    def body(process: Process) -> int:
        node = process.add(DriveNode())
        process.spin(lambda: rejoin_if_cut_off(node, node.addresses))
        return 0

    return run_with_profile(body)


if __name__ == "__main__":
    raise SystemExit(main())
