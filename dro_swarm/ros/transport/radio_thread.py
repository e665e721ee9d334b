"""Keeps an agent's station on the air, so that it relays and shows life also while the agent computes."""

import secrets
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence

from rclpy.node import Node

from dro_swarm.network.played_radio import is_in_range, is_linked
from dro_swarm.problem.arrays import Array
from dro_swarm.protocol.live.station import Station
from dro_swarm.protocol.messages import Malformed
from dro_swarm.ros.transport.discovery import Discovery
from dro_swarm.ros.transport.radio_topic import Heard, RadioTopic
from dro_swarm.ros.transport.waiting import Waiter
from dro_swarm.scenario.scenario import Scenario


class RadioThread:
    """Hold `turn` to touch the station. It is notified when the station has changes."""

    def __init__(
        self,
        node: Node,
        scenario: Scenario,
        index: int,
        namespaces: Sequence[str],
        settings: int,
        timeout: float,
        position: Callable[[], Sequence[float]],
        dropped: Counter[str],
    ) -> None:
        network = self._network = scenario.network
        self._node, self._position, self._dropped = node, position, dropped
        sizes, incarnation = (network.size, scenario.space.size), secrets.randbits(32)
        # Counting from the time of day, a restarted node's sequence numbers are as a rule above its earlier ones.
        self.station = Station(index, sizes, network.slot_seconds, timeout, incarnation, time.time_ns() // 1000)
        self.topic = RadioTopic(node, "radio", namespaces, index, settings, dropped)
        self._discovery = Discovery(node, network.size)
        self.turn = threading.Condition()
        self.positions: dict[int, Array] = {}  # of those that it has heard directly
        self.failure: Exception | None = None
        self._waiter, self._wakes_at, self._arrivals, self._is_on = Waiter(node, 1), 0.0, 0, True
        self._thread = threading.Thread(target=self._run, name="dro_swarm radio", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._is_on = False
        self._waiter.wake()
        if self._thread.is_alive():
            self._thread.join()

    def close(self) -> None:
        self.stop()
        self._waiter.close()
        self.topic.close()

    @property
    def is_on(self) -> bool:
        return self._thread.is_alive()

    def transmit(self) -> None:
        """What is due, at once. The caller holds `turn`."""
        station, now = self.station, time.monotonic()
        if station.due <= now and self._is_on:
            self.topic.send(station.transmit(now), self._position(), station.stage.is_running)
        if station.due < self._wakes_at and threading.current_thread() is not self._thread:
            self._waiter.wake()

    def _run(self) -> None:
        try:
            while self._is_on:
                with self.turn:
                    changes = self.station.changes
                    for heard in self.topic.take():
                        self._receive(heard)
                    self.transmit()
                    self._wakes_at = self.station.due
                    if self.station.changes != changes:
                        self.turn.notify_all()
                    stage = self.station.stage
                self._discovery.follow(stage)
                self._waiter.wait([self.topic.reader], max(self._wakes_at - time.monotonic(), 0.0))
        except Exception as error:
            if self._node.context.ok():  # ROS calls fail once it has been shut down, which is no fault
                self.failure = error

    def _receive(self, heard: Heard) -> None:
        network, index = self._network, self.station.index
        self._arrivals += 1
        if (
            not is_linked(network, time.time(), heard.sender, index)
            or not is_in_range(network, heard.position, self._position())
            or (network.loss and network.drops(self._arrivals, heard.sender, index))
        ):
            return
        try:
            self.station.receive(self.station.wire.read(heard.data), time.monotonic())
            self.positions[heard.sender] = heard.position
        except Malformed as fault:
            self._dropped[str(fault)] += 1
