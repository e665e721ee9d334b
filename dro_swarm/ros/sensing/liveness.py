"""Whether the publisher of a quiet topic still lives. DDS keeps a killed one for its lease, which may be a year."""

import math
import time
from typing import Any

from rcl_interfaces.srv import GetParameters
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from dro_swarm.ros.transport.waiting import Caller, Reader

SILENT = 4.0  # seconds without a sign of life, after which it is taken for dead
_ASK_AFTER, _FETCH_AFTER = 0.5, 1.5
_MOST_OPEN = 8  # requests


class Liveness:
    """A sign of life is a message, an answer from the node's parameter service, or a latched message sent once more.

    The last needs a new subscription, of which every host is told, so it serves only where the service does not.
    """

    def __init__(self, node: Node, kind: Any, topic: str) -> None:
        self._node, self._kind, self._topic = node, kind, topic
        self._seen_at = self._asked_at = self._fetched_at = -math.inf
        self._proven: set[bytes] | None = set()  # the publishers at the latest message; None until the next look
        self._callers: dict[str, tuple[Caller, dict[int, float]]] = {}  # by service, with the times of open requests
        self._fetcher: Reader | None = None

    @property
    def is_alive(self) -> bool:
        return time.monotonic() - self._seen_at <= SILENT

    def heard(self) -> None:
        self._seen_at, self._proven = time.monotonic(), None

    def look(self) -> None:
        publishers, now = self._node.get_publishers_info_by_topic(self._topic), time.monotonic()
        present = {bytes(each.endpoint_gid) for each in publishers}
        if self._fetcher and self._fetcher.take_serialised():
            self._seen_at, self._proven = max(self._seen_at, self._fetched_at), None
            self._fetcher.close()
            self._fetcher = None
        self._proven = present if self._proven is None else self._proven
        if present <= self._proven:  # or else a node that has restarted would answer for its former self
            self._seen_at = max(self._seen_at, self._answered_at())
        if now - max(self._seen_at, self._asked_at) > _ASK_AFTER:
            self._asked_at = now
            self._ask({f"{each.node_namespace.rstrip('/')}/{each.node_name}" for each in publishers})
        latching = [each for each in publishers if each.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL]
        if latching and not self._fetcher and now - self._seen_at > _FETCH_AFTER:
            reliability = max(each.qos_profile.reliability for each in latching)  # best effort, if any is
            qos = QoSProfile(depth=1, reliability=reliability, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            self._fetcher, self._fetched_at = Reader(self._node, self._kind, self._topic, qos), now

    def _ask(self, nodes: set[str]) -> None:
        for node in (each for each in nodes if each.startswith("/")):  # one that is not yet known has no such name
            if node not in self._callers:
                self._callers[node] = Caller(self._node, GetParameters, f"{node}/get_parameters"), {}
            caller, requests = self._callers[node]
            requests[caller.call()] = self._asked_at
            if len(requests) > _MOST_OPEN:
                del requests[min(requests)]

    def _answered_at(self) -> float:
        """When the latest request that has been answered was sent."""
        answered = (
            sent.get(each, -math.inf) for caller, sent in self._callers.values() for each in iter(caller.take, None)
        )
        return max(answered, default=-math.inf)

    def close(self) -> None:
        for part in (self._fetcher, *(caller for caller, _ in self._callers.values())):
            if part:
                part.close()
        self._fetcher, self._callers = None, {}
