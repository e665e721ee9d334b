name: worst-case-costs
description: You and Tempo's Example 1. Each agent's private cost counts at its own worst case.
variables:
  x: [-5, 5]
each_agent:
  cost: (x - 2*i - d)**2
  uncertain:
    d: [-0.5, 0.5]
agents: 3
method: {name: scenario-projection, samples: 10}
