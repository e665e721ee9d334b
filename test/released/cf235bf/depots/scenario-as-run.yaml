# The scenario as it was run. A Python function appears only by its name.
format: 1
name: depots
description: "Three depots share a grid connection and agree on one tariff, over a lossy live network."
variables: {tariff: [0, 4]}
parameters: {price: {file: "table-974f77f7928f.csv", decimal: ".", header_rows: 0}}
each_agent:
  variables: {draw: {size: [2, 2], lower: 0, upper: power}}
  uncertain:
    rise: {size: 2, lower: 0, upper: 1, where: "sum(rise) <= 1"}
    error: {covariance: [[0.04, 0.02], [0.02, 0.04]], radius: 2}
  cost: "dot(price + rise, sum(draw, axis=0)) + sumsq(draw) + (tariff - i)^2"
  constraints: ["sum(draw) + error[0] >= need"]
  coupled: {grid: "sum(draw, axis=0) <= 5/m", balance: "draw[0, 0] == draw[1, 1]"}
agents:
  - {name: north, parameters: {power: 2, need: 2}}
  - {name: east, parameters: {power: 1, need: 3}}
  - {name: south, parameters: {power: 2, need: 2.5}}
network: {live: true, graph: line, loss: 0.2}
