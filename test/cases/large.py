"""Cases that are too large to store, each drawn from a seed. `cvxpy_models.py` finds their optima."""

import json
from functools import partial
from pathlib import Path

import numpy as np


def agents(**columns):
    """One entry for each row of the columns, which become its parameters."""
    rows = zip(*(np.round(column, 3).tolist() for column in columns.values()), strict=True)
    return [{"parameters": dict(zip(columns, row, strict=True))} for row in rows]


def classifier(loss, rows, size):
    """Ten agents share the samples. Each row of `A` is a sample times its label."""
    random = np.random.default_rng(0)
    samples = random.normal(size=(rows, size)).round(3)
    labels = np.sign(samples @ random.normal(size=size) + random.normal(size=rows))
    return {
        "variables": {"w": {"size": size, "lower": -20, "upper": 20}},
        "each_agent": {"cost": f"sum({loss}) + 0.1*sumsq(w)"},
        "agents": agents(A=np.split(labels[:, None] * samples, 10)),
    }


def box_lp():
    random = np.random.default_rng(0)
    return {
        "variables": {"x": {"size": 50, "lower": -5, "upper": 5}},
        "each_agent": {
            "uncertain": {"u": {"size": 50, "lower": -0.05, "upper": 0.05}},
            "cost": "-dot(gain, x)",
            "constraints": ["A @ x + dot(u, x) <= 10"],
        },
        "agents": agents(A=random.random((10, 5, 50)), gain=random.uniform(0, 0.1, (10, 50))),
    }


def rendezvous():
    """Each robot can reach (2, 1.5), wherever in its error disc it is."""
    random = np.random.default_rng(2)
    q, w, drift = random.uniform(-5, 5, (1000, 2)), random.uniform(0.5, 2, 1000), random.uniform(0.1, 0.5, 1000)
    reach = np.linalg.norm(q.round(3) - [2, 1.5], axis=1) + drift.round(3) + random.uniform(0.3, 2, 1000)
    return {
        "variables": {"x": {"size": 2, "lower": -10, "upper": 10}},
        "each_agent": {
            "cost": "w*sumsq(x - q)",
            "uncertain": {"d": {"size": 2, "radius": "drift"}},
            "constraints": ["norm(x - q - d) <= reach"],
        },
        "agents": agents(q=q, w=w, drift=drift, reach=reach),
        "network": {"graph": "ring", "directed": True, "period": 2, "hops": [1, 31]},
    }


def charging(vehicles):
    """The first so many of a thousand vehicles, which share one grid connection."""
    random = np.random.default_rng(0)
    price = 1 + np.sin(np.arange(24) / 4) / 2 + random.uniform(0, 0.05, 24)
    power, start, need = (random.uniform(*ends, 1000)[:vehicles] for ends in [(3, 5), (2, 6), (14, 28)])
    return {
        "parameters": {"price": price.round(3).tolist(), "cap": 1.4},
        "each_agent": {
            "variables": {
                "draw": {"size": 24, "lower": 0, "upper": "power"},
                "charge": {"size": 25, "lower": 0, "upper": 40},
            },
            "uncertain": {
                "dear": {"size": 24, "lower": 0, "upper": 1, "where": ["sum(dear) <= 4"]},
                "efficiency": [0.81, 0.9],
            },
            "cost": "dot(price + 0.2*dear, draw)",
            "constraints": [
                "charge[0] == start",
                "charge[1:] == charge[:-1] + 0.9*draw",
                "start + efficiency*sum(draw) >= need",
            ],
            "coupled": {"grid": "draw <= cap"},
        },
        "agents": agents(power=power, start=start, need=need),
        "network": {"graph": "ring", "hops": [hop for hop in (1, 4, 16, 64, 256) if hop < vehicles]},
    }


def newsvendor():
    """Three depots share a stock, and each knows its demand only from a thousand past days."""
    seen = np.random.default_rng(0).normal([[46], [37], [31]], 8, (3, 1000))
    return {
        "each_agent": {
            "variables": {"x": [0, 100]},
            "uncertain": {"d": {"samples": "seen", "wasserstein": 2, "lower": 0, "upper": 100}},
            "cost": "expect(max(x - d, 4*(d - x)))",
            "coupled": {"stock": "x <= 130/m"},
        },
        "agents": agents(seen=seen.clip(0, 100).round(1)),
    }


CASES = {
    "box-lp-50": box_lp,
    "hinge-2000x10": partial(classifier, "max(0, 1 - A @ w)", 2000, 10),
    "logistic-5000x20": partial(classifier, "log(1 + exp(-A @ w))", 5000, 20),
    "rendezvous-1000": rendezvous,
    "charging-100": partial(charging, 100),
    "charging-1000": partial(charging, 1000),
    "newsvendor-wasserstein-1000": newsvendor,
}
WITH_MUCH_DATA = ("box-lp-50", "hinge-2000x10", "logistic-5000x20")


def write(name, folder, keys=None):
    """Writes the case, or other `keys` of the same model, with each agent's `A` as a CSV file. Returns its path."""
    keys = keys or CASES[name]()
    for number, agent in enumerate(keys["agents"]):
        if "A" in agent["parameters"]:
            np.savetxt(Path(folder, f"{name}.{number}.csv"), agent["parameters"]["A"], fmt="%.3f", delimiter=",")
            agent["parameters"]["A"] = {"file": f"{name}.{number}.csv"}
    path = Path(folder, f"{name}.json")
    path.write_text(json.dumps(keys), encoding="utf-8")
    return path
