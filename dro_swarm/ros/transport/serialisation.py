"""Packets as ROS messages, and back."""

import math
import struct
import zlib
from collections.abc import Sequence
from typing import Any, get_args

import numpy as np

from dro_swarm.errors import printable
from dro_swarm.msg import AgentState, Prices, Solution  # type: ignore[attr-defined]
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.space import flat
from dro_swarm.protocol.messages import Counters, Malformed, Message, Packet, Report, Status
from dro_swarm.result import Result
from dro_swarm.ros.transport.byte_template import ByteTemplate, slot_of
from dro_swarm.ros.transport.state_bytes import State, from_bytes, to_bytes

_REPORT_HEAD = struct.Struct("<4d")  # origin, exchange, first slot and length
_STATUSES = ("", *get_args(Status))


class Stranger(Malformed):
    """From a node with other settings. One that is `waiting` wants to solve now."""

    def __init__(self, waiting: bool) -> None:
        super().__init__("another scenario or run")
        self.waiting = waiting


def _bytes(numbers: Array) -> bytes:
    return numbers.astype(float, copy=False).tobytes()


def _checksum(estimate: bytes, values: bytes, reports: bytes) -> int:
    return zlib.crc32(reports, zlib.crc32(values, zlib.crc32(estimate)))


class Encoder:
    def __init__(self, settings: int, incarnation: int) -> None:
        self._settings, self._incarnation = settings, incarnation
        self._rare: tuple[Any, ...] = ()
        self._template: ByteTemplate | None = None

    def encode(self, packet: Packet, solve: int, roster: Sequence[int]) -> bytes:
        message, counters = packet.message, packet.message.counters
        estimate, values = _bytes(message.estimate), _bytes(message.values)
        sizes = len(message.estimate), len(message.values)
        place = _bytes(packet.position)
        # Slices of the records, as this runs in every slot: all fields but those that a template fills in.
        rare = (solve, message[1:3], counters[4:], packet[4:8], packet.without, tuple(roster), sizes, place)
        if rare == self._rare and self._template and not packet.reports:
            return self._template.fill(packet.slot, counters[:4], estimate, values)
        reports = b"".join(_REPORT_HEAD.pack(*each[:3], len(each.data)) + _bytes(each.data) for each in packet.reports)
        raw = to_bytes(
            State(
                AgentState.VERSION,
                _checksum(estimate, values, reports),
                packet.slot,
                *counters[:4],
                estimate=estimate,
                values=values,
                settings=self._settings,
                solve=solve,
                sender=packet.sender,
                incarnation=self._incarnation,
                phase=message.phase,
                iteration=int(message.iteration),
                switch_slot=int(counters.switch_slot),
                unsolvable=bool(counters.unsolvable),
                reports_held=packet.reports_held,
                exchanges=packet.exchanges,
                reports=reports,
                position=place,
                status=packet.status,
                blamed=packet.blamed,
                without=packet.without,
                roster=roster,
            )
        )
        self._rare, self._template = rare, None if packet.reports else ByteTemplate.of(raw, *sizes)
        return raw


class Decoder:
    """Reads one agent's topic."""

    def __init__(self, sender: int, settings: int, size: int, swarm_size: int) -> None:
        self._identity, self._sizes = (AgentState.VERSION, settings, sender), (size, swarm_size)
        self._model: tuple[ByteTemplate, State, Packet] | None = None
        self._latest = -1  # slot

    def is_unneeded(self, raw: bytes, wanted: int, solve: int, without: tuple[int, ...]) -> bool:
        """Whether it plainly is the next message of this attempt, and of a slot in which the link is down."""
        if not self._model or slot_of(raw) != self._latest + 1 or self._latest + 1 >= wanted:
            return False
        template, state, model = self._model
        self._latest += 1
        return bool(template.fits(raw) and state.solve == solve and model.without == without and not model.status)

    def decode(self, raw: bytes) -> tuple[State, Packet]:
        """The packet, and a message whose `solve`, `incarnation` and `roster` are this one's."""
        if self._model and (read := self._model[0].read(raw)):
            (_, state, model), head = self._model, read[0]
            estimate, values, said = np.frombuffer(read[1]), np.frombuffer(read[2]), model.message
            if math.isfinite(sum(estimate.tolist(), sum(values.tolist()))):
                counters = Counters._make(head[2:] + said.counters[4:])
                message = Message(estimate, said.phase, said.iteration, values, counters)
                self._latest = head[1]
                return state, Packet(model.sender, head[1], message, *model[3:])
        try:
            state = from_bytes(raw)
        except Exception:  # rclpy has no one exception for this
            raise Malformed("damaged") from None
        if (state.version, state.settings, state.sender) != self._identity:
            raise Stranger(state.slot < 0)
        packet, self._latest = _packet(state, *self._sizes), state.slot
        if not packet.reports and (template := ByteTemplate.of(raw, len(state.estimate) // 8, len(state.values) // 8)):
            self._model = template, state, packet
        return state, packet


def _packet(state: State, size: int, swarm_size: int) -> Packet:
    estimate, values, position = (
        np.frombuffer(state.estimate),
        np.frombuffer(state.values),
        np.frombuffer(state.position),
    )
    blamed, without = tuple(state.blamed), tuple(state.without)
    if len(estimate) != size or len(position) not in (0, 2) or len(state.roster) not in (0, swarm_size):
        raise Malformed("wrong size")
    if not math.isfinite(sum(estimate.tolist(), sum(position.tolist()))) or (state.values and np.isnan(values).any()):
        raise Malformed("not a number")
    if (
        state.checksum != _checksum(state.estimate, state.values, state.reports)
        or state.status not in _STATUSES
        or max(blamed + without + (0,)) >= swarm_size
    ):
        raise Malformed("damaged")
    counters = Counters(
        state.agreement_count,
        state.consensus_count,
        state.step_count,
        state.cost_count,
        state.switch_slot,
        state.unsolvable,
    )
    return Packet(
        state.sender,
        state.slot,
        Message(estimate, state.phase, state.iteration, values, counters),
        _reports(np.frombuffer(state.reports), swarm_size - len(without)) if state.reports else (),
        state.reports_held,
        state.exchanges,
        state.status,
        blamed,
        position,
        without,
    )


def _reports(flat: Array, swarm_size: int) -> tuple[Report, ...]:
    if np.isnan(flat).any():
        raise Malformed("not a number")
    reports, at = [], 0
    while at < len(flat):
        head = flat[at : at + 4].tolist()
        if len(head) < 4 or not 0 <= min(head) <= max(head) < 2**53:
            raise Malformed("wrong size")
        origin, exchange, slot, length = map(int, head)
        at += 4 + length
        if origin >= swarm_size or at > len(flat):
            raise Malformed("wrong size")
        reports.append(Report(origin, exchange, slot, flat[at - length : at]))
    return tuple(reports)


def prices_message(result: Result, solve: int, header: Any) -> Any:
    prices = result.prices or {}
    return Prices(
        header=header,
        solve=solve,
        agent=result.agents[0].name,
        labels=list(map(printable, prices)),
        sizes=[int(np.size(price)) for price in prices.values()],
        values=flat(prices).tolist(),
    )


def solution_message(result: Result, solve: int, header: Any) -> Any:
    def number(value: float | None) -> float:
        return math.nan if value is None else float(value)

    (agent,) = result.agents
    values = agent.x or {}
    return Solution(
        header=header,
        solve=solve,
        agent=agent.name,
        method=result.method,
        status=result.status,
        message=result.message,
        variables=list(values),
        sizes=[int(np.size(value)) for value in values.values()],
        x=flat(values).tolist(),
        violation=number(agent.violation),
        guarantee=agent.guarantee,
        cost=number(result.cost),
        lower_bound=number(result.lower_bound),
        swarm_guarantee=result.guarantee,
        conflict=result.conflict,
        lost=result.lost,
        slots=result.slots,
        iterations=result.iterations,
        seconds=number(result.seconds),
    )
