"""Studying runs from outside the swarm: their traces, a centralised reference, and many runs at once."""
