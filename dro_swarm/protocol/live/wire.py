"""Packs link states and fragments into datagrams so small that no layer below has to split them."""

import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import get_args

import numpy as np

from dro_swarm.protocol.live.records import Advertisement, Agents, Attempt, Datagram, Fragment, LinkState, Stage
from dro_swarm.protocol.messages import Counters, Malformed, Message, Status

FORMAT = 1
DATAGRAM_BYTES = 1280  # with the headers of ROS, RTPS, UDP and IP, within an MTU of 1,500
FRAGMENT_BYTES = 1024
_STATUSES = ("", *get_args(Status))
_CHECKSUM = struct.Struct("<I")
_HEADER = struct.Struct("<BHBB")  # format, sender, advertisements, fragments
_ADVERTISEMENT = struct.Struct("<HQH")  # origin, sequence number, length
_ACKS = struct.Struct("<HH")  # origin, length of the bit mask of its fragments
_MESSAGE = struct.Struct("<I4Iq?H")  # iteration, counters, length of the phase's name


def split(data: bytes) -> list[bytes]:
    return [data[at : at + FRAGMENT_BYTES] for at in range(0, len(data), FRAGMENT_BYTES)]


class Wire:
    """This is the wire format for one size of swarm, which sets the width of each bit mask."""

    def __init__(self, swarm_size: int) -> None:
        self._size, self._width = swarm_size, (swarm_size + 7) // 8
        agents = f"{self._width}s"
        self._state = struct.Struct(f"<I3?{3 * agents}")
        self._stage = struct.Struct(f"<IIIB{2 * agents}")
        self._fragment = struct.Struct(f"<?I{agents}IHIHHH")

    def _packed(self, agents: Agents) -> bytes:
        return agents.to_bytes(self._width, "little")

    def _agents(self, packed: bytes) -> Agents:
        if (agents := int.from_bytes(packed, "little")) >> self._size:
            raise Malformed("damaged")
        return agents

    def pack_state(self, state: LinkState) -> bytes:
        flags = state.idle, state.settled, state.leaving
        sets = map(self._packed, (state.hears, state.has_heard, state.acked_reports))
        parts = [self._state.pack(state.incarnation, *flags, *sets)]
        for (solve, without), exchanges, incarnation_hash, status, blamed in (state.stage, state.earlier):
            sets = map(self._packed, (without, blamed))
            parts.append(self._stage.pack(solve, exchanges, incarnation_hash, _STATUSES.index(status), *sets))
        for origin, held in state.acked_fragments.items():
            length = (held.bit_length() + 7) // 8
            parts += [_ACKS.pack(origin, length), held.to_bytes(length, "little")]
        return b"".join(parts)

    def unpack_state(self, packed: bytes) -> LinkState:
        try:
            incarnation, idle, settled, leaving, *sets = self._state.unpack_from(packed)
            at = self._state.size
            stage, earlier = self._unpack_stage(packed, at), self._unpack_stage(packed, at + self._stage.size)
            at, parts = at + 2 * self._stage.size, {}
            while at < len(packed):
                origin, length = _ACKS.unpack_from(packed, at)
                at += _ACKS.size + length
                parts[origin] = int.from_bytes(packed[at - length : at], "little")
        except (struct.error, IndexError):
            raise Malformed("damaged") from None
        hears, has_heard, acked = map(self._agents, sets)
        return LinkState(incarnation, stage, earlier, hears, has_heard, acked, parts, idle, settled, leaving)

    def _unpack_stage(self, packed: bytes, at: int) -> Stage:
        solve, exchanges, incarnation_hash, status, *masks = self._stage.unpack_from(packed, at)
        without, blamed = map(self._agents, masks)
        return Stage(Attempt(solve, without), exchanges, incarnation_hash, _STATUSES[status], blamed)

    def datagrams(
        self, own: Advertisement, relayed: Iterable[Advertisement], fragments: Iterable[Fragment]
    ) -> Iterator[bytes]:
        """Yields at least one datagram. Each can be read alone, and begins with the sender's `own` link state."""
        first = self._pack_advertisement(own)
        room = DATAGRAM_BYTES - _CHECKSUM.size - _HEADER.size - len(first)
        items = [(0, self._pack_advertisement(each)) for each in relayed]
        items += [(1, self._pack_fragment(each)) for each in fragments]
        parts, counts, used = [first], [1, 0], 0
        for kind, item in items:
            if used and used + len(item) > room:
                yield self._with_header(own.origin, counts, parts)
                parts, counts, used = [first], [1, 0], 0
            parts.append(item)
            counts[kind] += 1
            used += len(item)
        yield self._with_header(own.origin, counts, parts)

    def _with_header(self, sender: int, counts: list[int], parts: list[bytes]) -> bytes:
        body = b"".join([_HEADER.pack(FORMAT, sender, *counts), *parts])
        return _CHECKSUM.pack(zlib.crc32(body)) + body

    def _pack_advertisement(self, advertisement: Advertisement) -> bytes:
        origin, sequence_number, packed = advertisement
        return _ADVERTISEMENT.pack(origin, sequence_number, len(packed)) + packed

    def _pack_fragment(self, fragment: Fragment) -> bytes:
        is_neighbour_message, (solve, without), *numbers, data = fragment
        return self._fragment.pack(is_neighbour_message, solve, self._packed(without), *numbers, len(data)) + data

    def read(self, raw: bytes) -> Datagram:
        try:
            if _CHECKSUM.unpack_from(raw)[0] != zlib.crc32(raw[_CHECKSUM.size :]):
                raise Malformed("damaged")
            return self._read(raw)
        except struct.error:
            raise Malformed("wrong size") from None

    def _read(self, raw: bytes) -> Datagram:
        version, sender, advertisement_count, fragment_count = _HEADER.unpack_from(raw, _CHECKSUM.size)
        if version != FORMAT:
            raise Malformed("another format")
        at, advertisements, fragments = _CHECKSUM.size + _HEADER.size, [], []
        for _ in range(advertisement_count):
            origin, number, length = _ADVERTISEMENT.unpack_from(raw, at)
            at += _ADVERTISEMENT.size + length
            advertisements.append(Advertisement(origin, number, raw[at - length : at]))
        for _ in range(fragment_count):
            is_neighbour_message, solve, without, *numbers, length = self._fragment.unpack_from(raw, at)
            at += self._fragment.size + length
            attempt = Attempt(solve, self._agents(without))
            fragments.append(new := Fragment._make([is_neighbour_message, attempt, *numbers, raw[at - length : at]]))
            if new.number >= new.total or new.origin >= self._size or attempt.without >> new.origin & 1:
                raise Malformed("damaged")
        if at != len(raw):
            raise Malformed("wrong size")
        if sender >= self._size or any(advertisement.origin >= self._size for advertisement in advertisements):
            raise Malformed("damaged")
        return Datagram(sender, advertisements, fragments, len(raw))


def pack_message(message: Message) -> bytes:
    phase = message.phase.encode()
    numbers = np.concatenate([message.estimate, message.values], dtype="<f8")
    return _MESSAGE.pack(message.iteration, *message.counters, len(phase)) + phase + numbers.tobytes()


def unpack_message(packed: bytes, decision_size: int) -> Message:
    try:
        iteration, *counters, length = _MESSAGE.unpack_from(packed)
        phase = packed[_MESSAGE.size : _MESSAGE.size + length].decode()
        numbers = np.frombuffer(packed[_MESSAGE.size + length :], "<f8")
    except (struct.error, ValueError):
        raise Malformed("damaged") from None
    estimate, values = numbers[:decision_size], numbers[decision_size:]
    if len(estimate) != decision_size:
        raise Malformed("wrong size")
    if np.isnan(values).any() or not np.isfinite(estimate).all():
        raise Malformed("not a number")
    return Message(estimate, phase, iteration, values, Counters(*counters))
