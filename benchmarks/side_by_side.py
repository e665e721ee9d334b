"""The six-agent case on real nodes by the three main methods, and the two large swarms."""

import math

from measuring import checked, require, solve, stored, table

OPTIMUM = (0, math.sqrt(7) / 4)
# The command's words, and how near to the optimum every agent must end.
METHODS = {
    "`cutting-surface`": ((), 0.1),
    "`inner: admm`": (("--set", "method.inner=admm"), 2e-3),
    "`bundle`": (("--method", "bundle"), 1e-4),
    "`bundle`, resubscribing": (("--method", "bundle", "--set", "network.rewire=resubscribe"), 1e-4),
}
SWARMS = {
    "hard/rendezvous-30": "run rendezvous-30",
    "papers/wireless": "run wireless --method bundle --processes 2",
}


def method_row(name, words, near):
    ran, simulated = solve("run", "six-agents", *words), solve("simulate", "six-agents", *words)
    error = max(math.dist(agent["x"]["x"], OPTIMUM) for agent in ran["agents"])
    require(ran["status"] == simulated["status"] == "solved" and error <= near, f"{name} ended {error:.1e} away")
    times = (f"{ran['seconds']:.2f}", f"{ran['wall']:.1f}", f"{simulated['wall']:.1f}")
    return name, ran["status"], ran["iterations"], f"{ran['slots']:,}", f"{error:.1e}", *times


def swarm_row(case, command):
    ran = checked(solve(*command.split()), stored(case)["cost"])
    times = f"{ran['seconds']:.1f}", f"{ran['wall']:.1f}"
    return f"`{command}`", ran["status"], len(ran["agents"]), ran["slots"], *times


if __name__ == "__main__":
    head = ("Method", "Status", "Iterations", "Slots", "Error", "Solve, s", "`run`, s", "`simulate`, s")
    table(head, [method_row(name, *each) for name, each in METHODS.items()])
    head = ("Command", "Status", "Agents", "Slots", "Solve, s", "Command, s")
    table(head, [swarm_row(*each) for each in SWARMS.items()])
