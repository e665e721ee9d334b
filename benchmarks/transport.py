"""The slot rate of DPG on six nodes, against six bare rclpy processes on the same graph."""

import json
import secrets
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from measuring import REPEATS, require, solve

import dro_swarm
from dro_swarm.ros.transport.dds_profiles import local_environment

SLOTS = 10_000


def bare_rate():
    network = dro_swarm.load("six-agents").network
    slots = [list(network.links(slot).edges) for slot in range(network.schedule.period)]
    script, namespace = Path(__file__).with_name("bare_nodes.py"), f"bare_{secrets.token_hex(3)}"
    with ExitStack() as stack:
        environment = local_environment(Path(stack.enter_context(tempfile.TemporaryDirectory())), 6)
        options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "env": environment, "start_new_session": True}
        orders = [json.dumps([index, namespace, SLOTS, 10, slots]) for index in range(6)]  # DPG sends ten numbers
        nodes = [stack.enter_context(subprocess.Popen([sys.executable, script, each], **options)) for each in orders]
        return min(float(node.stdout.readline()) for node in nodes)


def dpg_rate():
    result = solve("run", "six-agents", "--set", f"method.max_slots={SLOTS}")
    require(result["status"] == "limit", f"DPG ended as {result['status']}: {result['message']}")
    return result["slots"] / result["seconds"]


def main():
    # In pairs, as the machine's speed drifts.
    pairs = sorted([(dpg_rate(), bare_rate()) for _ in range(REPEATS)], key=lambda pair: pair[0] / pair[1])
    ours, bare = pairs[REPEATS // 2]
    ratios = ", ".join(f"{one / other:.2f}" for one, other in pairs)
    print(f"Transport: DPG {ours:.0f} slots/s, bare {bare:.0f}, ratios {ratios}")


if __name__ == "__main__":
    main()
