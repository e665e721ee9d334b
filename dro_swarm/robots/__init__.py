"""Driving, simulating and describing robots. Nothing here needs ROS; the nodes in `dro_swarm.ros` wrap it.

A point of the floor is the complex number x + iy.
"""
