# The warehouse, in metres. The Gazebo world and the Nav2 map are both made from this at launch.

# The floor runs from (0, 0) to this corner, and has a wall around it.
size: [16.0, 12.0]

# Solid blocks. Two robots can pass each other in the aisles between these.
racks:
  - {center: [6.0, 3.0], size: [3.0, 0.6]}
  - {center: [6.0, 6.0], size: [3.0, 0.6]}
  - {center: [6.0, 9.0], size: [3.0, 0.6]}
  - {center: [11.0, 3.0], size: [3.0, 0.6]}
  - {center: [11.0, 6.0], size: [3.0, 0.6]}
  - {center: [11.0, 9.0], size: [3.0, 0.6]}
