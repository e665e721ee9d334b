"""The dro-swarm command."""
