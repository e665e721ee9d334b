"""A live network beside the scheduled mode on the same links: hosts in network namespaces, over real UDP.

The agents stay up and solve by `bundle`, again and again from the last answer. A solve lasts from the request on one
host to the answer on the last. Its bytes are all that the hosts send meanwhile, with DDS's own and every header.
"""

import json
import statistics
import subprocess
import sys
import time
from itertools import pairwise
from pathlib import Path

import cvxpy as cp
import numpy as np
from measuring import checked, table
from support.hosts import NoHosts, both_ways, made_hosts

CASES = (("complete", 0, 7), ("line", 20, 3))  # the graph, the per cent of packets dropped, and the solves
SETTLING = 1.0  # seconds between solves, in which the end of one is passed on
IDLE = 4.0
START_UP = 15.0  # seconds in which DDS announces a new node more often


def targets(size):
    return np.random.default_rng(size).uniform(-1, 3, (size, 2)).tolist()


def optimum(size):
    """At its worst y, each constraint is a disc."""
    x = cp.Variable(2)
    discs = [cp.norm(x - [1.5 * (i / size - 0.5), 0]) <= 1 for i in range(size)]
    return cp.Problem(cp.Minimize(sum(cp.sum_squares(x - q) for q in targets(size))), discs).solve(cp.CLARABEL)


def keys(size, network):
    return {
        "variables": {"x": {"lower": [-2, -1], "upper": [2, 1]}},
        "each_agent": {
            "cost": "sumsq(x - q)",
            "uncertain": {"y": [-1, 1]},
            "constraints": ["(x[0] - 1.5 * (i/m - 0.5))**2 + 2*y*x[1] - y**2 <= 1"],
        },
        "agents": [{"parameters": {"q": target}} for target in targets(size)],
        "network": network | {"timeout": 90},
    }


def solve(hosts, agents, cost):
    sent, asked_at = hosts.bytes_sent(), time.time()
    print(file=agents[0].stdin, flush=True)
    endings = [checked(json.loads(agent.stdout.readline()), cost) for agent in agents]
    figures = max(ending["ended_at"] for ending in endings) - asked_at, hosts.bytes_sent() - sent
    time.sleep(SETTLING)
    return figures


def measure(size, graph, loss, solves, live):
    """Median seconds and bytes of a solve, and the bytes that a host sends in a second between solves."""
    scenario = json.dumps(keys(size, {"live": True} if live else {"graph": graph}))
    cost = optimum(size)
    with made_hosts(size) as hosts:
        hosts.link(hosts.all_links if graph == "complete" else both_ways(pairwise(range(size))), loss)
        script = Path(__file__).with_name("live_host.py")
        agents = [
            hosts.start(index, sys.executable, script, scenario, f"agent{index}", stdin=subprocess.PIPE)
            for index in range(size)
        ]
        for agent in agents:
            agent.stdout.readline()
        quiet_from = time.monotonic() + START_UP * live
        solve(hosts, agents, cost)  # this one includes discovery
        seconds, sent = zip(*(solve(hosts, agents, cost) for _ in range(solves)), strict=True)
        time.sleep(max(quiet_from - time.monotonic(), SETTLING))
        before = hosts.bytes_sent()
        time.sleep(IDLE)
        return statistics.median(seconds), statistics.median(sent), (hosts.bytes_sent() - before) / IDLE / size


def main():
    rows = []
    for size in (6, 20):
        for graph, loss, solves in CASES:
            scheduled, live = (measure(size, graph, loss, solves, live) for live in (False, True))
            for mode, (seconds, sent, idle) in (("scheduled", scheduled), ("live", live)):
                rows.append(
                    [size, graph, f"{loss}%", mode, f"{seconds:.3f}", f"{sent / 1e3:,.0f}", f"{idle / 1e3:.1f}"]
                )
    table(["Hosts", "Links", "Dropped", "Mode", "Seconds", "kB on the air", "Idle kB/s a host"], rows)


if __name__ == "__main__":
    try:
        main()
    except NoHosts as reason:
        print(f"Live network: not measured: {reason}")
