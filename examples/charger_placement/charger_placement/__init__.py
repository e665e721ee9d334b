"""Robots agree on where a mobile charger should stand."""
