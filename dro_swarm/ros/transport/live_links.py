"""Links that nobody knows in advance: an agent uses whatever it hears, and waits for no particular neighbour."""

import threading
import time
from collections.abc import Callable, Collection, Mapping, Sequence

from rclpy.node import Node

from dro_swarm.msg import AgentState  # type: ignore[attr-defined]
from dro_swarm.problem.arrays import Array
from dro_swarm.protocol.live.failure_detector import Linger
from dro_swarm.protocol.live.records import bits, listed
from dro_swarm.protocol.live.session import LiveSession, Move
from dro_swarm.protocol.messages import Packet
from dro_swarm.protocol.running.record import Record
from dro_swarm.protocol.running.session import Session
from dro_swarm.ros.common.clock import Clock, Patience
from dro_swarm.ros.transport.links import STRANGER_GRACE, Links, Stop, refusal_of
from dro_swarm.ros.transport.radio_thread import RadioThread
from dro_swarm.ros.transport.serialisation import Encoder
from dro_swarm.ros.transport.waiting import latched
from dro_swarm.scenario.scenario import Scenario

_POLL = 0.1  # seconds between looks at the clock
_QUIET = 0.5  # seconds in one slot before it says for whom it waits
_LAST_WORDS = 1.0  # the most seconds for which a node that is shut down repeats its ending
_STATE_DEPTH = 64


class LiveLinks(Links):
    """Peers read only the shared `radio` topic. The `state` topic is for whoever watches."""

    def __init__(
        self,
        node: Node,
        scenario: Scenario,
        index: int,
        namespaces: Sequence[str],
        settings: int,
        timeout: float,
        position: Callable[[], Sequence[float]],
    ) -> None:
        super().__init__(index, settings)
        self._radio = RadioThread(node, scenario, index, namespaces, settings, timeout, position, self.dropped)
        self._station, self._turn = self._radio.station, self._radio.turn
        self._names, self._clock = scenario.names, Clock(node)
        self._states = node.create_publisher(AgentState, "state", latched(_STATE_DEPTH))
        self._encoder, self._shown = Encoder(settings, self._station.incarnation), (-1, -1)
        self._solve: LiveSession | None = None
        self._is_woken = self._has_lingered = False

    def start(self) -> None:
        self._radio.start()

    def begin(self, solve: int, suspects: Collection[int], stop: Callable[[], Stop | None]) -> None:
        self.solve, self._suspects, self._stop = solve, suspects, stop
        self._solve, self._patience, self.linked_at = None, Patience(self._clock), None
        with self._turn:
            self._station.begin(solve, time.monotonic())
            self._radio.transmit()

    def publish(self, packet: Packet) -> None:
        with self._turn:
            if self._solve:
                self._solve.announce(time.monotonic())
            elif packet.status:
                self._station.send(packet, time.monotonic())
            self._radio.transmit()
        self._show(packet)

    def _show(self, packet: Packet) -> None:
        self._shown = packet.slot, packet.reports_held
        self._states.publish(self._encoder.encode(packet._replace(reports=()), self.solve, ()))

    def join(self, session: Session) -> None:
        with self._turn:
            self._solve = LiveSession(session, self._station, self._suspects, time.monotonic(), self._patience.used)

    def take_slot(self, session: Session, locate: Callable[[], None]) -> None:
        assert self._solve is not None
        began = time.monotonic()
        while not (stop := self._stop() or self._refusal()):
            with self._turn:
                move = self._await_move(self._solve)
                lacking = self._solve.lacks_reports_of
            if move:
                self.waiting = ""
                locate()
                return move()
            held = session.participant.me.swarm_size - len(lacking)
            if lacking and time.monotonic() - began > _POLL and (session.packet.slot, held) != self._shown:
                self._show(session.packet._replace(reports_held=held))
            if lacking and time.monotonic() - began > _QUIET:
                self.waiting = f"waiting for {self._named(lacking)}"
        self.waiting = ""
        session.end(*stop)

    def _await_move(self, solve: LiveSession) -> Move | None:
        if self._radio.failure:
            raise self._radio.failure
        now, peers = time.monotonic(), self._station.peers
        if self.linked_at is None and (peers.hears(now) or len(self._names) == 1):
            self.linked_at = time.time()
        move = solve.next_move(now, self._patience.used)
        if not move:
            self._turn.wait(min(_POLL, self._station.intervals.busy))
        return move

    def _refusal(self) -> Stop | None:
        strangers = self._radio.topic.strangers
        if not strangers or self._patience.used < STRANGER_GRACE:
            return None
        with self._turn:
            entries = self._station.peers.entries
            joined = {agent for agent in strangers if agent in entries and entries[agent].state.stage_in(self.solve)}
            absent = sorted(strangers - joined)
            self._station.excused = bits(absent)
            strangers.clear()  # the next solve must see for itself
        return refusal_of(self._names, absent[0], self.index) if absent else None

    def record(self, session: Session) -> Record:
        with self._turn:
            return (self._solve or session).record()

    def was_replaced(self) -> bool:
        self.catch_up()
        return self.newest_solve > self.solve and self._solve is not None and self._solve.was_replaced

    def catch_up(self) -> None:
        if self._radio.failure:
            raise self._radio.failure
        self.newest_solve = self._station.newest_solve

    def wait(self, seconds: float, for_news: bool = False) -> None:
        with self._turn:
            if not self._is_woken and not (for_news and self._station.newest_solve > self.newest_solve):
                self._turn.wait(seconds)
            self._is_woken = False

    def wake(self) -> None:
        with self._turn:
            self._is_woken = True
            self._turn.notify_all()

    def _named(self, agents: Collection[int]) -> str:
        return ", ".join(self._names[agent] for agent in agents)

    def heard(self, session: Session | None) -> list[Array]:
        with self._turn:
            positions = self._radio.positions
            return [
                positions[each] for each in listed(self._station.peers.hears(time.monotonic())) if each in positions
            ]

    def unheard(self) -> str:
        with self._turn:
            return self._named(listed(self._station.peers.stale(time.monotonic())))

    def facts(self) -> Mapping[str, object]:
        with self._turn:
            hears = listed(self._station.peers.hears(time.monotonic()))
        return {"hears": self._named(hears), "lacks news of": self.unheard()}

    def fall_silent(self) -> None:
        self._radio.stop()

    def linger(self, give_up: threading.Event) -> None:
        with self._turn:
            linger = Linger(self._station, time.monotonic())
            self._radio.transmit()
        while not give_up.wait(_POLL) and self._radio.is_on:
            with self._turn:
                if linger.is_over(time.monotonic()):
                    self._has_lingered = True
                    return

    def close(self, flush: bool) -> None:
        deadline, station = time.monotonic() + _LAST_WORDS, self._station
        if flush and not self._has_lingered:
            with self._turn:
                station.leave(time.monotonic())
                self._radio.transmit()
                while self._radio.is_on and station.unended(time.monotonic()) and time.monotonic() < deadline:
                    self._turn.wait(_POLL)
        self._radio.close()
