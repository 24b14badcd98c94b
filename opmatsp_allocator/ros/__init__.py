"""The ROS 2 nodes: thin adapters around the dispatcher and the robots' side of its protocol."""
