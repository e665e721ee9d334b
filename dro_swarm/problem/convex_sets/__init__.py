"""Convex sets given by a box and conditions: their members, support points and proved support bounds."""
