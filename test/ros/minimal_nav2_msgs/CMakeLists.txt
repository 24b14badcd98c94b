# Built by test/ros/minimal_interfaces.py into pytest's cache, and only where nav2_msgs is not installed.
cmake_minimum_required(VERSION 3.16)
project(nav2_msgs)

find_package(ament_cmake REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  action/DockRobot.action action/NavigateToPose.action action/UndockRobot.action
  DEPENDENCIES geometry_msgs)

ament_package()
