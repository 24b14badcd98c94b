# The demo's parameters. It runs at ten times life, so lifting and lowering are brief too.
# ../allocator.yaml explains the allocator's parameters.
/**/allocator:
  ros__parameters:
    lift_time: 0.1
    lower_time: 0.1
    time_limit: 0.2

/**/simulated_agvs:
  ros__parameters:
    # Multiplies the speeds of the fleet file. Set it to 1 to watch in RViz at leisure.
    speedup: 10.0
