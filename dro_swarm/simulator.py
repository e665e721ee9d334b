"""Runs every agent in one process, slot by slot."""

import time

from dro_swarm.audit import swarm_result
from dro_swarm.progress import INTERVAL, Glimpse, Watcher
from dro_swarm.protocol.agent import CommonWork
from dro_swarm.protocol.messages import Packet
from dro_swarm.protocol.participant import Participant
from dro_swarm.result import Result
from dro_swarm.scenario.scenario import Scenario


def simulate(scenario: Scenario, *, watch: Watcher | None = None) -> Result:
    """Solves with the same agent code as the ROS nodes. Ctrl-C ends it with the status `interrupted`."""
    common = CommonWork()
    swarm = [scenario.participant(index, common) for index in range(len(scenario.names))]
    crashes = {
        index: fault.crash_at_slot for index, fault in scenario.faults.items() if fault.crash_at_slot is not None
    }
    crashed: set[int] = set()
    started = time.perf_counter()
    try:
        _run(swarm, crashes, crashed, watch)
    except KeyboardInterrupt:
        for participant in swarm:
            if participant.outcome is None:
                participant.cut_short("interrupted", "The run was interrupted.")
    seconds = time.perf_counter() - started
    records = [participant.record() for index, participant in enumerate(swarm) if index not in crashed]
    return swarm_result(scenario, records, seconds, [participant.me.auditor for participant in swarm])


def _run(swarm: list[Participant], crashes: dict[int, int], crashed: set[int], watch: Watcher | None) -> None:
    for participant in swarm:
        participant.start()
    running, next_glimpse = swarm, 0.0
    while running := [participant for participant in running if participant.outcome is None]:
        if crashes:
            crashed |= {each.me.index for each in running if each.me.slot >= crashes.get(each.me.index, float("inf"))}
            running = [participant for participant in running if participant.me.index not in crashed]
        packets: list[Packet] = [participant.packet for participant in swarm]
        for participant in running:
            senders = participant.senders()
            if crashed and (silent := [sender for sender in senders if sender in crashed]):
                participant.lose(silent)
            else:
                participant.step([packets[sender] for sender in senders])
        if watch and time.monotonic() >= next_glimpse:
            watch({index: Glimpse.of(participant) for index, participant in enumerate(swarm)})
            next_glimpse = time.monotonic() + INTERVAL
