"""One host of the benchmark `live_network.py`: an agent that solves when a line comes in, and prints each ending."""

import json
import os
import sys
import threading
import time

from rclpy.parameter import Parameter

import dro_swarm
from dro_swarm.ros import AgentNode
from dro_swarm.ros.common.process import ros_process
from dro_swarm.ros.transport.dds_profiles import expect_lost_packets, live_environment


def main(keys, name):
    scenario = dro_swarm.Scenario(**json.loads(keys))
    if scenario.network.live:
        os.environ.update(live_environment(os.environ))
    expect_lost_packets()

    def tell(result):
        ended_at = time.time()
        print(json.dumps(result.to_dict() | {"ended_at": ended_at}), flush=True)

    def take_requests():
        for _ in sys.stdin:
            node.solve()
        process.stopping.set()

    with ros_process([]) as process:
        waits = [Parameter("solve_on_start", value=False)]
        node = process.add(AgentNode(scenario, name, on_result=tell, namespace=f"/{name}", parameter_overrides=waits))
        threading.Thread(target=take_requests, daemon=True).start()
        print("up", flush=True)
        process.spin(lambda: False)


if __name__ == "__main__":
    main(*sys.argv[1:])
