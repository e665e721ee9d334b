name: escort
description: >-
  Six robots keep a ring round a moving target that only two of them see, and solve again every second. The ring
  widens where the sightings get worse, and the radio links follow the robots' distances.
variables:
  centre: {size: 2, lower: -5, upper: 5}
  ring: [0.6, 1.5]
parameters:
  standoff: 0.55          # metres that the ring keeps from the target, wherever that really is
each_agent:
  inputs: {q: position}
  cost: ring**2 + 0.2 * sumsq(centre + ring * [cos(2*pi*i/m), sin(2*pi*i/m)] - q)
  goal: centre + ring * [cos(2*pi*i/m), sin(2*pi*i/m)]
agents:
  - name: ada
    pose: [0.2, -0.2, 1.5]
    parameters: {seen: [-1.5, -0.8, 0], beacon: [-1.5, -1]}   # `seen` stands in for the input in `simulate`
    inputs: &sighting
      seen: {topic: target, type: geometry_msgs/msg/PointStamped, field: point}
    uncertain: &error     # a sighting is worse far from the robot's beacon
      error: {size: 2, radius: "0.1 + 0.13 * norm(seen[:2] - beacon)"}
    constraints: &inside
      - norm(seen[:2] + error - centre) + standoff <= ring
  - {name: ben, pose: [-0.6, 0.9, 0]}
  - {name: cora, pose: [-2.0, 0.8, -1]}
  - name: dev
    pose: [-3.0, -0.3, 0]
    parameters: {seen: [-1.5, -0.8, 0], beacon: [-2, 0]}
    inputs: *sighting
    uncertain: *error
    constraints: *inside
  - {name: eli, pose: [-2.6, -1.7, 0.5]}
  - {name: fay, pose: [-1.1, -2.0, 1]}
network: {graph: range, radius: 1.7}
repeat: {period: 1, count: 50}
robots:
  radius: 0.15
  max_speed: 0.5
  time_scale: 2
  targets:
    target:
      path: [[-1.5, -0.8], [0.2, -1.0], [1.6, -0.5], [2.0, 0.4], [1.2, 1.1], [-0.4, 1.0], [-1.6, 0.3]]
      speed: 0.15
