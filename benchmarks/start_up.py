"""`run rendezvous-30`, against thirty bare rclpy processes that start, hear a neighbour and end."""

import secrets
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from measuring import checked, solve, stored

from dro_swarm.ros.transport.dds_profiles import local_environment
from dro_swarm.threads import use_one_thread

AGENTS, PAIRS = 30, 3
BARE = """
import sys, rclpy
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Empty
own, neighbour = sys.argv[1:]
rclpy.init()
node = rclpy.create_node("bare", namespace=own, start_parameter_services=False, enable_rosout=False)
latched, heard = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL), []
node.create_publisher(Empty, "state", latched).publish(Empty())
node.create_subscription(Empty, f"{neighbour}/state", heard.append, latched)
while not heard:
    rclpy.spin_once(node)
print(flush=True)
sys.stdin.read()
rclpy.shutdown()
"""


def bare_seconds():
    names = [f"/bare_{secrets.token_hex(3)}_{index}" for index in range(AGENTS)]
    with ExitStack() as stack:
        environment = local_environment(Path(stack.enter_context(tempfile.TemporaryDirectory())), AGENTS)
        use_one_thread(environment)
        options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "env": environment}
        started = time.perf_counter()
        commands = [[sys.executable, "-c", BARE, own, names[index - 1]] for index, own in enumerate(names)]
        nodes = [stack.enter_context(subprocess.Popen(command, **options)) for command in commands]
        assert all(node.stdout.readline() for node in nodes)
        for node in nodes:
            node.stdin.close()
        assert not any(node.wait() for node in nodes)
        return time.perf_counter() - started


def run_seconds():
    result = checked(solve("run", "rendezvous-30"), stored("hard/rendezvous-30")["cost"])
    assert len({agent["pid"] for agent in result["agents"]}) == AGENTS
    return result["wall"]


def main():
    # In pairs, as the machine's speed drifts.
    pairs = sorted([(run_seconds(), bare_seconds()) for _ in range(PAIRS)], key=lambda pair: pair[0] / pair[1])
    ours, bare = pairs[PAIRS // 2]
    ratios = ", ".join(f"{one / other:.2f}" for one, other in pairs)
    print(f"Thirty processes: run {ours:.1f} s, bare {bare:.1f} s, ratios {ratios}")


if __name__ == "__main__":
    main()
