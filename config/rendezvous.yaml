name: rendezvous
description: >-
  Six robots agree on a meeting point that each can reach, wherever in its error disc it really is, and gather round it.
variables:
  x: {size: 2, lower: -4, upper: 4}
parameters:
  ring: 0.6               # metres from the meeting point to each robot's place
each_agent:
  inputs: {q: position}
  uncertain:
    error: {size: 2, radius: drift}
  cost: effort * sumsq(x - q)
  constraints:
    - norm(x - (q + error)) <= reach
  goal: x + ring * [cos(2*pi*i/m), sin(2*pi*i/m)]
agents:                   # cora and eli are low on charge, so the others come to them
  - {name: ada, pose: [-2.2, 1.3, 0], parameters: {effort: 1.0, drift: 0.10, reach: 5.0}}
  - {name: ben, pose: [-0.9, -1.9, 1.2], parameters: {effort: 1.5, drift: 0.15, reach: 4.0}}
  - {name: cora, pose: [2.4, -1.0, 2.5], parameters: {effort: 1.0, drift: 0.25, reach: 2.2}}
  - {name: dev, pose: [-2.4, -0.6, -0.5], parameters: {effort: 0.8, drift: 0.10, reach: 4.5}}
  - {name: eli, pose: [1.7, 1.9, -2.0], parameters: {effort: 1.2, drift: 0.20, reach: 2.2}}
  - {name: fay, pose: [-0.5, 2.1, -1.5], parameters: {effort: 1.0, drift: 0.05, reach: 3.5}}
network:
  slots:
    - [ada -> ben, cora -> dev, eli -> fay, ada -> dev]
    - [ben -> cora, dev -> eli, fay -> ada, eli -> ben]
  rewire: resubscribe     # the ROS graph itself changes in each slot
  slot_seconds: 0.25      # raise this to follow it in rqt_graph
robots: {radius: 0.15, max_speed: 0.5, time_scale: 2}
