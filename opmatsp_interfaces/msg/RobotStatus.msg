# A robot as the allocator sees it.

# It may get tasks. The other constants say why a robot may not.
uint8 OK=0
uint8 UNLOCATED=1
uint8 NOT_READY=2
uint8 UNAVAILABLE=3
uint8 CHARGING=4
uint8 LOW_BATTERY=5
uint8 STALLED=6
uint8 STRANDED=7
uint8 SILENT=8

string robot_id

# One of the constants above, and the same in words.
uint8 health
string reason

# Whether `position` is known.
bool located
geometry_msgs/Point position

# From 0 to 1, or NaN if unknown.
float64 battery

# The task that it is working on.
string task_id

# The tasks that are planned for it.
uint32 task_count

# The last revision of its sequence that was sent, and the last that it acknowledged.
uint64 revision
uint64 acknowledged_revision

# Seconds since it was heard.
float64 silent_for
