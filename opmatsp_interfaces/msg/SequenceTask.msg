# One task in a robot's sequence. Times are in seconds.

string id

# pick, replenish or move.
string kind

# Pod, station, pod; or pod, destination. Only the pod's place once `cancel` is set.
geometry_msgs/Point[] waypoints

# As in the request.
string pod_id

# Above 0 once the task is released to this robot. No two releases share a ticket.
uint64 ticket

# The allocator has stored that this robot has the pod. No lift comes before this.
bool may_lift

# Put the pod back, unless the work is already done.
bool cancel

# How long the lift, the work at the station and the lowering should take.
float64 lift_time
float64 service_time
float64 lower_time

# From this revision until the robot reaches the pod.
float64 expected_start

# The drive to the pod and the task's own work.
float64 expected_cost
