"""What travels on a live network. Agents go by their listed indices, and a set of agents is a bit mask."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

Agents: TypeAlias = int


def bits(agents: Iterable[int]) -> Agents:
    return sum(1 << agent for agent in set(agents))


def listed(agents: Agents) -> tuple[int, ...]:
    found = []
    while agents:
        lowest = agents & -agents
        found.append(lowest.bit_length() - 1)
        agents ^= lowest
    return tuple(found)


class Attempt(NamedTuple):
    solve: int = 0
    without: Agents = 0  # the lost agents; each loss starts a new attempt at the same solve


class Stage(NamedTuple):
    """A stage says how far an agent has come in one solve."""

    attempt: Attempt = Attempt()
    exchanges: int = 0  # the number that are complete
    incarnation_hash: int = 0  # of the members' incarnations in the first exchange, or 0 until that is complete
    status: str = ""  # empty until the solve has ended
    blamed: Agents = 0

    @property
    def is_running(self) -> bool:
        return self.attempt.solve > 0 and not self.status


class LinkState(NamedTuple):
    """A link state is all that an agent tells the swarm of itself. Each new one is also a sign of life."""

    incarnation: int
    stage: Stage
    earlier: Stage  # how the agent's previous solve ended
    hears: Agents  # those that it hears directly now
    has_heard: Agents  # those that it has ever heard directly
    acked_reports: Agents  # those whose reports of the open exchange it has in full
    acked_fragments: Mapping[int, int]  # for each other origin, a bit mask of the fragments that it has
    idle: bool  # it sends beacons at the idle rate
    settled: bool  # it knows that all members have ended this solve
    leaving: bool  # its node is about to exit

    def stage_in(self, solve: int) -> Stage | None:
        return next((stage for stage in (self.stage, self.earlier) if stage.attempt.solve == solve), None)


class Advertisement(NamedTuple):
    """An advertisement is a packed link state. Most that arrive are duplicates, and are never unpacked."""

    origin: int
    sequence_number: int
    packed: bytes


class Fragment(NamedTuple):
    """A fragment is part of a report, which is relayed, or of a neighbour message, which is not."""

    is_neighbour_message: bool
    attempt: Attempt
    round: int  # the exchange of a report, or the slot of a neighbour message
    origin: int
    incarnation: int
    number: int
    total: int
    data: bytes


class Datagram(NamedTuple):
    sender: int
    advertisements: list[Advertisement]
    fragments: list[Fragment]
    size: int
