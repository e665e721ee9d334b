"""Counts the work of reading a problem, as many small expressions can cost as much as one huge one."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from dro_swarm import limits
from dro_swarm.errors import ScenarioError, quote

KNOWN = 1 / 20  # an operation on a known number, beside one on a symbol
FUNCTION = 20  # one scalar cost, constraint or coupled term


@dataclass
class _Budget:
    left: float
    limit: str


_current: ContextVar[_Budget | None] = ContextVar("budget", default=None)


@contextmanager
def budget(swarm_size: int = 1) -> Iterator[None]:
    """One agent's allowance for all that is evaluated inside. An outer one stays in force."""
    if _current.get() is not None:
        yield
        return
    allowed = min(limits.OPERATIONS, limits.SWARM_OPERATIONS // swarm_size)
    whose = "" if allowed == limits.OPERATIONS else f" for each of {swarm_size:,} agents"
    token = _current.set(_Budget(allowed, f"{allowed:,} operations{whose}"))
    try:
        yield
    finally:
        _current.reset(token)


def spend(operations: float, text: str) -> None:
    """Call it before the work is done."""
    if (current := _current.get()) is not None:
        current.left -= operations
        if current.left < 0:
            raise ScenarioError(f"at {quote(text)}, the problem goes over the limit of {current.limit}")
