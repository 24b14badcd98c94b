# Where a task stands.

# Accepted, and in no robot's sequence.
uint8 QUEUED=0
# In a robot's sequence, as a forecast.
uint8 PLANNED=1
# The robot may start it.
uint8 RELEASED=2
# Being taken back from a robot that might still start it.
uint8 RECALLING=3
# The robot has lift permission, or has lifted the pod.
uint8 EXECUTING=4
# Cancelled, but the robot has yet to confirm that, or to put the pod back.
uint8 CANCELLING=5
# The pod may be anywhere. The task waits for a call of resolve_task.
uint8 NEEDS_OPERATOR=6
# This state and the ones after it are final.
uint8 DONE=7
uint8 FAILED=8
uint8 CANCELLED=9
# The request was refused.
uint8 REJECTED=10

string task_id

# One of the constants above.
uint8 state

# How far its robot is: one of TaskReport's constants.
uint8 phase

# The robot that has it, or that ended it.
string robot_id

# Why it waits, failed or was refused.
string reason

# Attempts that have failed.
uint32 failures

# Seconds from the request until the pod was lifted, or until now.
float64 waited
