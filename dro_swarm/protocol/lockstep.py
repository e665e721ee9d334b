"""Building blocks for methods whose agents are all at the same line in every slot. They need a reliable network."""

import numpy as np

from dro_swarm.network.weights import doubly_stochastic
from dro_swarm.problem.arrays import Array
from dro_swarm.protocol.agent import Agent
from dro_swarm.protocol.messages import Inbox, Message, Outcome, Protocol

_HUGE = 1e300


def gather_in_step(me: Agent, data: Array, saying: Message) -> Protocol[list[Array]]:
    """Like `Agent.gather`, but all finish in the same slot. NaN travels as a huge number, which passes no test."""
    end = me.slot + me.network.flood_slots
    everyones = yield from me.gather(np.nan_to_num(data, nan=_HUGE, posinf=_HUGE, neginf=-_HUGE), saying)
    while me.slot < end:
        yield saying
    return everyones


def agree_on_max(me: Agent, values: Array, x: Array, phase: str) -> Protocol[Array]:
    """Max-consensus: the largest of all agents' values, element by element."""
    for _ in range(me.network.flood_slots):
        inbox = yield Message(x, phase, me.iteration, values)
        for heard in inbox.values():
            values = np.maximum(values, heard.values)
    return values


def disagreement(me: Agent, said: Message, inbox: Inbox) -> tuple[Array, Array]:
    """By how much the estimate and values said in the last slot exceed their doubly stochastic averages.

    Over all agents each of the two sums to zero.
    """
    links = me.network.links(me.slot - 1)
    weights = doubly_stochastic(links)
    assert weights is not None
    estimate, values = np.zeros(len(said.estimate)), np.zeros(len(said.values))
    for sender in links.senders(me.index):
        weight, heard = weights[sender, me.index], inbox[sender]
        estimate += weight * (said.estimate - heard.estimate)
        if len(values):
            values += weight * (said.values - heard.values)
    return estimate, values


def empty_sets(me: Agent, empty: bool) -> Protocol[Outcome | None]:
    """Tells all whether any agent's own constraints admit no point. If so, this is how every agent ends."""
    flag = np.array([me.index + 1.0 if empty else 0.0])
    blamed = int((yield from agree_on_max(me, flag, me.problem.start, "start"))[0])
    if not blamed:
        return None
    message = f"Agent {me.names[blamed - 1]} found no point that meets its constraints; bundle can prove there is none."
    return Outcome("limit", message, me.problem.start)
