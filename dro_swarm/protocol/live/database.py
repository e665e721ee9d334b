"""The link-state database, as in link-state routing: each agent's newest link state, and so who hears whom."""

import math
from typing import NamedTuple

from dro_swarm.protocol.live import settings
from dro_swarm.protocol.live.records import Advertisement, Agents, LinkState, bits, listed


class Intervals(NamedTuple):
    busy: float  # seconds between beacons during a solve
    idle: float  # seconds between beacons otherwise
    timeout: float  # seconds of silence after which a peer is lost


class Entry(NamedTuple):
    advertisement: Advertisement
    state: LinkState
    received_at: float


class LinkStateDatabase:
    def __init__(self, index: int, swarm_size: int, intervals: Intervals) -> None:
        self._index, self._everyone = index, (1 << swarm_size) - 1
        self._busy_hold_time = max(settings.MIN_HOLD_SECONDS, settings.BUSY_MISSES * intervals.busy)
        self._idle_hold_time = settings.IDLE_MISSES * intervals.idle
        self._heard_directly_at: dict[int, float] = {}
        self.entries: dict[int, Entry] = {}  # by origin, whichever path brought them
        self.listeners: list[Agents] = [0] * swarm_size  # for each agent, those that say that they hear it
        self.has_heard: Agents = 0

    def is_newer(self, advertisement: Advertisement) -> bool:
        known = self.entries.get(advertisement.origin)
        return known is None or advertisement.sequence_number > known.advertisement.sequence_number

    def install(self, entry: Entry) -> LinkState | None:
        """Stores an entry, and returns the link state that it replaces."""
        origin = entry.advertisement.origin
        before, self.entries[origin] = self.state_of(origin), entry
        for sender in listed(entry.state.hears ^ (before.hears if before else 0)):
            self.listeners[sender] ^= 1 << origin
        return before

    def state_of(self, agent: int) -> LinkState | None:
        return self.entries[agent].state if agent in self.entries else None

    def note_heard(self, sender: int, now: float) -> bool:
        """Notes a datagram from a neighbour, and returns whether that link has just come up."""
        before, self._heard_directly_at[sender] = self._heard_directly_at.get(sender, -math.inf), now
        self.has_heard |= 1 << sender
        return not self._is_fresh(sender, now - before)

    def _is_fresh(self, agent: int, age: float) -> bool:
        is_idle = agent in self.entries and self.entries[agent].state.idle
        return age < (self._idle_hold_time if is_idle else self._busy_hold_time)

    def hears(self, now: float) -> Agents:
        return bits(sender for sender, at in self._heard_directly_at.items() if self._is_fresh(sender, now - at))

    def age(self, agent: int, now: float) -> float:
        return now - self.entries[agent].received_at if agent in self.entries else math.inf

    def stale(self, now: float) -> Agents:
        """Returns the peers whose link state is missing, or older than the hold time."""
        fresh = bits(agent for agent, entry in self.entries.items() if self._is_fresh(agent, now - entry.received_at))
        return self._everyone & ~fresh & ~(1 << self._index)

    def to_relay(self, now: float) -> list[Advertisement]:
        """Returns all advertisements but those of agents that everyone is known to hear directly.

        An agent that an attempt leaves out relays none of that attempt's reports. If it relayed the members' signs of
        life, those that only it links would wait for each other for ever.
        """
        all_fresh, me = not self.stale(now), 1 << self._index
        return [
            advertisement
            for origin, (advertisement, state, _) in self.entries.items()
            if not (all_fresh and self.listeners[origin] | me | 1 << origin == self._everyone)
            and not (state.stage.is_running and state.stage.attempt.without & me)
        ]
