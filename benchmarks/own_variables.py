"""`interior-point` in `simulate`: the cases with own variables beside cvxpy, and the public programs."""

import json
import math
import statistics
import tempfile
import time
from collections import Counter

from cases import large
from measuring import CASES, by_cvxpy, checked, require, solve, table
from support import PUBLISHED

import dro_swarm
from dro_swarm.protocol.running.session import Session


def by_agent(path):
    """The seconds of CPU that reading and solving a case take, and the slowest agent's share of the solve."""
    seconds, step, start = Counter(), Session.step, Session.start

    def timed(call):
        def wrapped(session, *given):
            started = time.process_time()
            call(session, *given)
            seconds[session.index] += time.process_time() - started

        return wrapped

    started = time.process_time()
    dro_swarm.simulate(dro_swarm.load(path))
    whole, Session.step, Session.start = time.process_time() - started, timed(step), timed(start)
    dro_swarm.simulate(dro_swarm.load(path))
    Session.step, Session.start = step, start
    return whole, max(seconds.values()) / seconds.total()


def measured(path):
    (optimum, central, clarabel), result = by_cvxpy(path), solve("simulate", path)
    if optimum < math.inf:
        checked(result, optimum)
    else:
        require(result["status"] == "infeasible", f"{path.stem} ended as {result['status']}")
    traffic = result["bytes"] / len(result["agents"]) / result["iterations"] / 1e3
    return result | {"name": f"`{path.stem}`", "traffic": f"{traffic:.1f}", "cvxpy": central, "clarabel": clarabel}


def programs():
    folder = PUBLISHED / "programs"
    for name, expected in json.loads((folder / "expected.json").read_text(encoding="utf-8")).items():
        result = dro_swarm.simulate(dro_swarm.load(folder / name))
        yield name, checked(result.to_dict(), expected["cost"])["iterations"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:  # first, as a child's peak memory starts from its parent's
        fleets = [measured(large.write(name, scratch)) for name in ("charging-100", "charging-1000")]
    rows = []
    for each in fleets:
        times = f"{each['wall']:.1f}", f"{each['seconds'] / each['iterations']:.2f}", f"{each['cvxpy']:.2f}"
        rows.append((each["name"], each["iterations"], *times, f"{each['megabytes']:.0f}", each["traffic"]))
    table(("Case", "Exchanges", "Command, s", "An exchange, s", "cvxpy, s", "Memory, MB", "kB"), rows)

    dro_swarm.simulate(dro_swarm.load("mpc"))  # so that no case pays for the imports
    rows = []
    for path in sorted(CASES.glob("own/*.yaml")):
        each, (seconds, share) = measured(path), by_agent(path)
        times = f"{seconds:.2f}", f"{share:.0%}", f"{each['cvxpy']:.3f}", f"{each['clarabel']:.3f}"
        rows.append((each["name"], each["status"], each["iterations"], *times, each["traffic"]))
    table(("Case", "Status", "Exchanges", "Ours, s", "Slowest agent", "cvxpy, s", "Clarabel, s", "kB"), rows)

    if PUBLISHED.is_dir():
        counts = dict(programs())
        for kind, is_open in (("bounded", False), ("open", True)):
            chosen = [count for name, count in counts.items() if name.endswith("-open.yaml") == is_open]
            print(f"The {len(chosen)} {kind} public programs: a median of {statistics.median(chosen):g} exchanges")
