"""A fleet operator's commands, which talk to a running allocator."""
