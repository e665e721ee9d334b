"""One host of the benchmark `live_network.py`: an agent that solves when a line comes in, and prints each ending."""

import json
import sys
import threading
import time

from rclpy.parameter import Parameter

import dro_swarm
from dro_swarm.ros import AgentNode
from dro_swarm.ros.common.process import ros_process
from dro_swarm.ros.transport.restarting import own_profile


def main(keys, name):
    scenario = dro_swarm.Scenario(**json.loads(keys))

    def tell(result):
        ended_at = time.time()
        print(json.dumps(result.to_dict() | {"ended_at": ended_at}), flush=True)

    def take_requests():
        for _ in sys.stdin:
            node.solve()
        process.stopping.set()

    with own_profile(scenario.network.live), ros_process([]) as process:
        waits = [Parameter("solve_on_start", value=False)]
        node = process.add(AgentNode(scenario, name, on_result=tell, namespace=f"/{name}", parameter_overrides=waits))
        threading.Thread(target=take_requests, daemon=True).start()
        print("up", flush=True)
        process.spin(lambda: False)


if __name__ == "__main__":
    main(*sys.argv[1:])
