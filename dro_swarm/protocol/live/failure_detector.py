"""Decides by timeouts when a peer is lost, and when an agent that has ended no longer needs to wait for its peers."""

import math
from collections.abc import Collection

from dro_swarm.protocol.live.settings import LINGER_SECONDS, SUSPECT_SECONDS, SUSPICION, UNCONFIRMED_LINGER_SECONDS
from dro_swarm.protocol.live.station import Station


class FailureDetector:
    """A detector serves one solve. Its clock, `patience`, stands still while a simulator's clock is paused."""

    def __init__(self, station: Station, suspects: Collection[int], patience: float) -> None:
        """The `suspects` are the agents that the last solve lost, and that have not come back."""
        self._station, self._suspects, self._began = station, set(suspects), patience
        self._seen = {agent: entry.advertisement.sequence_number for agent, entry in station.peers.entries.items()}
        self._heard_at: dict[int, float] = {}
        self._last_discovery_at = patience

    def lost(self, agents: Collection[int], patience: float) -> list[int]:
        timeout = self._station.intervals.timeout
        self._note_signs_of_life(patience)
        silences, brief = (
            {agent: patience - self._silent_since(agent) for agent in agents},
            min(timeout, SUSPECT_SECONDS),
        )
        lost = [agent for agent in agents if silences[agent] > (brief if agent in self._suspects else timeout)]
        # An agent that is cut off hears its peers fall silent one by one. If it dropped them so, and were still heard,
        # the others would drop them too. So it waits until it can tell whether the rest are a majority.
        undecided = any(seconds > SUSPICION * timeout for agent, seconds in silences.items() if agent not in lost)
        return [] if undecided and max(silences.values()) <= (1 + SUSPICION) * timeout else lost

    def _silent_since(self, agent: int) -> float:
        """The timeout for a peer that has never been heard starts again each time that another peer is discovered."""
        is_undiscovered = agent not in self._seen and agent not in self._suspects
        return self._last_discovery_at if is_undiscovered else self._heard_at.get(agent, self._began)

    def _note_signs_of_life(self, patience: float) -> None:
        station = self._station
        solve, is_early = station.stage.attempt.solve, patience - self._began < station.intervals.timeout
        for agent, (advertisement, state, _) in station.peers.entries.items():
            if agent not in self._seen:
                self._last_discovery_at = patience
            if advertisement.sequence_number != self._seen.get(agent):
                self._seen[agent] = advertisement.sequence_number
                # A peer that lives but never joins, for want of a clock say, must not hold this one for ever.
                has_joined = state.stage.is_running or state.stage.attempt.solve >= solve
                if has_joined or (is_early and not state.leaving):
                    self._heard_at[agent] = patience
                    self._suspects.discard(agent)


class Linger:
    """An agent that is about to exit lingers, so that its peers can still get its reports and its ending."""

    def __init__(self, station: Station, now: float) -> None:
        self._station, self._began, self._all_ended_at = station, now, math.inf
        station.leave(now)

    def is_over(self, now: float) -> bool:
        station = self._station
        if now - self._began >= station.intervals.timeout:
            return True
        if station.unended(now):
            return False
        self._all_ended_at = min(self._all_ended_at, now)
        solve, states = station.stage.attempt.solve, station.live_members(now).values()
        all_know = all(state and (state.settled or state.stage.attempt.solve > solve) for state in states)
        return now - self._all_ended_at >= (LINGER_SECONDS if all_know else UNCONFIRMED_LINGER_SECONDS)
