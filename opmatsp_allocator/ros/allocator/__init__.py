"""The allocator node: a lifecycle node around the dispatcher."""
