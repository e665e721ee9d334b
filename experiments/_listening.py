"""Hears every message of a simulated run. The trace in a result is thinned, and has no dual variables."""

from dataclasses import replace

import numpy as np

import dro_swarm


def simulate_and_listen(scenario, phase, messages=None):
    """The result, and the estimates and the other values sent in `phase`: by iteration, then agent, then element.

    The run is cut short once each agent has sent `messages` of them.
    """
    method, heard = scenario.method, [[] for _ in scenario.names]

    def overheard(me, options):
        protocol, inbox = method.run(me, options), None
        while True:
            try:
                message = protocol.send(inbox)
            except StopIteration as end:
                return end.value
            if message.phase == phase:
                heard[me.index].append(np.append(message.estimate, message.values))
                if len(heard[me.index]) == messages:
                    return dro_swarm.Outcome("limit", "The experiment has heard enough.", message.estimate)
            inbox = yield message

    scenario.method = replace(method, run=overheard)
    result = dro_swarm.simulate(scenario)
    scenario.method = method
    said = np.swapaxes(heard, 0, 1)
    return result, said[:, :, : scenario.space.size], said[:, :, scenario.space.size :]
