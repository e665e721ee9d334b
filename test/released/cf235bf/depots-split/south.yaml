# Part of a scenario, for one robot alone.
format: 1
name: depots
only: south
description: "Three depots share a grid connection and agree on one tariff, over a lossy live network."
variables: {tariff: [0, 4]}
parameters: {price: [1.0, 3.0]}
each_agent:
  variables: {draw: {size: [2, 2], lower: 0, upper: power}}
  uncertain:
    rise: {size: 2, lower: 0, upper: 1, where: "sum(rise) <= 1"}
    error: {covariance: [[0.04, 0.02], [0.02, 0.04]], radius: 2}
  cost: "dot(price + rise, sum(draw, axis=0)) + sumsq(draw) + (tariff - i)^2"
  constraints: ["sum(draw) + error[0] >= need"]
  coupled: {grid: "sum(draw, axis=0) <= 5/m", balance: "draw[0, 0] == draw[1, 1]"}
network: {live: true, graph: line, loss: 0.2}
agents: [{name: north}, {name: east}, {name: south, parameters: {power: 2, need: 2.5}}]
