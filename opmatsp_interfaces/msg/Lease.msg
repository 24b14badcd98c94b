# The answer to a heartbeat: permission to start released tasks for a while.

string robot_id

# The RobotState that this answers.
uint64 session
uint64 heartbeat

# The lease counts only once the robot holds this revision of its sequence, or a later one.
uint64 revision

# Seconds on the robot's own clock, from when it sent that heartbeat.
float64 duration
