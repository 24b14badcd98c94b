# Nav2 (Jazzy) for the AGV of agv.sdf. The /**/ keys match in every robot's namespace.
# The launch file adds use_sim_time and the behaviour tree, and points the costmaps at the fleet's
# map and at the robot's own lidar.

/**/bt_navigator:
  ros__parameters:
    navigators: [navigate_to_pose]
    navigate_to_pose:
      plugin: nav2_bt_navigator::NavigateToPoseNavigator
    error_code_names: [compute_path_error_code, follow_path_error_code]
    # Milliseconds. The default timeouts are too short for several stacks on one computer.
    bt_loop_duration: 50
    default_server_timeout: 2000
    default_cancel_timeout: 2000
    wait_for_service_timeout: 20000
    transform_tolerance: 0.5

/**/planner_server:
  ros__parameters:
    planner_plugins: [navfn]
    costmap_update_timeout: 5.0
    navfn:
      plugin: nav2_navfn_planner::NavfnPlanner
      # With more, Nav2 would report success beside a place that another robot stands on.
      tolerance: 0.1
      allow_unknown: false

/**/controller_server:
  ros__parameters:
    controller_frequency: 10.0
    costmap_update_timeout: 2.0
    failure_tolerance: 2.0
    progress_checker_plugins: [progress]
    goal_checker_plugins: [arrival]
    controller_plugins: [pure_pursuit]
    progress:
      plugin: nav2_controller::SimpleProgressChecker
      required_movement_radius: 0.2
      movement_time_allowance: 15.0
    arrival:
      plugin: nav2_controller::SimpleGoalChecker
      xy_goal_tolerance: 0.2
      yaw_goal_tolerance: 0.3
    pure_pursuit:
      plugin: nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController
      desired_linear_vel: 0.7
      lookahead_dist: 0.7
      min_approach_linear_velocity: 0.1
      rotate_to_heading_angular_vel: 1.2
      inflation_cost_scaling_factor: 3.0  # as the local costmap's cost_scaling_factor
      transform_tolerance: 0.5

/**/behavior_server:
  ros__parameters:
    behavior_plugins: [backup]
    backup:
      plugin: nav2_behaviors::BackUp
    local_frame: map
    transform_tolerance: 0.5
    # No look ahead: the lidar sees nothing behind, and in a standoff the check would refuse the
    # pose that the robot already has.
    simulate_ahead_time: 0.0

/**/global_costmap/global_costmap:
  ros__parameters:
    global_frame: map
    robot_base_frame: base_link
    robot_radius: 0.35
    resolution: 0.05
    update_frequency: 2.0
    publish_frequency: 0.5
    transform_tolerance: 0.5
    plugins: [building, obstacles, inflation]
    building:
      plugin: nav2_costmap_2d::StaticLayer
    obstacles:
      plugin: nav2_costmap_2d::ObstacleLayer
      observation_sources: lidar
      lidar:
        topic: scan
        max_obstacle_height: 2.0
        clearing: true
        inf_is_valid: true  # or a robot that has driven off leaves its mark in an open aisle
        obstacle_max_range: 3.0
        raytrace_max_range: 6.0
    inflation:
      plugin: nav2_costmap_2d::InflationLayer
      inflation_radius: 0.8
      cost_scaling_factor: 3.0

/**/local_costmap/local_costmap:
  ros__parameters:
    global_frame: map  # the simulated pose is exact and never jumps; on a real robot, use odom
    robot_base_frame: base_link
    robot_radius: 0.35
    resolution: 0.05
    rolling_window: true
    width: 4
    height: 4
    update_frequency: 5.0
    publish_frequency: 0.5
    transform_tolerance: 0.5
    plugins: [obstacles, inflation]
    obstacles:
      plugin: nav2_costmap_2d::ObstacleLayer
      observation_sources: lidar
      lidar:
        topic: scan
        max_obstacle_height: 2.0
        clearing: true
        inf_is_valid: true
    inflation:
      plugin: nav2_costmap_2d::InflationLayer
      inflation_radius: 0.8
      cost_scaling_factor: 3.0
