"""The share of each bundled scenario's `simulate` that is spent in the certificate checker, by sampling the stack."""

import signal
import time
from collections import Counter
from pathlib import Path

from measuring import require, table

import dro_swarm
from dro_swarm.data_files import bundled_scenarios

CHECKER = {"checker", "minorant", "members", "planes", "tangents", "duality"}
SECONDS = 3


def is_checking(frame):
    while frame:
        file = Path(frame.f_code.co_filename)
        if (file.parent.name == "certificate" and file.stem in CHECKER) or frame.f_code.co_name == "certificate":
            return True
        frame = frame.f_back
    return False


def measured(name):
    scenario = dro_swarm.load(name)
    method = scenario.method.name if scenario.method.name in ("bundle", "interior-point") else "bundle"
    result, samples = dro_swarm.simulate(dro_swarm.load(name, method=method)), Counter()
    require(result.status == "solved", f"{name} ended as {result.status}")
    signal.signal(signal.SIGPROF, lambda _, frame: samples.update([is_checking(frame)]))
    signal.setitimer(signal.ITIMER_PROF, 0.002, 0.002)
    started = time.process_time()
    while time.process_time() < started + SECONDS:
        dro_swarm.simulate(dro_swarm.load(name, method=method))
    signal.setitimer(signal.ITIMER_PROF, 0)
    return f"`{name}`", f"`{method}`", f"{samples[True] / samples.total():.0%}"


if __name__ == "__main__":
    table(("Scenario", "Method", "In the checker"), [*map(measured, bundled_scenarios())])
