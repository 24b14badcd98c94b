"""The demo: the allocator, simulated AGVs and a stream of tasks."""
