"""What several nodes share: parameters, QoS, poses, conversions and a process's life."""
