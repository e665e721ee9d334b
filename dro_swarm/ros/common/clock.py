"""Time that respects a simulator's clock."""

import time
from collections import deque
from collections.abc import Callable
from statistics import median
from typing import Any, NamedTuple

from rclpy.clock import Clock as RosClock
from rclpy.clock import ClockType
from rclpy.node import Node

NO_CLOCK = "waiting for /clock, as use_sim_time is true"
_STRETCH = 1.0  # seconds; many steps of a simulator's clock
_RATES = 9  # of whose median a few stalls change nothing


def steady_timer(node: Node, seconds: float, callback: Callable[[], None]) -> Any:
    """One that also fires while a simulator's clock is paused or missing."""
    return node.create_timer(seconds, callback, clock=RosClock(clock_type=ClockType.STEADY_TIME))


class Moment(NamedTuple):
    wall: float
    ros: float


class Clock:
    def __init__(self, node: Node) -> None:
        self._clock = node.get_clock()

    @property
    def missing(self) -> bool:
        """With use_sim_time, until the first message on /clock."""
        return bool(self._clock.ros_time_is_active and not self._clock.now().nanoseconds)

    def now(self) -> Moment:
        wall = time.monotonic()
        return Moment(wall, self._clock.now().nanoseconds / 1e9 if self._clock.ros_time_is_active else wall)

    def since(self, moment: Moment) -> float:
        """Seconds by the node's clock. If a simulation was reset, by the wall's."""
        now = self.now()
        return now.ros - moment.ros if now.ros >= moment.ros else now.wall - moment.wall

    def patience_used(self, moment: Moment) -> float:
        """The lesser of simulated and real seconds: neither a paused nor a fast simulator makes anything time out."""
        return min(self.since(moment), time.monotonic() - moment.wall)


class Patience:
    """Seconds of patience since it was made. They are added up in stretches, so that each pause counts as one."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._mark, self._before = clock, clock.now(), 0.0

    @property
    def used(self) -> float:
        used = self._before + self._clock.patience_used(self._mark)
        if time.monotonic() - self._mark.wall > _STRETCH:
            self._mark, self._before = self._clock.now(), used
        return used


class Pace:
    """Tells how far a simulation may have run on while its clock is not heard, by how fast that went of late.

    From outside, a pause looks the same as a clock that is held up on its way while the robots move.
    """

    def __init__(self) -> None:
        self._rates: deque[float] = deque(maxlen=_RATES)
        self.latest = Moment(time.monotonic(), 0.0)  # when the clock last moved

    def note(self, seconds: float) -> None:
        before, now = self.latest, Moment(time.monotonic(), seconds)
        if seconds > before.ros > 0 and now.wall > before.wall:
            self._rates.append((seconds - before.ros) / (now.wall - before.wall))
        self.latest = before if seconds == before.ros else now

    def since(self, moment: Moment) -> float:
        """Simulated seconds, and never more than real ones."""
        return (time.monotonic() - moment.wall) * min(median(self._rates or [1.0]), 1.0)
