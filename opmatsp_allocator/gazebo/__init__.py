"""Makes the Gazebo world, its Nav2 map and its bridges from one layout and one fleet file."""
