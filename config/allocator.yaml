# The parameters that most fleets adjust, at their defaults. Copy this file, uncomment what you
# change, and pass it as params_file:=PATH. docs/parameters.md lists every parameter.
/**/allocator:
  ros__parameters:
    # handover: robots acknowledge their sequences and report, as our Nav2 executor does.
    # simple: robots only publish poses, and your own planner follows <robot>/task_waypoints.
    mode: handover

    # Set these first.
    # fleet_file: ""              # robots, stations, chargers and map; see demo/fleet.yaml
    # robot_speed: 1.0            # m/s, for robots that name none
    # lift_time: 0.0              # s
    # lower_time: 0.0             # s
    # robot_radius: 0.0           # m

    # The robots. In handover mode a heartbeat is enough to join.
    # robots: []                  # ids besides the fleet file's, as in [agv1, agv2]
    # pose_source: pose           # <robot>/pose, amcl_pose, odom, tf, or none
    # base_frame: base_link       # with tf
    # robot_namespaces: true      # false for one robot whose topics are not under its name
    # frame_id: map

    # The map. With none, distances are Manhattan.
    # map_file: ""                # a Nav2 map's YAML file
    # map_topic: ""               # or a latched topic, such as /agv1/map
    # keepout_file: ""
    # lanes_file: ""              # a Nav2, LIF, Open-RMF or openTCS graph, driven in place of the map
    # unexplored: warn            # unknown keeps robots off grey that free_thresh makes free

    # Planning. These can change at run time, with `ros2 param set`.
    # solver: auto                # auto, exact, search, ilp, ga or nearest
    # weight_sum_of_cost: 1.0     # less driving in all
    # weight_makespan: 1.0        # the last robot finishes sooner
    # weight_waiting: 10.0        # tasks wait less; 0 follows the solver's plan as it is
    # time_limit: 0.5             # s for the solver, each window
    # window_time: 1.0            # s from a window's first change until it closes
    # window_count: 200           # or it closes at so many requests

    # The paper's solvers, for solver: ilp or ga. These can change at run time too.
    # ilp_backend: auto           # highs, gurobi, or auto: Gurobi if it has a full licence
    # ga_template: ega            # ega, sega, sga, studga, awga, nsga2, nsga2_archive or nsga3
    # ga_population: 100
    # ga_seeding: true            # the nearest rule's plan joins the first generation
    # ga_crossover_rate: -1.0     # 0 to 1, or -1 for the paper's
    # ga_mutation_rate: -1.0      # 0 to 1, or -1 for the paper's
    # require_all_robots: false   # with any solver: a window gives every robot a task

    # Faults.
    # lease_time: 5.0             # s unheard, after which a robot's unstarted tasks go to others
    # stall_time: 60.0            # s without progress, after which it gets no more tasks
    # max_attempts: 3
    # use_journal: true
    # journal: ""                 # empty: $ROS_HOME/opmatsp/<namespace>/journal.sqlite3

    # Batteries, as shares of a full one.
    # battery_reserve: 0.05
    # battery_low: 0.2
    # battery_charged: 0.9

# The executors' parameters go under /**/nav2_executor; docs/parameters.md lists them too.
