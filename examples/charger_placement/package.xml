<?xml version="1.0"?>
<package format="3">
  <name>charger_placement</name>
  <version>0.1.0</version>
  <description>An example of a package that embeds the dro_swarm agent.</description>
  <maintainer email="maintainers@dro-swarm.invalid">The dro_swarm maintainers</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>dro_swarm</exec_depend>
  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>std_msgs</exec_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
