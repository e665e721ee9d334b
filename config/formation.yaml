name: formation
description: >-
  Six robots agree on the place, size and rotation of the largest wedge that fits between four walls. Each wall is
  known to only some of them, and only to within an angle and an offset.
variables:
  centre: {size: 2, lower: -3, upper: 3}
  a: [0.6, 3]             # size * cos(rotation); the lower bound keeps the places apart
  b: [-3, 3]              # size * sin(rotation)
parameters:               # the wedge at size 1, robot by robot
  u: [1, 0.25, 0.25, -0.5, -0.5, -0.5]
  v: [0, 0.433, -0.433, 0.866, 0, -0.866]
  clearance: 0.3          # metres from a robot's centre to a wall
each_agent:
  inputs: {q: position}
  uncertain:              # its wall passes near the point `wall`, with its back towards the angle `normal`
    tilt: [-max_tilt, max_tilt]
    shift: [-max_shift, max_shift]
  # The reward for size along the bearing that it likes is linear, which keeps the problem convex.
  cost: 0.02 * sumsq(centre + [a*u[i] - b*v[i], b*u[i] + a*v[i]] - q) - (a*cos(bearing) + b*sin(bearing))
  constraints:            # every place of the wedge is clear of its wall
    - >-
      cos(normal + tilt) * (centre[0] + a*u - b*v - wall[0]) + sin(normal + tilt) * (centre[1] + b*u + a*v - wall[1])
      + clearance <= shift
  goal: centre + [a*u[i] - b*v[i], b*u[i] + a*v[i]]
agents:
  - name: ada             # north
    pose: [-1.9, 1.2, 0]
    parameters: {wall: [0, 1.55], normal: 1.40, max_tilt: 0.04, max_shift: 0.05, bearing: 0.3}
  - name: ben             # south
    pose: [-1.9, -1.2, 0.5]
    parameters: {wall: [0, -1.55], normal: -1.48, max_tilt: 0.05, max_shift: 0.04, bearing: 0.1}
  - name: cora            # north
    pose: [-0.6, 1.1, -1]
    parameters: {wall: [0.5, 1.50], normal: 1.37, max_tilt: 0.06, max_shift: 0.08, bearing: 0.4}
  - name: dev             # east
    pose: [1.9, -0.7, 3]
    parameters: {wall: [2.5, 0], normal: 0.02, max_tilt: 0.05, max_shift: 0.05, bearing: 0.2}
  - name: eli             # south
    pose: [0.8, -1.0, 2]
    parameters: {wall: [1, -1.43], normal: -1.46, max_tilt: 0.04, max_shift: 0.06, bearing: 0.0}
  - name: fay             # west
    pose: [-1.9, 0, -0.5]
    parameters: {wall: [-2.5, 0], normal: 3.12, max_tilt: 0.05, max_shift: 0.05, bearing: 0.2}
network: {graph: ring, period: 2}
robots:
  radius: 0.15
  max_speed: 0.5
  time_scale: 2
  walls:                  # as they really are; no agent's problem uses these
    - [-2.5, 2.0, 2.5, 1.1]
    - [2.5, 1.1, 2.5, -1.3]
    - [2.5, -1.3, -2.5, -1.8]
    - [-2.5, -1.8, -2.5, 2.0]
