# A task, as a client asks for it. Places are in metres in the allocator's frame; z is not used.
#   {id: t1, kind: pick, pod: {x: 4, y: 5}, station: {x: 0, y: 8}}

string PICK=pick
string REPLENISH=replenish
string MOVE=move

# Sending the same request again is harmless; the same id with other content is refused.
# Left empty, the allocator makes one up, and cannot tell a repeat from a new task.
string id

# pick and replenish carry the pod to the station and back; move leaves it at the destination.
string kind

# Where the pod stands.
geometry_msgs/Point pod

# For pick and replenish. A place that is left out is (0, 0).
geometry_msgs/Point station

# For move.
geometry_msgs/Point destination

# Optional. Tasks with the same pod_id run one at a time, in the order of their requests.
string pod_id

# Optional. From -100 to 100; higher goes first.
int32 priority

# Optional. Only a robot that has this capability takes the task.
string capability

# Optional. Seconds at the station. A move spends them in setting its pod down.
float64 service_time
