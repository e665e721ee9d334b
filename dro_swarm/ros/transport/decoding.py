"""Turns serialised messages into objects. rclpy drops one that it cannot decode, and says nothing."""

import struct
from typing import Any

from dro_swarm.errors import SwarmError
from dro_swarm.ros.common.availability import require_ros

require_ros()  # before rclpy, so that a missing ROS gets advice instead of an ImportError

# ruff: noqa: E402
from rclpy.node import Node
from rclpy.serialization import deserialize_message

from dro_swarm.msg import Solution  # type: ignore[attr-defined]


def _decoded(data: bytes, kind: Any) -> Any:
    try:
        return deserialize_message(data, kind)
    except (RuntimeError, ValueError):
        return None


def read_solution(data: bytes) -> Any:
    """The `Solution` in these serialised bytes, of any release. One of the first release gets an empty `header`."""
    data = bytes(data)
    # That release's ends with a float64, so nothing is padded. The second byte says which end of a number is first.
    no_header = struct.pack("<iIIx" if data[1:2] == b"\x01" else ">iIIx", 0, 0, 1)
    if solution := _decoded(data, Solution) or _decoded(data + no_header, Solution):
        return solution
    raise SwarmError(f"these {len(data)} bytes are no dro_swarm/Solution of any release")


class Decoding:
    """Call it with a topic's bytes. It returns None for what it cannot decode, and logs the first such message."""

    def __init__(self, node: Node, kind: Any, topic: str) -> None:
        self._logger, self._kind, self._topic, self._has_warned = node.get_logger(), kind, topic, False

    def __call__(self, data: bytes) -> Any:
        try:
            return read_solution(data) if self._kind is Solution else deserialize_message(data, self._kind)
        except (RuntimeError, ValueError, SwarmError):
            if not self._has_warned:
                self._has_warned = True
                self._logger.warning(
                    f"a message on {self._topic} cannot be decoded as a {self._kind.__name__}, and is dropped; "
                    "its publisher may have another version of that type"
                )
            return None
