"""Puts an agent's problem in a standard form with cones, and maps a solution of that back to a certificate."""
