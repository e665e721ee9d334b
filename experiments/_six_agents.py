"""Fu and Wu's case study, as the experiments on it need it."""

import math
from pathlib import Path

import numpy as np

import dro_swarm

OUT = Path(__file__).resolve().parents[1] / "out" / "reproduce"
OPTIMUM = np.array([0, math.sqrt(7) / 4])
LEAST_COST = 44 - 12 * OPTIMUM[1] + 6 * OPTIMUM[1] ** 2


def six_agents(**options):
    return dro_swarm.load("six-agents", {"method": {"name": "cutting-surface", **options}})


def answers(result):
    return np.array([agent.x["x"] for agent in result.agents])


def worst_distance(result):
    return np.linalg.norm(answers(result) - OPTIMUM, axis=1).max()


def save(figure, name):
    OUT.mkdir(parents=True, exist_ok=True)
    figure.savefig(OUT / name, dpi=110)
    print(f"Wrote {OUT / name}")
