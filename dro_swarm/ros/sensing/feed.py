"""A topic of the user's, whether it is latched or volatile, reliable or best effort."""

import time
from collections.abc import Callable
from threading import Lock
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from dro_swarm.ros.common.clock import Clock, Moment
from dro_swarm.ros.transport.waiting import NEWEST_ONLY, Reader, subscribe

_SETTLED = 1.5  # seconds for which a topic that speaks and has no latched publisher is not looked into again


class Feed:
    """`on_message` gets each message and the moment from which its age counts, while `lock` is held.

    No one subscription suits both kinds: a volatile one misses what was latched before it came, and a latched one
    makes every volatile publisher warn of it. So `look` makes the latched one only once there is a publisher for it.
    That is left to whoever reads the feed, under `lock`, as a timer would keep waking the user's executor.
    """

    def __init__(
        self, node: Node, kind: Any, topic: str, on_message: Callable[[Any, Moment], None], lock: Lock
    ) -> None:
        self._node, self._kind, self._given, self._on_message = node, kind, topic, on_message
        self.topic: str = node.resolve_topic_name(topic)
        self._clock, self._lock = Clock(node), lock
        self._readers: dict[Any, Reader] = {}  # by reliability
        self._heard_at = 0.0  # the time of day
        self._sources: set[bytes] | None = set()  # who may have latched the latest message; None until the next look
        self._latchers: set[bytes] = set()  # at the last look
        self._volatile_until = 0.0
        self.is_latched = False  # whether the latest message was
        self.is_held = False  # whether its publisher is still there; one that has restarted is another
        subscribe(node, kind, topic, self._heard, NEWEST_ONLY)

    @property
    def has_publisher(self) -> bool:
        return bool(self._node.count_publishers(self.topic))

    def close(self) -> None:
        for reader in self._readers.values():
            reader.close()
        self._readers = {}

    def _heard(self, message: Any) -> None:
        if message is None:
            return
        with self._lock:
            self._heard_at, self._sources = time.time(), None
            self._on_message(message, self._clock.now())

    def look(self) -> None:
        if self._sources is None and time.monotonic() < self._volatile_until:
            return
        taken = [reader.take_dated() for reader in self._readers.values()]
        latchers = {  # after that, so that they include whoever sent those
            bytes(each.endpoint_gid): each.qos_profile.reliability
            for each in self._node.get_publishers_info_by_topic(self._given)
            if each.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
        }
        if self._sources is None:
            self._sources = set(latchers) or self._latchers  # it may have gone since it sent that
        self._latchers = set(latchers)
        for message, published_at in taken:
            if message and latchers and published_at > self._heard_at:
                self._heard_at, self._sources = published_at, set(latchers)
                now, age = self._clock.now(), max(time.time() - published_at, 0.0)
                self._on_message(message, Moment(now.wall - age, now.ros - age))
        self.is_latched, self.is_held = bool(self._sources), bool(latchers.keys() & self._sources)
        self._volatile_until = time.monotonic() + _SETTLED if self._heard_at and not latchers else 0.0
        for reliability in set(latchers.values()) - self._readers.keys():
            qos = QoSProfile(depth=1, reliability=reliability, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            self._readers[reliability] = Reader(self._node, self._kind, self._given, qos)
