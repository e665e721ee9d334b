"""Fu and Wu's Figures 8 and 9: the cuts of each kind, by the first restriction and by the reduction.

The inner method is ADMM, as DPG spends all of inner_max_slots on each restricted problem whose sets do not meet.
"""

from collections import Counter

import numpy as np
from _six_agents import save, six_agents, worst_distance
from matplotlib.figure import Figure

import dro_swarm

KINDS = ("solvability cut", "feasibility cut", "optimality cut")
STUDIES = (
    ("restriction", [10.0**power for power in range(-4, 6)], {"reduction": 2}),
    ("reduction", [1.2, 1.5, 2, 3, 5, 10, 20, 50, 100, 300, 1000], {"restriction": 100}),
)


def main():
    figure = Figure(figsize=(13, 7), layout="constrained")
    columns = figure.subplots(2, 2, sharex="col", sharey="row", height_ratios=[2, 1]).T
    for (option, values, fixed), (cuts, error) in zip(STUDIES, columns, strict=True):
        print(f"{option:>11}  status  iterations  solvability  feasibility  optimality  worst distance")
        rows = []
        for value in values:
            result = dro_swarm.simulate(six_agents(inner="admm", **fixed, **{option: value}))
            made = Counter(event.kind for event in result.records[0].events)
            rows.append([result.iterations, *(made[kind] for kind in KINDS), worst_distance(result)])
            print(f"{value:11g}  {result.status:6}  {{:10}}  {{:11}}  {{:11}}  {{:10}}  {{:14.2g}}".format(*rows[-1]))
        table = np.array(rows)
        cuts.semilogx(values, table[:, :-1], marker="o", label=["iterations", *(f"{kind}s" for kind in KINDS)])
        cuts.set_title("Agent 0's cuts, with {} {}".format(*next(iter(fixed.items()))))
        cuts.legend()
        error.loglog(values, table[:, -1], marker="o", color="black")
        error.set(title="Worst distance from an answer to the optimum", xlabel=option)
    save(figure, "restriction_and_reduction.png")


if __name__ == "__main__":
    main()
