"""Models with much data: the whole `simulate` command against a whole cvxpy script, and with ten times the rows."""

import tempfile
from statistics import median

import numpy as np
from cases import large
from measuring import REPEATS, centrally, checked, median_of, solve, table


def tenfold(name):
    """The case's keys with each row ten times, and noise of a third of its column's spread."""
    keys, random = large.CASES[name](), np.random.default_rng(0)
    for agent in keys["agents"]:
        rows = np.array(agent["parameters"]["A"])
        noise = rows.std(axis=0) / 3 * random.standard_normal((10 * len(rows), rows.shape[1]))
        agent["parameters"]["A"] = np.tile(rows, (10, 1)) + noise
    return keys


def measured(name, folder):
    path = large.write(name, folder)
    pairs = [(solve("simulate", path), *centrally(path)) for _ in range(REPEATS)]
    ours, theirs = [checked(own, optimum) for own, _, optimum in pairs], median(seconds for _, seconds, _ in pairs)
    path = large.write(name, folder, tenfold(name))
    more = checked(solve("simulate", path), centrally(path)[1])
    wall, memory = median_of(ours, "wall"), median_of(ours, "megabytes")
    growth = f"{more['wall'] / wall:.1f}", f"{more['megabytes'] / memory:.1f}"
    return f"`{name}`", f"{wall:.2f}", f"{theirs:.2f}", f"{wall / theirs:.2f}", f"{memory:.0f}", *growth


if __name__ == "__main__":
    head = ("Model", "`simulate`, s", "cvxpy, s", "Ratio", "Memory, MB", "Ten times the rows: time", "memory")
    with tempfile.TemporaryDirectory() as scratch:
        table(head, [measured(name, scratch) for name in large.WITH_MUCH_DATA])
