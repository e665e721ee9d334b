"""Chooses the fragments of reports that a station sends, and limits their rate with a token bucket.

A new fragment is forwarded if some listener was out of range of all who have sent it. A fragment is retransmitted if a
listener's link state shows that it was missed. Over a one-way link no acknowledgement comes in time, so each beacon
also retransmits a few unacknowledged fragments blindly, at random, as a fixed order could fall in step with the links.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from random import Random

from dro_swarm.protocol.live.database import Entry, LinkStateDatabase
from dro_swarm.protocol.live.fragments import FragmentStore, Stored
from dro_swarm.protocol.live.records import Attempt, Fragment, LinkState, listed
from dro_swarm.protocol.live.settings import BLIND_RETRANSMIT_BEACONS, MAX_BURST, MIN_BURST, SEND_RATE
from dro_swarm.protocol.live.wire import FRAGMENT_BYTES


class SendQueue:
    def __init__(
        self, index: int, peers: LinkStateDatabase, stores: Mapping[Attempt, FragmentStore], busy: float, random: Random
    ) -> None:
        """The station owns and updates `peers` and `stores`. It sends a beacon every `busy` seconds in a solve."""
        self._index, self._peers, self._stores, self._beacon_seconds, self._random = index, peers, stores, busy, random
        self._to_forward: list[Stored] = []
        self._queue: dict[Stored, None] = {}  # an ordered set, so it is no longer than the stores
        self._tokens, self._refilled_at = float(MAX_BURST), -math.inf

    def add(self, stored: Stored) -> None:
        self._queue[stored] = None

    def note_arrival(self, stored: Stored, sender: int, now: float, is_new: bool) -> None:
        listeners = self._peers.listeners
        reached = listeners[sender] | 1 << sender
        stored.covered |= reached
        if not listeners[self._index] & ~reached:  # that sender has done this station's work
            stored.sent_at = now
            self._queue.pop(stored, None)
        if is_new:
            stored.covered |= 1 << stored.fragment.origin
            if listeners[self._index] & ~stored.covered:
                self._to_forward.append(stored)

    def _unacked_by(self, state: LinkState) -> Iterable[Stored]:
        store = self._stores.get(state.stage.attempt)
        return store.unacked_by(state) if store and not state.stage.status else ()

    def missed_by(self, peer: Entry) -> Iterator[Stored]:
        """Yields what a listener has missed. A link state that crossed a fragment in flight shows no loss."""
        if peer.state.hears >> self._index & 1:
            before = peer.received_at - self._beacon_seconds / 2
            unacked = self._unacked_by(peer.state)
            yield from (stored for stored in unacked if stored.sent_at < before and stored not in self._queue)

    def queue_retransmissions(self, now: float) -> None:
        blind: dict[Stored, None] = {}
        long_ago = now - BLIND_RETRANSMIT_BEACONS * self._beacon_seconds
        for peer in self._peers.entries.values():
            self._queue |= dict.fromkeys(self.missed_by(peer))
            if peer.state.has_heard >> self._index & 1:
                blind |= dict.fromkeys(each for each in self._unacked_by(peer.state) if each.received_at < long_ago)
        room = FRAGMENT_BYTES
        for stored in self._random.sample(list(blind), len(blind)):
            if (room := room - len(stored.fragment.data)) < 0:
                break
            self.add(stored)

    def drop_evicted(self) -> None:
        stores = ((stored, self._stores.get(stored.fragment.attempt)) for stored in self._queue)
        self._queue = {stored: None for stored, store in stores if store and store.find(stored.fragment)}

    @property
    def due(self) -> float:
        if self._to_forward:
            return -math.inf
        wanted = min(len(self._queue), MIN_BURST)
        return self._refilled_at + (wanted - self._tokens) / SEND_RATE if wanted else math.inf

    def take(self, now: float) -> list[Fragment]:
        listeners = self._peers.listeners[self._index]
        for stored in self._to_forward:
            if any(self._may_lack(listener, stored.fragment) for listener in listed(listeners & ~stored.covered)):
                self.add(stored)
        self._to_forward = []
        self._tokens = min(self._tokens + (now - self._refilled_at) * SEND_RATE, MAX_BURST)
        taken = list(islice(self._queue, round(max(self._tokens, 0))))
        self._tokens, self._refilled_at = self._tokens - len(taken), now
        for stored in taken:
            del self._queue[stored]
            stored.sent_at = now
        return [stored.fragment for stored in taken]

    def _may_lack(self, listener: int, fragment: Fragment) -> bool:
        state, origin = self._peers.entries[listener].state, fragment.origin
        stage = state.stage
        if stage.attempt != fragment.attempt:
            return stage.attempt.solve <= fragment.attempt.solve and not fragment.attempt.without >> listener & 1
        acked = state.acked_reports >> origin & 1 or state.acked_fragments.get(origin, 0) >> fragment.number & 1
        return not stage.status and (stage.exchanges, acked) <= (fragment.round, False)
