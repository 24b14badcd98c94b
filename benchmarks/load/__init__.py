"""The allocator under a large fleet's load, over real DDS."""
