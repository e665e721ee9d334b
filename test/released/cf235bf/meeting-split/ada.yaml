# Part of a scenario, for one robot alone.
format: 1
name: meeting
only: ada
description: "Two robots meet within reach of both, wherever in its localiser's ellipse each of them is."
variables: {x: {size: 2, lower: -9, upper: 9}}
each_agent:
  parameters: {S: [[0.04, 0], [0, 0.01]]}
  inputs: {here: position, S: position_covariance}
  uncertain:
    error: {covariance: S, radius: 3}
    slip: {size: 2, lower: -0.1, upper: 0.1, where: "norm(slip, 1) <= 0.1"}
  cost: "sumsq(x - here)"
  constraints: ["norm(x - here - error) + sum(slip) <= reach"]
  goal: "x + [0, i]"
network: {live: true, timeout: 60}
agents: [{name: ada, pose: [0, 0, 0], parameters: {reach: 2}}, {name: bo}]
