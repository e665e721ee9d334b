"""A live network on six hosts of their own, over real UDP, with links of which the scenario says nothing."""

import random
import signal
import sys
import time
from itertools import pairwise

import pytest
import yaml
from support.hosts import both_ways, ends_of
from support.live_problems import many_variables
from support.ros_nodes import hosts, wait_for  # noqa: F401

import dro_swarm

# ruff: noqa: F811
ORDER = [3, 0, 5, 1, 4, 2]
LINE = list(pairwise(ORDER))
RING = [*LINE, (ORDER[-1], ORDER[0])]
LIVE = {"method": "bundle", "network": "{live: true}"}
LOSS = 20
AGENT_NODE = "import sys; from dro_swarm.ros.agent.executable import main; sys.exit(main())"
ASK = """
import rclpy, sys
from std_srvs.srv import Trigger
rclpy.init()
node = rclpy.create_node("asker")
client = node.create_client(Trigger, sys.argv[1])
client.wait_for_service()
rclpy.spin_until_future_complete(node, client.call_async(Trigger.Request()), timeout_sec=5)
"""


def ends_on(hosts, folder, scenario="six-agents", overrides=LIVE):
    return ends_of([hosts.start_agent(index, scenario, overrides, folder / f"{index}.log") for index in range(6)])


def assert_solved_as_on_a_schedule(results, scenario="six-agents"):
    expected = dro_swarm.simulate(dro_swarm.load(scenario, {"network": {"graph": "ring"}}, method="bundle"))
    assert [(each["status"], each["x"]) for each in results] == [("solved", expected.x)] * 6
    print("seconds:", max(each["seconds"] for each in results))


def test_on_a_line_in_an_unknown_order(hosts, tmp_path):
    hosts.link(both_ways(LINE), LOSS)
    assert_solved_as_on_a_schedule(ends_on(hosts, tmp_path))


@pytest.mark.slow
def test_with_reports_that_outgrow_a_datagram(hosts, tmp_path):
    path = tmp_path / "wide.yaml"
    path.write_text(yaml.safe_dump(many_variables(20)))
    hosts.link(both_ways(LINE), LOSS)
    assert_solved_as_on_a_schedule(ends_on(hosts, tmp_path, path), path)


def random_pairs(second):
    order = random.Random(second).sample(range(6), 6)
    return both_ways(zip(order[::2], order[1::2], strict=True))


@pytest.mark.slow
@pytest.mark.parametrize(
    "links", [lambda second: both_ways(LINE[second % 2 :: 2]), random_pairs], ids=["turns", "pairs"]
)
def test_on_links_that_are_never_connected_at_once(hosts, tmp_path, links):
    hosts.keep_switching(links, LOSS)
    assert_solved_as_on_a_schedule(ends_on(hosts, tmp_path))


@pytest.mark.slow
def test_halves_that_never_meet_end_as_peer_lost(hosts, tmp_path):
    hosts.link([(one, other) for one, other in hosts.all_links if one // 3 == other // 3], LOSS)
    results = ends_on(hosts, tmp_path, overrides=LIVE | {"network.timeout": 10, "on_peer_loss": "continue"})
    first, second = [f"agent{index}" for index in range(3)], [f"agent{index}" for index in range(3, 6)]
    assert [(each["status"], each["lost"]) for each in results] == [("peer-lost", second)] * 3 + [
        ("peer-lost", first)
    ] * 3


@pytest.mark.slow
def test_a_solve_is_asked_for_on_a_ring_that_has_long_been_one_way(hosts, tmp_path):
    hosts.pin_neighbours()
    hosts.link(both_ways(RING), LOSS)
    logs, nodes = [tmp_path / f"{index}.log" for index in range(6)], []
    for index, log in enumerate(logs):
        settings = ["scenario:=six-agents", "method:=bundle", "solve_on_start:=false"]
        settings.append("set:=network.slots=null network.live=true")
        words = ["--ros-args", "-r", f"__ns:=/agent{index}", *(word for each in settings for word in ("-p", each))]
        with log.open("w") as file:
            nodes.append(hosts.start(index, sys.executable, "-c", AGENT_NODE, *words, stderr=file))

    def solve(number):
        began = time.monotonic()
        hosts.start(0, sys.executable, "-c", ASK, "/agent0/solve")
        wait_for(lambda: all(f"solve {number}: " in log.read_text() for log in logs), f"solve {number}")
        print("seconds:", time.monotonic() - began)
        (ending,) = {log.read_text().split(f"solve {number}: ")[1].splitlines()[0] for log in logs}
        assert ending.startswith("solved")

    solve(1)
    time.sleep(10)  # a solve needs only a line, and every link of the ring must have met
    hosts.link(RING, LOSS)
    time.sleep(60)
    solve(2)
    for node in nodes:
        node.send_signal(signal.SIGINT)
    assert [node.wait(30) for node in nodes] == [0] * 6
