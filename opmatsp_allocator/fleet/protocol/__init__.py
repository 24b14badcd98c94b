"""How tasks come in, reach robots and end, and how the robots are watched.

A request passes `intake`, waits in the backlog, and is released to a robot by the `matcher`.
`sequences` tells the robot, and `lifecycle` follows the task to its end. All that differs between
the hand-over and the simple mode is behind the interface in `mode`.
"""
