name: robust-least-squares
description: >-
  You and Tempo's Example 2. Column j of X may be off by c[j] in length, and the least worst residual is the least value
  of norm(b - X @ v) + dot(c, abs(v)), a LASSO.
variables:
  v: {size: 2, lower: -3, upper: 3}
  t: [0, 5]
parameters:
  X: [[1, 0.5], [0.2, 1], [1, 1]]
  b: [1, 2, 0.5]
  c: [0.1, 0.3]
each_agent:
  cost: t/m
  uncertain:
    q0: {size: 3, radius: "c[0]"}
    q1: {size: 3, radius: "c[1]"}
  constraints:
    - norm(b - X @ v - q0*v[0] - q1*v[1]) <= t
agents: 3
method: scenario-primal-dual
