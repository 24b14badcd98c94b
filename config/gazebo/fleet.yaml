# The fleet in the Gazebo warehouse. Poses are [x, y, yaw] in metres and radians.
# The map is made from layout.yaml, so none is named here.

# `robots:=N` starts the first N. The speed is an average, with turns, under nav2.yaml.
robots:
  - {id: agv1, start: [14.8, 4.5, 3.14], parking: [14.8, 4.5, 3.14], speed: 0.5}
  - {id: agv2, start: [14.8, 7.5, 3.14], parking: [14.8, 7.5, 3.14], speed: 0.5}
  - {id: agv3, start: [14.8, 3.0, 3.14], parking: [14.8, 3.0, 3.14], speed: 0.5}
  - {id: agv4, start: [14.8, 9.0, 3.14], parking: [14.8, 9.0, 3.14], speed: 0.5}
  - {id: agv5, start: [14.8, 1.5, 3.14], parking: [14.8, 1.5, 3.14], speed: 0.5}
  - {id: agv6, start: [14.8, 10.5, 3.14], parking: [14.8, 10.5, 3.14], speed: 0.5}

stations:
  - {id: pack1, pose: [1.2, 2.5, 3.14], capacity: 1}
  - {id: pack2, pose: [1.2, 6.0, 3.14], capacity: 1}
  - {id: pack3, pose: [1.2, 9.5, 3.14], capacity: 1}

chargers:
  - {id: dock1, pose: [14.8, 6.0, 0.0]}
