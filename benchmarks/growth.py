"""How `bundle` grows with agents and with variables, in `simulate`."""

import json
import tempfile
from pathlib import Path

import numpy as np
from measuring import centrally, checked, solve, table


def rendezvous(agents, size):
    """Each robot wants to meet near itself, and can reach only so far from its uncertain position."""
    random = np.random.default_rng(0)
    places = random.normal(size=(agents, size))
    reaches = np.linalg.norm(places - 1, axis=1) + random.uniform(0.3, 2, agents)
    return {
        "variables": {"x": {"size": size, "lower": -10, "upper": 10}},
        "each_agent": {
            "cost": "sumsq(x - q)",
            "uncertain": {"d": {"size": size, "radius": 0.2}},
            "constraints": ["norm(x - q - d) <= reach"],
        },
        "agents": [{"parameters": {"q": q.tolist(), "reach": reach}} for q, reach in zip(places, reaches, strict=True)],
        "network": {"graph": "ring", "directed": True, "hops": [hop for hop in (1, 10, 100) if hop < agents]},
    }


def measured(folder, agents, size):
    file = folder / "rendezvous.json"
    file.write_text(json.dumps(rendezvous(agents, size)))
    result = checked(solve("simulate", file), centrally(file)[1])
    times = (f"{result['seconds']:.2f}", f"{result['wall']:.1f}", f"{result['megabytes']:.0f}")
    return f"{agents:,}", size, result["iterations"], result["slots"], *times, f"{result['bytes'] / agents / 1e3:,.1f}"


if __name__ == "__main__":
    head = ("Agents", "Variables", "Exchanges", "Slots", "Solve, s", "Command, s", "Memory, MB", "kB for each agent")
    with tempfile.TemporaryDirectory() as scratch:
        sizes = [(10, 2), (100, 2), (1000, 2), (10, 20), (10, 100)]
        table(head, [measured(Path(scratch), *each) for each in sizes])
