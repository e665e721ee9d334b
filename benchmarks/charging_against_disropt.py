"""Six vehicles' charging by `interior-point` on real nodes, beside two of DISROPT's methods."""

import tempfile
from pathlib import Path

import cvxpy as cp
import numpy as np
from against_disropt import disropt_is_installed, mpi
from measuring import checked, median_of, solve, table
from ruamel.yaml import YAML

from dro_swarm.data_files import bundled_scenarios

NEAR, EFFICIENCY, RUNS = 0.02, 0.9, 3
# By hours plugged in: a method, its first step and the power by which that decays, and the most rounds. The first has
# DISROPT's default step, and the others the one of 20 or more that got NEAR in the fewest rounds.
RIVALS = {
    12: [
        ("dual subgradient", (0.1, 0), 170),
        ("dual subgradient", (0.3, 0.2), 60),
        ("primal decomposition", (0.1, 0.6), 160),
    ],
    24: [("primal decomposition", (0.3, 0), 5)],
}


def written(keys, folder):
    YAML(typ="safe").dump(keys, path := Path(folder, "scenario.yaml"))
    return path


def certain_charging(hours):
    """The bundled scenario without its uncertainty, with each vehicle plugged in for so many hours, four apart."""
    keys = YAML(typ="safe").load(bundled_scenarios()["charging"])
    vehicles = [agent["parameters"] for agent in keys["agents"]]
    for number, vehicle in enumerate(vehicles):
        vehicle["power"] = (vehicle["power"] * ((np.arange(24) - 4 * number) % 24 < hours)).tolist()
    del keys["each_agent"]["uncertain"]
    keys["each_agent"] |= {"cost": "dot(price, draw)", "constraints": [f"arrival + {EFFICIENCY}*sum(draw) >= need"]}
    keys["network"]["directed"] = False
    return keys, {
        "price": keys["parameters"]["price"],
        "limit": keys["parameters"]["grid_limit"],
        "most": [vehicle["power"] for vehicle in vehicles],
        "energy": [(vehicle["need"] - vehicle["arrival"]) / EFFICIENCY for vehicle in vehicles],
    }


def optimum_of(case):
    draw = cp.Variable(np.shape(case["most"]), nonneg=True)
    total = cp.sum(draw, axis=0)
    limits = [draw <= np.array(case["most"]), cp.sum(draw, axis=1) >= case["energy"], total <= case["limit"]]
    return cp.Problem(cp.Minimize(total @ np.array(case["price"])), limits).solve(cp.HIGHS)


def rival(case, name, steps, rounds, optimum):
    """The first round within NEAR in both cost and overload, and when it ended. It is never told to stop."""
    log = mpi("disropt_charging.py", [case, name, steps, rounds])
    totals = np.array(log["totals"])
    errors = np.maximum(np.abs(totals @ case["price"] / optimum - 1), totals.max(axis=1) / case["limit"] - 1)
    reached = np.flatnonzero(errors <= NEAR)
    return (reached[0] + 1, log["seconds"][reached[0]]) if len(reached) else (f"over {rounds}", log["seconds"][-1])


def named(method, steps):
    return f"{method}, step {steps[0]}" + f"/k^{steps[1]}" * bool(steps[1])


def rows(hours, folder):
    keys, case = certain_charging(hours)
    optimum = optimum_of(case)
    runs = [checked(solve("run", written(keys, folder)), optimum) for _ in range(RUNS)]
    yield hours, "`interior-point`, to 1e-6", runs[0]["iterations"], f"{median_of(runs, 'seconds'):.2f}"
    for method, steps, rounds in RIVALS[hours] if disropt_is_installed() else ():
        count, seconds = rival(case, method, steps, rounds, optimum)
        yield hours, f"DISROPT's {named(method, steps)}, to 2%", count, f"{seconds:.2f}"


if __name__ == "__main__":
    head = ("Hours plugged in", "Method", "Exchanges or rounds", "Seconds")
    with tempfile.TemporaryDirectory() as scratch:
        table(head, [row for hours in RIVALS for row in rows(hours, scratch)])
