"""Six robots that each plan 13 points in space, with a shared meeting point, a robust wall and a power limit."""

import cvxpy as cp
import numpy as np

ANGLES = np.arange(6) * np.pi / 3
HOMES = np.column_stack([3 * np.cos(ANGLES) - 1.5, 3 * np.sin(ANGLES), 1 + ANGLES / 6])
SCENARIO = {
    "variables": {"meeting": {"size": 3, "lower": -5, "upper": 5}},
    "parameters": {"dt": 0.4, "normal": [0.6, 0.8, 0]},
    "each_agent": {
        "variables": {
            "p": {"size": [13, 3], "lower": -10, "upper": 10},
            "v": {"size": [12, 3], "lower": -2, "upper": 2},
        },
        "uncertain": {"error": {"size": 3, "radius": 0.1}},
        "cost": "sumsq(p[1:] - aim) + 0.3*sumsq(v)",
        "constraints": [
            "p[0] == home",
            "p[1:] == p[:-1] + dt*v",
            "(p[1:] + error) @ normal <= 2.2",
            "norm(p[-1] - meeting) <= 0.8",
        ],
        "coupled": {"power": "sum(v^2, axis=1) <= 1"},
    },
    "agents": [{"parameters": {"home": home, "aim": [2 - home[1] / 2, 1 + home[0] / 2, 2]}} for home in HOMES.tolist()],
}


def moved(turn, distance=0.05):
    """Returns the robots' places, so far from those of the turn before."""
    random = np.random.default_rng(1)
    steps = random.normal(size=(turn, *HOMES.shape))
    return HOMES + distance * (steps / np.linalg.norm(steps, axis=2, keepdims=True)).sum(axis=0)


def optimum(homes):
    meeting, cost, power, rows = cp.Variable(3, bounds=[-5, 5]), 0, 0, []
    for home, agent in zip(homes, SCENARIO["agents"], strict=True):
        p, v = cp.Variable((13, 3), bounds=[-10, 10]), cp.Variable((12, 3), bounds=[-2, 2])
        cost += cp.sum_squares(p[1:] - np.array([agent["parameters"]["aim"]])) + 0.3 * cp.sum_squares(v)
        power += cp.sum(v**2, axis=1)
        rows += [p[0] == home, p[1:] == p[:-1] + 0.4 * v, p[1:] @ [0.6, 0.8, 0] <= 2.1, cp.norm(p[-1] - meeting) <= 0.8]
    return cp.Problem(cp.Minimize(cost), [*rows, power <= len(homes)]).solve(cp.CLARABEL)
