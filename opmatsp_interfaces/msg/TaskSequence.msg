# All that one robot should do. It replaces every lower revision.

uint8 NONE=0
uint8 PARK=1
uint8 CHARGE=2

# When it was sent, and the frame of its places.
std_msgs/Header header

string robot_id

# Changes only when the allocator has lost its memory.
uint64 journal_id

# Rises with every change, also across restarts. The robot acknowledges it in its RobotState.
uint64 revision

# In order: the committed tasks, which have tickets, then the tentative ones, which are a forecast.
SequenceTask[] tasks

# The places still to visit, the errand's included.
geometry_msgs/Point[] waypoints

# What to do once no released task is left: one of the constants above.
uint8 errand

# Where, unless the errand is NONE.
geometry_msgs/Point errand_place
