"""Notices an address that this host has gained. Fast DDS looks at the interfaces only once, when it starts."""

import ctypes
import os
import socket
import sys
import time
from collections.abc import Sequence
from typing import Any

from rclpy.node import Node

from dro_swarm.ros.transport.dds_profiles import reaches_other_hosts_by_fast_dds
from dro_swarm.ros.transport.waiting import NEWEST_ONLY, Reader

_CUT_OFF = 5.0  # seconds; a shorter silence may be that of discovery
_LOOPBACK, _RUNNING = 0x8, 0x40  # flags of an interface


class _Address(ctypes.Structure):
    """The start of Linux's `sockaddr_in`."""

    _fields_ = (("family", ctypes.c_ushort), ("port", ctypes.c_ushort), ("octets", ctypes.c_ubyte * 4))


class _Entry(ctypes.Structure):
    """The start of `ifaddrs`."""

    _fields_ = (
        ("next", ctypes.c_void_p),
        ("name", ctypes.c_char_p),
        ("flags", ctypes.c_uint),
        ("address", ctypes.POINTER(_Address)),
    )


def host_addresses() -> set[str]:
    """Those of IPv4 on the interfaces that are up and have a link. Only Linux is asked."""
    library, first = ctypes.CDLL(None), ctypes.c_void_p()
    if sys.platform != "linux" or library.getifaddrs(ctypes.byref(first)):
        return set()
    found = set()
    at: Any = first.value
    while at:
        entry = _Entry.from_address(at)
        is_usable = entry.flags & (_RUNNING | _LOOPBACK) == _RUNNING
        if is_usable and entry.address and entry.address[0].family == socket.AF_INET:
            found.add(socket.inet_ntoa(bytes(entry.address[0].octets)))
        at = entry.next
    library.freeifaddrs(first)
    return found


class AddressWatch:
    """`known` are the host's addresses before the node was made. Each peer keeps publishing on one of the `topics`."""

    def __init__(self, node: Node, known: set[str], kind: Any, topics: Sequence[str]) -> None:
        self._node, self._known, self._kind = node, known, kind
        self._topics = topics if reaches_other_hosts_by_fast_dds(os.environ) else ()
        self._readers: list[Reader] = []
        self._heard_at = time.monotonic()
        self.cut_off = ""  # the complaint, once no peer is heard

    def complaint(self) -> str:
        """In words, why other hosts may be unable to reach this process."""
        if not (new := self._topics and host_addresses() - self._known):
            return ""
        return (
            f"this host got the address {', '.join(sorted(new))} after ROS had started, "
            "and Fast DDS uses it only once this process has started again"
        )

    def look(self) -> None:
        """Call it about once a second. A new address may be a container's, so it listens whether the old ones work."""
        if (complaint := self.complaint()) and not self._readers:
            self._readers = [Reader(self._node, self._kind, topic, NEWEST_ONLY) for topic in self._topics]
            self._heard_at = time.monotonic()
        if [reader for reader in self._readers if reader.take_serialised()] or not complaint:
            self._heard_at = time.monotonic()
        self.cut_off = complaint if time.monotonic() - self._heard_at > _CUT_OFF else ""

    def close(self) -> None:
        for reader in self._readers:
            reader.close()
        self._readers, self._topics = [], ()
