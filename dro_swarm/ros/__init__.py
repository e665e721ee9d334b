"""The only code that uses ROS."""
