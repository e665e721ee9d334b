"""One agent's solve on a live network: it turns what the station has heard into the session's next move."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from dro_swarm.protocol.live.failure_detector import FailureDetector
from dro_swarm.protocol.live.fragments import NeighbourMessage
from dro_swarm.protocol.live.records import Stage, listed
from dro_swarm.protocol.live.station import Station
from dro_swarm.protocol.messages import ABORTS, Message, Packet, Report
from dro_swarm.protocol.running.record import Record
from dro_swarm.protocol.running.session import Session

Move: TypeAlias = Callable[[], None]


def _same_content(a: Message, b: Message) -> bool:
    return a.phase == b.phase and np.array_equal(a.estimate, b.estimate) and np.array_equal(a.values, b.values)


class LiveSession:
    """A driver calls `announce`, and then makes each `next_move` and announces again, until there is an outcome.

    A move may compute for long, and does not touch the station. A method that only waits for an exchange takes no
    slot, so one that does nothing but flood takes the same steps whatever the radio does.
    """

    def __init__(
        self, session: Session, station: Station, suspects: Collection[int], now: float, patience: float
    ) -> None:
        """The station must have begun this solve. The `suspects` are the agents that the last one lost."""
        self.session, self._station, peers = session, station, station.peers
        timeout = station.intervals.timeout
        gone = [agent for agent in suspects if peers.age(agent, now) >= timeout or peers.entries[agent].state.leaving]
        self._detector = FailureDetector(station, gone, patience)
        self._counted = station.datagrams, station.bytes
        self._sent: Packet | None = None
        self._sent_at, self._message_changed = now, False
        self._endings: dict[int, Packet] = {}  # of members of this attempt that stopped by the method's rule
        self._delivered: dict[int, NeighbourMessage] = {}  # the neighbour messages that the last slot was given
        self._has_followed = False
        self.was_replaced = False  # by a newer solve, before anything had come of it

    def announce(self, now: float) -> None:
        packet, before = self.session.packet, self._sent
        if packet is before:
            return
        if before and before.without != packet.without:
            self._endings, self._delivered, self._has_followed = {}, {}, False
        to_neighbours = not packet.status and not self.session.participant.me.relay.is_awaited
        self._message_changed = not before or not _same_content(before.message, packet.message)
        self._sent, self._sent_at = packet, now
        self._station.send(packet, now, to_neighbours=to_neighbours)

    def next_move(self, now: float, patience: float) -> Move | None:
        """Returns the next move, or None to wait until the station has changes or a beacon interval has passed."""
        station, relay = self._station, self.session.participant.me.relay
        self._count_traffic()
        stages = self._stages()
        if relay.is_open and station.store.exchanges > relay.finished and not self._other_incarnations(stages):
            reports = station.store.reports(relay.finished)
            if reports is not None:
                relay.absorb(Report(place, relay.finished, 0, data) for place, data in enumerate(reports))
                return self._step(now)
        if move := self._membership_move(stages) or self._follow_ending(now):
            return move
        needed = [agent for agent in stages if relay.is_open or agent not in self._endings]
        if lost := self._detector.lost(needed, patience):
            return partial(self.session.lose, lost)
        return self._step(now) if not relay.is_awaited and self._is_slot_due(now) else None

    def _count_traffic(self) -> None:
        (datagrams, size), self._counted = self._counted, (self._station.datagrams, self._station.bytes)
        self.session.participant.count(self._counted[0] - datagrams, self._counted[1] - size)

    def _stages(self) -> dict[int, Stage | None]:
        """Returns the stage of each other member in this solve, where it is known."""
        station = self._station
        entries, solve = station.peers.entries, station.stage.attempt.solve
        others = listed(station.members & ~(1 << station.index))
        return {agent: entries[agent].state.stage_in(solve) if agent in entries else None for agent in others}

    def _other_incarnations(self, stages: dict[int, Stage | None]) -> list[Stage]:
        """Returns the stages whose first exchange had another incarnation of some member than this agent's had."""
        own = self._station.stage
        found = [
            stage for stage in stages.values() if stage and stage.incarnation_hash not in (0, own.incarnation_hash)
        ]
        return [stage for stage in found if own.incarnation_hash and stage.attempt == own.attempt]

    def _membership_move(self, stages: dict[int, Stage | None]) -> Move | None:
        """Returns the move that answers a newer solve, a restart, a loss or an ending, if a link state shows one."""
        session, station, own = self.session, self._station, self._station.stage
        entries, relay = station.peers.entries, session.participant.me.relay
        unseen = [entries[agent].state for agent, stage in stages.items() if not stage and agent in entries]
        if any(state.stage.attempt.solve > own.attempt.solve for state in unseen):
            self.was_replaced = not relay.finished
            return partial(session.end, "peer-lost", "A newer solve took this one's place.", [station.index])
        if restarted := station.restarted & station.members:
            return partial(session.lose, listed(restarted))
        is_overtaken = any(
            stage and stage.attempt == own.attempt and stage.exchanges > relay.finished + relay.is_open
            for stage in stages.values()
        )
        # Either way, the others have gone on with the reports of this agent's earlier incarnation.
        if is_overtaken or any(stage.status for stage in self._other_incarnations(stages)):
            return partial(session.lose, [station.index])
        for agent, stage in stages.items():
            if stage is None or agent in self._endings:
                continue
            blames_most = stage.status == "peer-lost" and 2 * stage.blamed.bit_count() > station.swarm_size
            if blames_most and stage.blamed >> station.index & 1:  # so that agent is the one that was cut off
                return partial(session.lose, [agent])
            if stage.status:
                without, blamed = listed(stage.attempt.without), listed(stage.blamed)
                ending = Packet(agent, 0, session.packet.message, (), 0, stage.exchanges, stage.status, blamed)
                if stage.status not in ABORTS and stage.attempt == own.attempt:
                    self._endings[agent] = ending._replace(without=without)
                return partial(session.receive, ending._replace(without=without))
            if stage.attempt.without & ~own.attempt.without:
                return partial(session.lose, listed(stage.attempt.without))
        return None

    def _follow_ending(self, now: float) -> Move | None:
        """If a member has ended before the open exchange, the method gets one slot in which to end too."""
        me = self.session.participant.me
        ended = [ending for ending in self._endings.values() if ending.exchanges <= me.relay.finished]
        if not ended or not me.relay.is_open:
            return None
        if self._has_followed:
            name = me.names[listed(self._station.members).index(ended[0].sender)]
            message = f"Agent {name} ended as {ended[0].status} before this one's stopping rule held."
            return partial(self.session.end, "limit", message)
        self._has_followed = True
        return partial(self.session.step, ended[:1])

    def _neighbour_messages(self, now: float) -> dict[int, NeighbourMessage]:
        station = self._station
        heard, attempt = station.peers.hears(now), station.stage.attempt
        latest = station.neighbour_messages.latest.items()
        return {sender: each for sender, each in latest if heard >> sender & 1 and each.attempt == attempt}

    def _is_slot_due(self, now: float) -> bool:
        me, messages = self.session.participant.me, self._neighbour_messages(now)
        if me.relay.is_open:  # slots in which nothing changes would only use up max_slots
            return self._message_changed or any(
                sender not in self._delivered or not _same_content(each.message, self._delivered[sender].message)
                for sender, each in messages.items()
            )
        # Waiting for half of the neighbours keeps the swarm in step, without depending on any one of them.
        in_step = sum(each.slot >= me.slot for each in messages.values())
        is_overdue = now - self._sent_at >= self._station.intervals.busy
        return me.swarm_size == 1 or 2 * in_step >= max(len(messages), 1) or is_overdue

    def _step(self, now: float) -> Move:
        self._delivered = self._neighbour_messages(now)
        packets = [Packet(sender, each.slot, each.message) for sender, each in sorted(self._delivered.items())]
        return partial(self.session.step, packets)

    @property
    def lacks_reports_of(self) -> tuple[int, ...]:
        station = self._station
        is_waiting = self.session.participant.me.relay.is_open and station.stage.is_running
        return listed(station.members & ~station.store.acked_reports & ~(1 << station.index)) if is_waiting else ()

    def record(self) -> Record:
        return replace(self.session.record(), pieces_from=sorted(self._station.fragments_from.items()))
