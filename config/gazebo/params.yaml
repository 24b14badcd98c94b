# Our nodes' parameters in the Gazebo warehouse. nav2.yaml has Nav2's.
/**/allocator:
  ros__parameters:
    # Seconds. The AGV has no lift, so the executor waits this long.
    lift_time: 1.0
    lower_time: 1.0
