"""The models of `large.py` and `own/`, solved centrally by cvxpy. `python cvxpy_models.py FILE` prints the optimal
cost, and the seconds of CPU that cvxpy and Clarabel took for it."""

import json
import sys
import time
from functools import partial
from pathlib import Path

import cvxpy as cp
import numpy as np


def classifier(loss, keys, given):
    w = cp.Variable(keys["variables"]["w"]["size"], bounds=[-20, 20])
    return cp.sum(loss(np.vstack(given["A"]) @ w)) + 0.1 * len(given["A"]) * cp.sum_squares(w), []


def box_lp(keys, given):
    x = cp.Variable(50, bounds=[-5, 5])
    return -given["gain"].sum(axis=0) @ x, [np.vstack(given["A"]) @ x + 0.05 * cp.norm1(x) <= 10]


def rendezvous(keys, given):
    robots, size = given["q"].shape
    offsets = np.ones((robots, 1)) @ cp.Variable((1, size), bounds=[-10, 10]) - given["q"]
    cost = cp.sum_squares(cp.multiply(np.sqrt(given.get("w", np.ones(robots)))[:, None], offsets))
    drift = given.get("drift", keys["each_agent"]["uncertain"]["d"]["radius"])
    return cost, [cp.norm(offsets, axis=1) + drift <= given["reach"]]


def charging(keys, given):
    """The sum of a vehicle's four largest draws is the least of 4 t + sum(pos(draw - t)) over t."""
    vehicles = len(given["power"])
    draw, t = cp.Variable((vehicles, 24), nonneg=True), cp.Variable((vehicles, 1))
    largest = 4 * cp.sum(t) + cp.sum(cp.pos(draw - t @ np.ones((1, 24))))
    energy = cp.sum(draw, axis=1)
    return cp.sum(draw @ np.array(keys["parameters"]["price"])) + 0.2 * largest, [
        draw <= given["power"][:, None],
        given["start"] + 0.9 * energy <= 40,
        given["start"] + 0.81 * energy >= given["need"],
        cp.sum(draw, axis=0) <= keys["parameters"]["cap"] * vehicles,
    ]


def assignment(keys, given):
    take = cp.Variable(given["distance"].shape, bounds=[0, 1])
    return cp.sum(cp.multiply(given["distance"], take)), [cp.sum(take, axis=0) == 1, cp.sum(take, axis=1) == 1]


def beacons(keys, given):
    """The largest u·d over an arc round n is the least of ‖d + t n‖ - t cos(half its angle) over t ≥ 0."""
    p, t = cp.Variable(given["home"].shape, bounds=[-9, 9]), cp.Variable((len(given["home"]), 1), nonneg=True)
    normals, moves = np.column_stack([np.cos(given["angle"]), np.sin(given["angle"])]), p - given["home"]
    return cp.sum_squares(p - given["aim"]), [
        cp.norm(moves, axis=1) + given["blur"] <= 1.5,
        cp.norm(moves + cp.multiply(t @ np.ones((1, 2)), normals), axis=1) - np.cos(0.5) * t[:, 0] <= 0.5,
        cp.sum(moves, axis=0) == 0,
    ]


def microgrid(keys, given):
    output, load = cp.Variable(given["load"].shape, nonneg=True), given["load"].sum(axis=0)
    cost = given["steep"] @ cp.sum(cp.square(output), axis=1) + 0.5 * cp.sum(cp.abs(cp.diff(output, axis=1)))
    total = cp.sum(output, axis=0)
    return cost, [output <= given["top"][:, None], total == load, total + 0.2 * load <= given["top"].sum()]


def mpc(keys, given):
    dt, normal = keys["parameters"]["dt"], np.array(keys["parameters"]["normal"])
    meeting, cost, power, rows = cp.Variable(2, bounds=[-5, 5]), 0, 0, []
    for home, aim, covariance in zip(given["home"], given["aim"], given["S"], strict=True):
        p, v, u = (cp.Variable((size, 2), bounds=[-end, end]) for size, end in ((21, 10), (21, 2), (20, 1.5)))
        cost, power = cost + cp.sum_squares(p[1:] - aim[None]) + 0.1 * cp.sum_squares(u), power + cp.sum(u**2, axis=1)
        rows += [p[0] == home, v[0] == 0, v[-1] == 0, v[1:] == v[:-1] + dt * u, cp.norm(p[-1] - meeting) <= 0.8]
        rows += [p[1:] == p[:-1] + dt * v[:-1] + dt**2 / 2 * u]
        rows += [p[1:] @ normal + 3 * np.sqrt(normal @ covariance @ normal) <= 3]
    return cost, [*rows, power <= 0.8 * len(given["home"])]


def newsvendor(keys, given):
    """The dual of each Wasserstein ball. The loss is convex, so a sample stays or moves to an end of the support."""
    stock, cost = cp.Variable(len(given["seen"]), bounds=[0, 100]), 0
    for x, seen in zip(stock, given["seen"], strict=True):
        price = cp.Variable(nonneg=True)
        losses = [cp.maximum(x - d, 4 * (d - x)) - price * np.abs(d - seen) for d in (0, seen, 100)]
        cost += 2 * price + cp.mean(cp.maximum(*losses))
    return cost, [cp.sum(stock) <= 130]


# By the first word of a case's name. Each takes the scenario's keys and its agents' parameters as arrays.
MODELS = {
    "box": box_lp,
    "hinge": partial(classifier, lambda margins: cp.pos(1 - margins)),
    "logistic": partial(classifier, lambda margins: cp.logistic(-margins)),
    "rendezvous": rendezvous,
    "charging": charging,
    "assignment": assignment,
    "beacons": beacons,
    "microgrid": microgrid,
    "mpc": mpc,
    "newsvendor": newsvendor,
}


def solved(path, accuracy):
    """Returns the solved problem of a scenario, and the seconds of CPU that building and solving it took."""

    def read(value):
        return np.loadtxt(path.parent / value["file"], delimiter=",") if isinstance(value, dict) else value

    if (text := path.read_text(encoding="utf-8")).startswith("{"):
        keys = json.loads(text)
    else:
        from ruamel.yaml import YAML  # here, so that the scripts that are timed whole do not pay for it

        keys = YAML(typ="safe").load(text)
    entries = [agent["parameters"] for agent in keys["agents"]]
    given, started = (
        {name: np.array([read(entry[name]) for entry in entries]) for name in entries[0]},
        time.process_time(),
    )
    cost, constraints = MODELS[path.stem.split("-")[0]](keys, given)
    problem = cp.Problem(cp.Minimize(cost), constraints)
    problem.solve(cp.CLARABEL, tol_gap_abs=accuracy, tol_gap_rel=accuracy, tol_feas=accuracy)
    return problem, time.process_time() - started


def optimum(path):
    """The optimal cost of a scenario."""
    problem, _ = solved(path, accuracy=1e-10)
    assert problem.status == cp.OPTIMAL, problem.status
    return float(problem.value)


if __name__ == "__main__":
    problem, seconds = solved(Path(sys.argv[1]), accuracy=1e-8)  # Clarabel's default, as this run is timed
    print(problem.value, seconds, problem.solver_stats.solve_time)
