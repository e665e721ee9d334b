"""Carries one solve over ROS links, on the worker thread."""

import os
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from dro_swarm.errors import SwarmError
from dro_swarm.problem.arrays import Array
from dro_swarm.protocol.messages import Message, Outcome, Packet, Status
from dro_swarm.protocol.record import Record
from dro_swarm.protocol.session import Session
from dro_swarm.ros.clock import Clock, Moment
from dro_swarm.ros.inputs import Inputs
from dro_swarm.ros.links import Links
from dro_swarm.ros.odometry import Odometer
from dro_swarm.scenario.robots import Input
from dro_swarm.scenario.scenario import Scenario

_POLL = 0.1  # seconds between looks at heartbeats, inputs and the clock
_QUIET = 0.5  # seconds without a packet before a peer's heartbeat is wanted
_JOIN_GRACE = 3.0
_STRANGER_GRACE = 2.0
_SUSPECT_GRACE = 3.0  # an agent that is known to be gone does not hold up every later solve for a whole timeout
_SPLIT_SLOT = 0.02  # the least length of a slot in which a robot is out of range of news


class Crashed(Exception):
    """The scenario's `faults` say that this agent dies here."""


@dataclass(frozen=True)
class Surroundings:
    """What outlives a solve."""

    scenario: Scenario
    links: Links
    inputs: Inputs
    odometer: Odometer
    clock: Clock
    timeout: float


@dataclass(frozen=True)
class Answer:
    """The times are of the wall clock."""

    solve: int
    record: Record
    inputs: Mapping[str, Array]
    linked_at: float | None
    ended_at: float


Stop: TypeAlias = tuple[Status, str, tuple[int, ...]]


class Solve:
    def __init__(self, number: int, around: Surroundings, start: Array | None, suspects: Collection[int]) -> None:
        """`start` is the last answer, and `suspects` are the agents that the last solve lost."""
        self._suspects = suspects
        self.number, self._around, self._start = number, around, start
        self._links, self._clock, self._network = around.links, around.clock, around.scenario.network
        self.began = around.clock.now()
        self.session: Session | None = None
        self.waiting = ""  # for what, in words
        self.stop: Stop | None = None  # set by another thread
        self._sent: Packet | None = None
        self._inputs: dict[str, Array] = {}
        self._linked_at: float | None = None

    def run(self) -> Answer | None:
        """None if a newer solve took its place before it had begun."""
        links, scenario = self._links, self._around.scenario
        links.begin(self.number)
        hello = Packet(links.index, -1, Message(scenario.space.centre, "waiting"))
        links.publish(hello)
        try:
            session = self.session = self._open()
        except SwarmError as error:
            self.stop = "error", f"Agent {scenario.names[links.index]} cannot solve: {error}.", (links.index,)
            session = None
        if session is None:
            assert self.stop is not None
            status, message, blamed = self.stop
            links.publish(hello._replace(slot=0, status=status, blamed=blamed))
            record = Record(
                links.index, Outcome(status, message, scenario.space.centre, guarantee="none"), 0, 0, pid=os.getpid()
            )
            return Answer(self.number, record, {}, None, time.time())
        try:
            self._await(session, lambda: [each for each in links.senders if each not in links.heard], greeting=True)
            if session.outcome is None:
                self._linked_at = time.time()
                self._take_slots(session)
        except Crashed:
            raise
        except Exception as error:  # whatever went wrong, this agent and its peers must get a status
            session.end("error", f"Agent {scenario.names[links.index]} failed: {error!r}", [links.index])
        self.waiting = ""
        ended_at = time.time()
        self._send(session)
        if self._linked_at is None and links.newest_solve > self.number:
            return None
        record = replace(session.record(), pid=os.getpid(), inputs=self._inputs)
        return Answer(self.number, record, self._inputs, self._linked_at, ended_at)

    def _open(self) -> Session | None:
        around = self._around
        while self.stop is None:
            self._inputs, complaints = around.inputs.read()
            fix = around.odometer.fix
            if self._network.radius is not None and (
                not fix or self._clock.patience_used(fix.received) > Input().max_age
            ):
                complaints.append("links by range need the robot's position, and odom is missing or stale")
            if not complaints:
                problem = around.scenario.problem(self._links.index, self._inputs)
                problem = problem if self._start is None else replace(problem, start=self._start)
                session = around.scenario.session(self._links.index, problem)
                self._locate(session)
                session.start()
                return session
            self.waiting = "; ".join(complaints)
            if self._clock.patience_used(self.began) > around.timeout:
                raise SwarmError(self.waiting)
            self._links.wait((), _POLL)
        return None

    def _locate(self, session: Session) -> None:
        if fix := self._around.odometer.fix:
            session.locate(np.array([fix.x, fix.y]))

    def _send(self, session: Session) -> None:
        if session.packet is not self._sent:
            self._sent = session.packet
            self._links.publish(session.packet)

    def _take_slots(self, session: Session) -> None:
        network, links = self._network, self._links
        crash = self._around.scenario.faults.get(links.index)
        paced = network.slot_seconds or network.radius is not None
        while session.outcome is None:
            if crash and crash.crash_at_slot is not None and session.slot >= crash.crash_at_slot:
                raise Crashed
            began = self._clock.now() if paced else None
            self._send(session)
            self._await(session, session.missing)
            if began:
                self._pace(began, network.slot_seconds)
            if session.outcome is None and session.packet is self._sent:
                before = session.packet
                self._locate(session)
                session.advance()
                if began and network.radius is not None and session.packet[4:7] == before[4:7]:
                    self._pace(began, _SPLIT_SLOT)

    def _pace(self, began: Moment, seconds: float) -> None:
        while self.stop is None and (left := seconds - self._clock.since(began)) > 0:
            self._links.wait((), min(left, 0.01))

    def _await(self, session: Session, missing: Callable[[], list[int]], greeting: bool = False) -> None:
        """Reads the missing senders' topics until none is missing, or the session has ended or begun again."""
        links, packet = self._links, session.packet
        if not greeting and self._network.rewire == "resubscribe":
            links.wire(session.senders())
        signs_of_life: dict[int, Moment] = {}
        next_look = time.monotonic() + _QUIET
        while session.packet is packet:
            for sender in missing():
                if session.packet is packet:
                    self._read(session, sender, greeting)
            if links.restarted:
                session.lose(links.restarted)
            if self.stop:
                session.end(*self.stop)
            if session.packet is not packet or not (senders := missing()):
                self.waiting = ""
                return
            if any(links.has_moved_on(sender) for sender in senders):
                session.end("peer-lost", "A newer solve took this one's place.", [links.index])
            elif time.monotonic() < next_look:
                links.wait(senders, _POLL)
            else:
                self._look_for_life(session, senders, signs_of_life, greeting)
                next_look = time.monotonic() + _POLL

    def _read(self, session: Session, sender: int, greeting: bool) -> None:
        own = session.packet
        while packet := self._links.take(sender, -1 if greeting else own.slot, own.without):
            if self._links.restarted:
                session.lose(self._links.restarted)
            session.receive(packet)
            if greeting or session.packet is not own or sender not in session.missing():
                return
            if packet.slot > own.slot and packet.without == own.without:
                # The topic keeps more than any agent of this solve can lag, so the solve went on without this one.
                return session.lose([self._links.index])

    def _look_for_life(
        self, session: Session, senders: Collection[int], seen: dict[int, Moment], greeting: bool
    ) -> None:
        links, names, clock = self._links, self._around.scenario.names, self._clock
        self.waiting = "waiting for " + ", ".join(names[sender] for sender in senders)
        for sender in senders:
            beat = links.heartbeat(sender)
            # A peer that lives but never joins, for want of a clock say, must not hold this one for ever.
            absent = beat and not beat.solving and beat.solve < self.number
            if (beat and not (absent and clock.patience_used(self.began) > _JOIN_GRACE)) or sender not in seen:
                seen[sender] = clock.now()
        used = {sender: clock.patience_used(seen[sender]) for sender in senders}
        # The wait before the first look counts too, but not while the clock is paused.
        waited = {sender: seconds + min(seconds, _QUIET) for sender, seconds in used.items()}
        if greeting and (strangers := [each for each in links.strangers if waited.get(each, 0) > _STRANGER_GRACE]):
            differing = "variables, parameters, agents, network, method, seed, on_peer_loss or run"
            message = f"{names[strangers[0]]} has other shared settings ({differing}), so {names[links.index]} refuses."
            session.end("error", message, [links.index])
            links.strangers.clear()  # the next solve must see for itself
            return
        timeout = self._around.timeout
        patience = dict.fromkeys(self._suspects if greeting else (), min(timeout, _SUSPECT_GRACE))
        if silent := [sender for sender in senders if waited[sender] > patience.get(sender, timeout)]:
            session.lose(silent)
