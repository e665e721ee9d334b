"""Where an agent's robot is, from the source that its parameters name: odometry, a localiser or tf2."""

from threading import Lock
from typing import NamedTuple

import numpy as np
from rclpy.node import Node

from dro_swarm.errors import ScenarioError, quote
from dro_swarm.problem.arrays import Array
from dro_swarm.ros.common.availability import NO_COVARIANCE
from dro_swarm.ros.common.clock import Clock
from dro_swarm.ros.common.parameters import Parameters
from dro_swarm.ros.sensing.fix import Fix
from dro_swarm.ros.sensing.frame_check import FrameCheck
from dro_swarm.ros.sensing.localiser import Localiser
from dro_swarm.ros.sensing.odometry import Odometer
from dro_swarm.ros.sensing.transforms import Transforms


class Reading(NamedTuple):
    value: Array | None = None
    fault: str = ""  # why there is none, as in "missing: nothing has come on /odom"


class Locator:
    """Any thread may read it."""

    def __init__(self, node: Node, parameters: Parameters, is_wanted: bool, wants_covariance: bool) -> None:
        origin, tolerance = parameters.if_given("odom_origin"), parameters["pose_tolerance"]
        topic, robot, common = parameters["pose_topic"], parameters["tf_frame"], parameters["frame"]
        if wants_covariance and robot and not topic:
            raise ScenarioError(NO_COVARIANCE)
        self._node, self._clock, self._frames = node, Clock(node), FrameCheck(node, common)
        self._transforms = Transforms(node, common, robot) if robot else None
        frames, self._lock = None if robot else self._frames, Lock()
        self._localiser = Localiser(node, topic, tolerance, origin, frames, self._lock) if topic else None
        self._odometer = Odometer(node, origin, frames, self._lock) if is_wanted and not (topic or robot) else None
        sources = self._odometer, self._localiser and self._localiser.odometer, self._localiser
        self._feeds = [source.feed for source in sources if source]
        self._has_warned_of_zero = False

    @property
    def warning(self) -> str:
        return self._frames.warning

    @property
    def fix(self) -> Fix | None:
        """The latest, however old."""
        source = self._transforms or self._localiser or self._odometer
        return source.fix if source else None

    def point(self) -> tuple[float, ...]:
        """Its x and y, if there is one."""
        return fix[:2] if (fix := self.fix) else ()

    def read(self, max_age: float) -> tuple[Reading, Reading]:
        """The position and its covariance. Unless tf2 gives the former, they are of one message."""
        with self._lock:
            for feed in self._feeds:
                feed.look()
            fix, fault = self._published(max_age)
            covariance = self._covariance(fix) if fix else Reading(fault=fault)
        if self._transforms:
            fix, fault = self._looked_up(self._transforms, max_age)
        return Reading(np.array(fix[:2])) if fix else Reading(fault=fault), covariance

    def note_use(self, covariance: Array) -> None:
        """Many drivers leave it at zero for unknown."""
        if not covariance.any() and not self._has_warned_of_zero:
            self._has_warned_of_zero = True
            self._node.get_logger().warning("the position's covariance is zero, so the position is taken for exact")

    def close(self) -> None:
        for feed in self._feeds:
            feed.close()
        for part in (self._localiser and self._localiser.liveness, self._transforms):
            if part:
                part.close()

    def _published(self, max_age: float) -> tuple[Fix | None, str]:
        if not (source := self._localiser or self._odometer):
            return None, "missing"
        if not (fix := source.fix):
            return None, f"missing: nothing has come on {source.feed.topic} that is a finite pose"
        if self._localiser:
            cause = self._localiser.staleness(fix, max_age)
        else:
            is_old = self._clock.patience_used(fix.received) > max_age
            cause = f"{source.feed.topic} is silent for over {max_age:g} s" * is_old
        return (None, f"stale: {cause}") if cause else (fix, "")

    def _looked_up(self, transforms: Transforms, max_age: float) -> tuple[Fix | None, str]:
        if not (fix := transforms.fix):
            return None, f"missing: tf2 does not have {transforms.described}"
        if fix.stamp and abs(self._node.get_clock().now().nanoseconds / 1e9 - fix.stamp) > max_age:
            return None, f"stale: {transforms.described} is stamped over {max_age:g} s from now; check use_sim_time"
        return fix, ""

    def _covariance(self, fix: Fix) -> Reading:
        if self._transforms and self._localiser and (frame := self._localiser.frame) not in ("", self._frames.common):
            if not (origin := self._transforms.origin_of(frame)):
                return Reading(fault=f"missing: tf2 does not relate its frame {quote(frame)} to the common one")
            fix = fix._replace(turn=origin.heading)
        if not np.isfinite([fix.spread[at] for at in (0, 1, 6, 7)]).all() or min(fix.spread[0], fix.spread[7]) < 0:
            return Reading(fault="unknown: the pose's covariance is negative or no finite number")
        return Reading(fix.covariance)
