"""Fu and Wu's Figure 7 and Table III: is each agent's answer feasible, by cutting surfaces and by cutting planes?"""

import numpy as np
from _six_agents import answers, save, six_agents
from matplotlib.figure import Figure

import dro_swarm

FIRST_AGENTS_P = -0.75


def main():
    results = {
        "cutting-surface, DPG": dro_swarm.simulate(six_agents()),
        "cutting-surface, ADMM": dro_swarm.simulate(six_agents(inner="admm")),
        "cutting-plane": dro_swarm.simulate(six_agents(name="cutting-plane", spare_cuts=0)),
    }
    figure = Figure(figsize=(13, 5), layout="constrained")
    whole, peak = figure.subplots(1, 2)
    y = np.linspace(-1, 1, 40_001)
    print(f"The worst case of each agent's constraint at its own answer; above 0 it is broken.\n{'':22}", end="")
    print("".join(f"{f'agent {index}':>11}" for index in range(6)), "   slots")
    for name, result in results.items():
        print(f"{name:22}{''.join(f'{agent.violation:+11.2g}' for agent in result.agents)}  {result.slots:7,}")
        x = answers(result)[0]
        profile = (x[0] - FIRST_AGENTS_P) ** 2 + 2 * y * x[1] - y**2 - 1
        for axes in (whole, peak):
            axes.plot(y, profile, label=f"{name}: at most {result.agents[0].violation:+.2g}")
    for axes in (whole, peak):
        axes.axhline(0, color="black", linestyle="--", linewidth=1)
        axes.set_xlabel("uncertainty y")
    whole.set(title="Agent 0's constraint at its own answer")
    peak.set_yscale("symlog", linthresh=1e-6)
    peak.set(title="Near its peak, on a scale that stretches zero", xlim=(0.55, 0.77), ylim=(-1e-1, 1e-4))
    whole.legend()
    save(figure, "surface_against_plane.png")


if __name__ == "__main__":
    main()
