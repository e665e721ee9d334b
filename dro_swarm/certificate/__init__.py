"""What `solved`, `lower_bound` and `infeasible` rest on, for every method that claims them."""
