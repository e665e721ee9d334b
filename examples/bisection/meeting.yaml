name: meeting
description: Three robots on a rail choose where to meet. Each knows its place only to within 0.5.
variables:
  x: [-10, 10]
each_agent:
  cost: (x - place - error)**2
  uncertain:
    error: [-0.5, 0.5]
agents:
  - parameters: {place: 0}
  - parameters: {place: 1}
  - parameters: {place: 8}
network: {graph: ring, directed: true}
method: bisection
