# A robot's heartbeat.

# frame_id is that of `position`; empty means the allocator's. The stamp is not used.
std_msgs/Header header

# Also the name under which the robot's topics are, so it must be a valid ROS name.
string robot_id

# A random number, drawn anew whenever the robot's executor starts.
uint64 session

# Counts up within a session.
uint64 heartbeat

# The revision of the sequence that the robot follows: its acknowledgement.
uint64 revision

# Whether `position` is known.
bool located
geometry_msgs/Point position

# From 0 to 1; negative or NaN if unknown.
float64 battery -1.0

# Whether it can take work, and if not, why.
bool ready true
string reason

# Metres a second. This and the next two, when 0 or empty, leave what the fleet file says.
float64 speed

# Metres on a full battery.
float64 battery_range

# What it can do, for tasks that ask for a capability.
string[] capabilities
