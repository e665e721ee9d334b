"""Subscriptions that a solving thread reads itself, outside any executor.

This is the only use of rclpy's private layer. An executor costs several times a whole slot's work for each message,
and it cannot be told to read one subscription and leave the others.
"""

import contextlib
import os
import time
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.duration import Duration
from rclpy.impl.implementation_singleton import rclpy_implementation as _rclpy
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy, qos_profile_services_default
from rclpy.type_support import check_for_type_support

from dro_swarm.ros.transport.dds_profiles import uses_zenoh
from dro_swarm.ros.transport.decoding import Decoding

NEWEST_ONLY = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)


def subscribe(node: Node, kind: Any, topic: str, callback: Callable[[Any], None], qos: QoSProfile) -> None:
    """In the node's executor. The callback gets None for a message that cannot be decoded."""
    decoded = Decoding(node, kind, node.resolve_topic_name(topic))
    node.create_subscription(kind, topic, lambda data: callback(decoded(data)), qos, raw=True)


def latched(depth: int = 1) -> QoSProfile:
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.RELIABLE, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def flush(publisher: Any, seconds: float) -> None:
    """Gives its last message so long to arrive. Zenoh has no acknowledgements, and would say at once that it had."""
    if uses_zenoh(os.environ):
        time.sleep(seconds)
    else:
        publisher.wait_for_all_acked(Duration(nanoseconds=int(seconds * 1e9)))


class Reader:
    def __init__(self, node: Node, kind: Any, topic: str, qos: QoSProfile) -> None:
        check_for_type_support(kind)
        self._kind, self._decoded = kind, Decoding(node, kind, topic)
        with node.handle:
            self.handle = _rclpy.Subscription(node.handle, kind, topic, qos.get_c_qos_profile())

    def take(self) -> Any:
        """The oldest unread message, or None."""
        data = self.take_serialised()
        return None if data is None else self._decoded(data)

    def take_dated(self) -> tuple[Any, float]:
        """As `take`, with the time of day at which it was published, by its publisher's clock."""
        taken = self.handle.take_message(self._kind, True)
        return (self._decoded(taken[0]), taken[1]["source_timestamp"] / 1e9) if taken else (None, 0.0)

    def take_serialised(self) -> bytes | None:
        taken = self.handle.take_message(self._kind, True)
        return taken[0] if taken else None

    def close(self) -> None:
        self.handle.destroy_when_not_in_use()


class Caller:
    """A service's client that the node's executor never learns of."""

    def __init__(self, node: Node, kind: Any, service: str) -> None:
        check_for_type_support(kind)
        self._kind, qos = kind, qos_profile_services_default.get_c_qos_profile()
        with node.handle:
            self._handle = _rclpy.Client(node.handle, kind, service, qos)

    def call(self) -> int:
        """Sends an empty request, and returns its number."""
        return int(self._handle.send_request(self._kind.Request()))

    def take(self) -> int | None:
        """The number of the request that the oldest unread response answers."""
        header, response = self._handle.take_response(self._kind.Response)
        return None if response is None else int(header.request_id.sequence_number)

    def close(self) -> None:
        self._handle.destroy_when_not_in_use()


def announce_and_withdraw(node: Node, kind: Any, topic: str) -> None:
    """A publisher and a subscription that last no time, and that the node's executor never learns of."""
    Reader(node, kind, topic, NEWEST_ONLY).close()
    with node.handle:
        _rclpy.Publisher(node.handle, kind, topic, NEWEST_ONLY.get_c_qos_profile()).destroy_when_not_in_use()


class Waiter:
    """Sleeps until a reader has a message or another thread calls `wake`."""

    def __init__(self, node: Node, most_readers: int) -> None:
        with node.context.handle:
            self._guard = _rclpy.GuardCondition(node.context.handle)
            self._set = _rclpy.WaitSet(most_readers, 1, 0, 0, 0, 0, node.context.handle)

    def wait(self, readers: Sequence[Reader], seconds: float) -> None:
        self._set.clear_entities()
        self._set.add_guard_condition(self._guard)
        for reader in readers:
            self._set.add_subscription(reader.handle)
        self._set.wait(max(int(seconds * 1e9), 0))

    def wake(self) -> None:
        with contextlib.suppress(_rclpy.InvalidHandle, _rclpy.RCLError), self._guard:  # it may be closed by now
            self._guard.trigger_guard_condition()

    def close(self) -> None:
        self._set.destroy_when_not_in_use()
        self._guard.destroy_when_not_in_use()
