name: moments
description: >-
  You and Tempo's Example 3. The largest expected value of abs(q - theta), over all distributions of q with mean mu and
  second moment Sigma, is minimised through its dual.
variables: {theta: [0.75, 2], alpha: [-2, 2], beta: [-2, 2], Omega: [-2, 2]}
parameters: {mu: 0, Sigma: 1}
each_agent:
  cost: (alpha + mu*beta + Omega*Sigma)/m
  uncertain:
    q: [-2, 2.5]
  constraints:
    - alpha + q*beta + Omega*q**2 >= abs(q - theta)
agents: 3
method: scenario-primal-dual
