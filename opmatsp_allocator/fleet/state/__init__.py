"""What the dispatcher knows: tasks, robots, pods, the backlog, and the table of state changes."""
