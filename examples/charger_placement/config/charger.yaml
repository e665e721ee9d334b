name: charger
description: Place a charger near all robots, and within what each can still drive, wherever it truly is.
variables:
  charger: {size: 2, lower: -50, upper: 50}
each_agent:
  parameters: {here: [0, 0], range: 30}   # stand-ins, used only by `check` and `simulate`
  inputs:
    here: position
    range: {topic: range_left, type: std_msgs/msg/Float64, field: data}
  uncertain:
    drift: {size: 2, radius: 0.5}
  cost: sumsq(charger - here)
  constraints:
    - norm(charger - here - drift) <= range
agents: [{name: ada}, {name: bo}, {name: cy}]
