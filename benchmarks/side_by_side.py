"""The six-agent case on real nodes by the three main methods, and the two large swarms."""

import math

from measuring import solve, table

OPTIMUM = (0, math.sqrt(7) / 4)
METHODS = {
    "`cutting-surface`": (),
    "`inner: admm`": ("--set", "method.inner=admm"),
    "`bundle`": ("--method", "bundle"),
    "`bundle`, resubscribing": ("--method", "bundle", "--set", "network.rewire=resubscribe"),
}
SWARMS = {
    "`run rendezvous-30`": ("run", "rendezvous-30"),
    "`run wireless --method bundle --processes 2`": ("run", "wireless", "--method", "bundle", "--processes", 2),
}


def method_row(name, words):
    ran, simulated = solve("run", "six-agents", *words), solve("simulate", "six-agents", *words)
    error = max(math.dist(agent["x"]["x"], OPTIMUM) for agent in ran["agents"])
    times = (f"{ran['seconds']:.2f}", f"{ran['wall']:.1f}", f"{simulated['wall']:.1f}")
    return name, ran["status"], ran["iterations"], f"{ran['slots']:,}", f"{error:.1e}", *times


def swarm_row(name, words):
    ran = solve(*words)
    return name, ran["status"], len(ran["agents"]), ran["slots"], f"{ran['seconds']:.1f}", f"{ran['wall']:.1f}"


if __name__ == "__main__":
    head = ("Method", "Status", "Iterations", "Slots", "Error", "Solve, s", "`run`, s", "`simulate`, s")
    table(head, [method_row(*each) for each in METHODS.items()])
    head = ("Command", "Status", "Agents", "Slots", "Solve, s", "Command, s")
    table(head, [swarm_row(*each) for each in SWARMS.items()])
