# The demo's fleet, and a pattern for your own. Every node is set up from this one file.
# Poses are [x, y] or [x, y, yaw], in metres and radians, in the map's frame.

# A Nav2 map, relative to this file. Without one, distances are Manhattan.
map: map.yaml

# Only `id` is needed. It names the robot's topics, as in agv1/task_sequence.
#   start          where a simulated robot begins
#   parking        a place for an idle robot, out of the way
#   speed          metres a second, on average
#   battery_range  metres on a full battery
#   capabilities   what it can do, for the tasks that ask
robots:
  - {id: agv1, start: [22.5, 1.5, 3.14], parking: [22.5, 1.5, 3.14], speed: 1.5}
  - {id: agv2, start: [22.5, 4.5, 3.14], parking: [22.5, 4.5, 3.14], speed: 1.5}
  - {id: agv3, start: [22.5, 9.5, 3.14], parking: [22.5, 9.5, 3.14], speed: 1.5}
  - {id: agv4, start: [22.5, 12.5, 3.14], parking: [22.5, 12.5, 3.14], speed: 1.2, capabilities: [heavy]}

# A station takes `capacity` robots at a time; leave that out for any number.
stations:
  - {id: pack1, pose: [1.5, 3.5, 3.14], capacity: 2}
  - {id: pack2, pose: [1.5, 10.5, 3.14], capacity: 2}
  - {id: inbound, pose: [12.5, 12.5, 1.57]}

# A charger takes one robot.
chargers:
  - {id: dock1, pose: [22.5, 7.5, 0.0]}
