"""The Newton step: cones, each agent's KKT system and its Schur complement, and the coupling system."""
