"""Reassembles reports and neighbour messages from their fragments."""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dro_swarm.problem.arrays import Array
from dro_swarm.protocol.live.records import Agents, Attempt, Fragment, LinkState, bits, listed
from dro_swarm.protocol.live.wire import unpack_message
from dro_swarm.protocol.messages import Message

_HASH = struct.Struct("<Q")  # a report begins with the incarnation hash; eight bytes keep the numbers aligned


@dataclass(eq=False)
class Stored:
    fragment: Fragment
    received_at: float
    covered: Agents = 0  # the agents in range of someone who has sent this fragment
    sent_at: float = -math.inf  # when all of this agent's listeners could last have heard it


class FragmentStore:
    """A store holds one attempt's reports: three exchanges at most, as no two members are more than one apart."""

    def __init__(self, members: Agents) -> None:
        self._members = members
        self._fragments: dict[int, dict[int, dict[int, Stored]]] = {}  # by exchange, origin and number
        self._complete: dict[int, Agents] = {}  # by exchange, the origins whose reports are whole
        self.exchanges = self.incarnation_hash = 0  # as in a `Stage`

    def pack_report(self, data: Array) -> bytes:
        return _HASH.pack(self.incarnation_hash) + np.asarray(data, "<f8").tobytes()

    def find(self, fragment: Fragment) -> Stored | None:
        return self._fragments.get(fragment.round, {}).get(fragment.origin, {}).get(fragment.number)

    def add(self, fragment: Fragment, now: float) -> Stored | None:
        """Stores a fragment of the open exchange or the next, and returns None for any other."""
        if not self.exchanges <= fragment.round <= self.exchanges + 1:
            return None
        parts = self._fragments.setdefault(fragment.round, {}).setdefault(fragment.origin, {})
        if parts and next(iter(parts.values())).fragment.total != fragment.total:
            return None
        stored = parts[fragment.number] = Stored(fragment, now)
        if len(parts) == fragment.total:
            self._complete[fragment.round] = self._complete.get(fragment.round, 0) | 1 << fragment.origin
            while self.acked_reports == self._members:
                self._close_exchange()
        return stored

    def _close_exchange(self) -> None:
        if not self.exchanges:
            incarnations = [parts[0].fragment.incarnation for _, parts in sorted(self._fragments[0].items())]
            self.incarnation_hash = zlib.crc32(np.array(incarnations, "<u4").tobytes()) or 1
        self._fragments.pop(self.exchanges - 1, None)
        self._complete.pop(self.exchanges - 1, None)
        self.exchanges += 1

    @property
    def acked_reports(self) -> Agents:
        return self._complete.get(self.exchanges, 0)

    @property
    def acked_fragments(self) -> dict[int, int]:
        held = self._fragments.get(self.exchanges, {})
        return {origin: bits(parts) for origin, parts in held.items() if not self.acked_reports >> origin & 1}

    def reports(self, exchange: int) -> list[Array] | None:
        """Returns a complete exchange in the members' order, or None if a restart left its hashes different."""
        found = []
        for origin in listed(self._members):
            parts = self._fragments[exchange][origin]
            packed = b"".join(parts[number].fragment.data for number in range(len(parts)))
            if len(packed) % 8 or packed[: _HASH.size] != _HASH.pack(self.incarnation_hash if exchange else 0):
                return None
            found.append(np.frombuffer(packed, "<f8", offset=_HASH.size))
        return found

    def unacked_by(self, member: LinkState) -> Iterator[Stored]:
        """Yields the stored fragments of a member's open exchange that it has not acknowledged."""
        for origin, parts in self._fragments.get(member.stage.exchanges, {}).items():
            if not member.acked_reports >> origin & 1:
                acked = member.acked_fragments.get(origin, 0)
                yield from (stored for number, stored in parts.items() if not acked >> number & 1)


class NeighbourMessage(NamedTuple):
    attempt: Attempt
    slot: int
    message: Message


class NeighbourMessages:
    """This keeps each neighbour's latest message. The fragments of a long one may arrive over several beacons."""

    def __init__(self, decision_size: int) -> None:
        self._decision_size = decision_size
        self._partial: dict[int, tuple[tuple[int, ...], dict[int, bytes]]] = {}  # by sender: a version, and its parts
        self.latest: dict[int, NeighbourMessage] = {}

    def add(self, fragment: Fragment) -> bool:
        """Stores a fragment, and returns whether it was new."""
        version = (*fragment.attempt, fragment.round, fragment.total)
        known, parts = self._partial.get(fragment.origin, ((), {}))
        if version < known or (version == known and fragment.number in parts):
            return False
        parts = parts if version == known else {}
        parts[fragment.number] = fragment.data
        self._partial[fragment.origin] = version, parts
        if len(parts) == fragment.total:
            message = unpack_message(b"".join(parts[number] for number in sorted(parts)), self._decision_size)
            self.latest[fragment.origin] = NeighbourMessage(fragment.attempt, fragment.round, message)
        return True
