"""How information spreads over a schedule."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from typing import TypeAlias

from dro_swarm.network.schedules import Edge, Links, Periodic

# For each slot of a flood, each sender's duty: a bit for every origin whose news it is the first to bring someone.
Duties: TypeAlias = dict[int, int]


def _reached(neighbours: Callable[[int], tuple[int, ...]]) -> set[int]:
    seen, stack = {0}, [0]
    while stack:
        fresh = set(neighbours(stack.pop())) - seen
        seen |= fresh
        stack += fresh
    return seen


def missing_path(size: int, links: Links) -> Edge | None:
    """(a, b) such that nothing from a can reach b; None if the graph is strongly connected."""
    if deaf := set(range(size)) - _reached(links.listeners):
        return 0, min(deaf)
    if mute := set(range(size)) - _reached(links.senders):
        return min(mute), 0
    return None


def flood(size: int, links: Callable[[int], Links], start: int) -> Iterator[Duties]:
    """Every agent has news in slot `start`. Yields the duties of each slot until all have heard all."""
    known = [1 << agent for agent in range(size)]
    everything = (1 << size) - 1
    for slot in count(start):
        if all(news == everything for news in known):
            return
        before = known.copy()
        duties: Duties = {}
        for sender, receiver in links(slot).edges:
            if news := before[sender] & ~known[receiver]:
                known[receiver] |= news
                duties[sender] = duties.get(sender, 0) | news
        yield duties


def _window(schedule: Periodic, start: int, length: int) -> Links:
    return Links(edge for slot in range(start, start + length) for edge in schedule.links(slot).edges)


def _connects(schedule: Periodic, start: int, length: int) -> bool:
    return missing_path(schedule.size, _window(schedule, start, length)) is None


def _worst_starts(schedule: Periodic) -> list[int]:
    """The slots that follow one with links. To start a slot earlier, in an empty one, is never better."""
    return [start for start in range(schedule.period) if schedule.links(start - 1).edges] or [0]


def window_length(schedule: Periodic) -> int:
    """The least S such that the links of any S slots in a row are strongly connected."""
    length = 1
    for start in _worst_starts(schedule):
        if not _connects(schedule, start, length):
            lengths = range(length + 1, schedule.period)
            length += 1 + bisect_left(lengths, True, key=partial(_connects, schedule, start))
    return length


def diameter(schedule: Periodic, length: int) -> int:
    """The largest diameter of the links of `length` slots in a row."""

    def of(links: Links) -> int:
        return sum(1 for _ in flood(schedule.size, lambda _: links, 0))

    starts = [0] if length == schedule.period else _worst_starts(schedule)
    return max(of(_window(schedule, start, length)) for start in starts)


def longest_flood(schedule: Periodic) -> int:
    return max(sum(1 for _ in flood(schedule.size, schedule.links, start)) for start in _worst_starts(schedule))
