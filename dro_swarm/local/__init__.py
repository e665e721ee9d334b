"""What one agent computes alone: worst cases, projections, linear and quadratic programs."""
