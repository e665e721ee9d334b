"""The models of `large.py`, solved centrally by cvxpy: `python cvxpy_models.py FILE` prints the optimal cost."""

import json
import sys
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
    "newsvendor": newsvendor,
}


def optimum(path, accuracy=1e-10):
    """The optimal cost of a scenario that `large.write` made."""

    def read(value):
        return np.loadtxt(path.parent / value["file"], delimiter=",") if isinstance(value, dict) else value

    keys = json.loads(path.read_text(encoding="utf-8"))
    entries = [agent["parameters"] for agent in keys["agents"]]
    given = {name: np.array([read(entry[name]) for entry in entries]) for name in entries[0]}
    cost, constraints = MODELS[path.stem.split("-")[0]](keys, given)
    problem = cp.Problem(cp.Minimize(cost), constraints)
    problem.solve(cp.CLARABEL, tol_gap_abs=accuracy, tol_gap_rel=accuracy, tol_feas=accuracy)
    assert problem.status == cp.OPTIMAL, problem.status
    return float(problem.value)


if __name__ == "__main__":
    print(optimum(Path(sys.argv[1]), accuracy=1e-8))  # Clarabel's default, as this run is timed
