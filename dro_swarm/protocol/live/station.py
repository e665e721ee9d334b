"""One agent's end of the radio. It outlives solves, and goes on relaying while the agent computes."""

import math
import random
from collections import Counter

from dro_swarm.protocol.live import settings
from dro_swarm.protocol.live.database import Entry, Intervals, LinkStateDatabase
from dro_swarm.protocol.live.fragments import FragmentStore, NeighbourMessages
from dro_swarm.protocol.live.records import (
    Advertisement,
    Agents,
    Attempt,
    Datagram,
    Fragment,
    LinkState,
    Stage,
    bits,
    listed,
)
from dro_swarm.protocol.live.send_queue import SendQueue
from dro_swarm.protocol.live.wire import Wire, pack_message, split
from dro_swarm.protocol.messages import Packet


class Station:
    """A driver passes each datagram to `receive`, and broadcasts what `transmit` returns by the time that is `due`.

    `sizes` are those of the swarm and of the decision. `incarnation` is drawn afresh at each start of a node. Sequence
    numbers count from `sequence`, and jump past those of an earlier incarnation when the station hears one.
    """

    def __init__(
        self, index: int, sizes: tuple[int, int], beacon_seconds: float, timeout: float, incarnation: int, sequence: int
    ) -> None:
        self.index, self.swarm_size, self.incarnation, self._sequence_number = index, sizes[0], incarnation, sequence
        idle = max(beacon_seconds, min(settings.IDLE_BEACON_SECONDS, timeout / settings.IDLE_BEACONS_PER_TIMEOUT))
        self.intervals, self._random = Intervals(beacon_seconds, idle, timeout), random.Random(incarnation)
        self.wire, self.peers = Wire(self.swarm_size), LinkStateDatabase(index, self.swarm_size, self.intervals)
        self.neighbour_messages = NeighbourMessages(sizes[1])
        self._stores: dict[Attempt, FragmentStore] = {}
        self._queue = SendQueue(index, self.peers, self._stores, beacon_seconds, self._random)
        self._stage = self._earlier = Stage()
        self._incarnations: dict[int, dict[int, int]] = {}  # by solve and agent, the first that was heard
        self._restarted: dict[int, Agents] = {}  # by solve, the agents of which a second incarnation was heard
        self._message: list[Fragment] = []  # this agent's latest neighbour message
        self._state_is_unsent = self._message_is_unsent = self._is_triggered = self._idle = self._leaving = False
        self._changed_at = self._sent_at = self._next_beacon = -math.inf
        self.excused: Agents = 0  # the members that need not learn that this solve is over
        self.newest_solve = 0
        self.changes = 0  # counts the arrivals that may let a solve go on
        self.datagrams = self.bytes = 0  # received since the start
        self.fragments_from: Counter[int] = Counter()  # by neighbour, the new fragments of this solve

    @property
    def stage(self) -> Stage:
        if self._stage.is_running:
            return self._stage._replace(exchanges=self.store.exchanges, incarnation_hash=self.store.incarnation_hash)
        return self._stage

    @property
    def members(self) -> Agents:
        return (1 << self.swarm_size) - 1 & ~self._stage.attempt.without

    @property
    def store(self) -> FragmentStore:
        return self._stores[self._stage.attempt]

    @property
    def restarted(self) -> Agents:
        return self._restarted.get(self._stage.attempt.solve, 0)

    def begin(self, solve: int, now: float) -> None:
        """Starts a solve. The last solve's reports are kept, as a neighbour may still lack them."""
        self._earlier, self.excused = self._stage, 0
        for attempt in [each for each in self._stores if each.solve < solve and each != self._earlier.attempt]:
            del self._stores[attempt]
        self.fragments_from.clear()
        self._enter(Attempt(solve), now)

    def _enter(self, attempt: Attempt, now: float) -> None:
        self._stage, self._message = Stage(attempt), []
        self._store_for(attempt)
        self._changed_at, self._state_is_unsent = now, True
        self._next_beacon = min(self._next_beacon, now + self.intervals.busy)

    def _store_for(self, attempt: Attempt) -> FragmentStore:
        if attempt not in self._stores:
            if len(self._stores) >= settings.MAX_ATTEMPTS_STORED:
                own = (self._stage.attempt, self._earlier.attempt)
                del self._stores[next(each for each in self._stores if each not in own)]
            self._stores[attempt] = FragmentStore((1 << self.swarm_size) - 1 & ~attempt.without)
            solves = {each.solve for each in self._stores}
            self._incarnations = {solve: self._incarnations.get(solve, {}) for solve in solves}
            self._restarted = {solve: self._restarted.get(solve, 0) for solve in solves}
            self._queue.drop_evicted()
            self._check_incarnation(attempt.solve, self.index, self.incarnation)
            for agent, (_, state, _) in self.peers.entries.items():
                if state.stage.attempt.solve == attempt.solve:
                    self._check_incarnation(attempt.solve, agent, state.incarnation)
        return self._stores[attempt]

    def _check_incarnation(self, solve: int, agent: int, incarnation: int) -> bool:
        """Returns whether this is the agent's first incarnation in that solve, and otherwise records a restart."""
        if solve not in self._incarnations or self._incarnations[solve].setdefault(agent, incarnation) == incarnation:
            return True
        self._restarted[solve] |= 1 << agent
        self.changes += 1
        return False

    def send(self, packet: Packet, now: float, to_neighbours: bool = False) -> None:
        """Queues the packet's reports and its ending, and with `to_neighbours` also its message."""
        attempt = Attempt(self._stage.attempt.solve, bits(packet.without))
        if attempt != self._stage.attempt:
            self._enter(attempt, now)
        for report in packet.reports:
            for fragment in self._fragments(False, report.exchange, self.store.pack_report(report.data)):
                if stored := self.store.add(fragment, now):
                    self._queue.add(stored)
        self._message = self._fragments(True, packet.slot, pack_message(packet.message)) if to_neighbours else []
        self._message_is_unsent = to_neighbours
        if packet.status:
            ending = packet.status, bits(packet.blamed)
            self._stage = Stage(attempt, packet.exchanges, self.store.incarnation_hash, *ending)
            self._changed_at, self._state_is_unsent = now, True

    def leave(self, now: float) -> None:
        """Tells the peers that the node is about to exit."""
        self._leaving = self._state_is_unsent = True
        self._next_beacon = min(self._next_beacon, now + self.intervals.busy)

    def _fragments(self, is_neighbour_message: bool, round_: int, data: bytes) -> list[Fragment]:
        parts, header = split(data), (is_neighbour_message, self._stage.attempt, round_, self.index, self.incarnation)
        return [Fragment(*header, number, len(parts), part) for number, part in enumerate(parts)]

    def receive(self, datagram: Datagram, now: float) -> None:
        self.datagrams += 1
        self.bytes += datagram.size
        if self.peers.note_heard(datagram.sender, now):
            self._trigger_beacon(now)
        for advertisement in datagram.advertisements:
            if advertisement.origin == self.index:
                self._sequence_number = max(self._sequence_number, advertisement.sequence_number)
            elif self.peers.is_newer(advertisement):
                self._receive_state(Entry(advertisement, self.wire.unpack_state(advertisement.packed), now))
        for fragment in datagram.fragments:
            if fragment.attempt.solve >= self._stage.attempt.solve or fragment.attempt in self._stores:
                self._receive_fragment(fragment, datagram.sender, now)
        # Retransmit soon: the link to that sender is up now, and may not be for long.
        sender = self.peers.entries.get(datagram.sender)
        if sender and not self._is_triggered and any(self._queue.missed_by(sender)):
            self._trigger_beacon(now)

    def _trigger_beacon(self, now: float) -> None:
        if not self._is_triggered:
            delay = settings.TRIGGER_DELAY * self.intervals.busy * self._random.random()
            self._next_beacon, self._is_triggered = min(self._next_beacon, now + delay), True

    def _receive_state(self, entry: Entry) -> None:
        state, stage, before = entry.state, entry.state.stage, self.peers.install(entry)
        self.newest_solve = max(self.newest_solve, stage.attempt.solve)
        self._check_incarnation(stage.attempt.solve, entry.advertisement.origin, state.incarnation)
        moved_on = not before or (before.stage.attempt, before.stage.status) != (stage.attempt, stage.status)
        self.changes += moved_on
        is_new_listener = (state.hears & ~(before.hears if before else 0)) >> self.index & 1
        if (is_new_listener and stage.is_running) or (moved_on and self._idle):
            self._trigger_beacon(entry.received_at)

    def _receive_fragment(self, fragment: Fragment, sender: int, now: float) -> None:
        store = self._store_for(fragment.attempt)
        if not self._check_incarnation(fragment.attempt.solve, fragment.origin, fragment.incarnation):
            return
        exchanges = store.exchanges
        if fragment.is_neighbour_message:
            if self.neighbour_messages.add(fragment):
                self.changes += 1
                self.fragments_from[sender] += 1
        elif stored := store.find(fragment):
            self._queue.note_arrival(stored, sender, now, is_new=False)
        elif stored := store.add(fragment, now):
            self._queue.note_arrival(stored, sender, now, is_new=True)
            self.changes += store.exchanges - exchanges
            self.fragments_from[sender] += 1

    @property
    def due(self) -> float:
        is_urgent = self._state_is_unsent or self._message_is_unsent
        return -math.inf if is_urgent else min(self._next_beacon, self._queue.due)

    def transmit(self, now: float) -> list[bytes]:
        is_beacon = now >= self._next_beacon
        relayed = self._beacon(now) if is_beacon else []
        has_update = self._state_is_unsent or self._message_is_unsent
        message = self._message if self._message_is_unsent or (is_beacon and has_update) else []
        fragments = self._queue.take(now) + message
        if not (has_update or relayed or fragments):
            return []
        self._state_is_unsent = self._message_is_unsent = False
        self._sequence_number, self._sent_at = self._sequence_number + 1, now
        own = Advertisement(self.index, self._sequence_number, self.wire.pack_state(self._link_state(now)))
        return list(self.wire.datagrams(own, relayed, fragments))

    def _beacon(self, now: float) -> list[Advertisement]:
        """Schedules the next beacon, queues this one's retransmissions, and returns the advertisements to relay."""
        self._idle = not self._is_busy(now)
        seconds = self.intervals.idle if self._idle else self.intervals.busy
        self._next_beacon = now + seconds * (1 - settings.BEACON_JITTER * self._random.random())
        self._state_is_unsent |= self._is_triggered or now - self._sent_at > seconds / 2
        self._is_triggered = False
        self._queue.drop_evicted()
        self._queue.queue_retransmissions(now)
        return self.peers.to_relay(now)

    def _link_state(self, now: float) -> LinkState:
        running, links = self._stage.is_running, (self.peers.hears(now), self.peers.has_heard)
        acks = (self.store.acked_reports, self.store.acked_fragments) if running else (0, {})
        idle, settled = self._idle and not running, not running and not self.unended(now)
        return LinkState(self.incarnation, self.stage, self._earlier, *links, *acks, idle, settled, self._leaving)

    def _is_busy(self, now: float) -> bool:
        since, timeout = now - self._changed_at, self.intervals.timeout
        if self._stage.is_running or self._leaving or since < settings.BEACONS_AFTER_ENDING * self.intervals.busy:
            return True
        if since < timeout and self.unended(now):
            return True
        return any(state.stage.is_running and now - at < timeout for _, state, at in self.peers.entries.values())

    def live_members(self, now: float) -> dict[int, LinkState | None]:
        """Returns the link states of the other members that are not known to be lost or gone."""
        stage, peers = self._stage, self.peers
        gone = self.excused | 1 << self.index | (stage.blamed if stage.status == "peer-lost" else 0)
        states = {agent: peers.state_of(agent) for agent in listed(self.members & ~gone)}
        timeout = self.intervals.timeout
        return {agent: state for agent, state in states.items() if not state or peers.age(agent, now) < timeout}

    def unended(self, now: float) -> list[int]:
        """Returns the live members that are not known to have ended this solve."""
        if not (solve := self._stage.attempt.solve):
            return []
        return [
            agent
            for agent, state in self.live_members(now).items()
            if not state or (state.stage.attempt.solve, not state.stage.is_running) < (solve, True)
        ]
