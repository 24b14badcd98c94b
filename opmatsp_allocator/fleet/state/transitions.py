"""The transitions between a task's states. `TaskTable.move` checks every change against them.

To add a state, give it a number in `messages.TaskState` and in the ROS message, a row here, and a
place in those of the sets below that describe it. `protocol/lifecycle.py` makes the transitions.
"""

from opmatsp_allocator.fleet.messages import TaskState as S

TRANSITIONS: dict[S, frozenset[S]] = {
    state: frozenset(onward)
    for state, onward in {
        # A task that no robot has ends if one reports work that an operator had written off, or
        # if an operator catches an old journal up.
        S.QUEUED: (S.PLANNED, S.RELEASED, S.DONE, S.FAILED, S.CANCELLED),
        S.PLANNED: (S.QUEUED, S.RELEASED, S.DONE, S.FAILED, S.CANCELLED),
        S.RELEASED: (S.QUEUED, S.RECALLING, S.EXECUTING, S.DONE, S.FAILED, S.CANCELLED),
        S.RECALLING: (S.QUEUED, S.DONE, S.FAILED, S.CANCELLED),
        S.EXECUTING: (S.QUEUED, S.CANCELLING, S.NEEDS_OPERATOR, S.DONE, S.FAILED),
        S.CANCELLING: (S.NEEDS_OPERATOR, S.DONE, S.CANCELLED),
        S.NEEDS_OPERATOR: (S.QUEUED, S.EXECUTING, S.CANCELLING, S.DONE, S.FAILED, S.CANCELLED),
        S.DONE: (),
        S.FAILED: (),
        S.CANCELLED: (),
        S.REJECTED: (),
    }.items()
}

WAITING = frozenset({S.QUEUED, S.PLANNED})
"""No robot may start the task."""
CARRIED = frozenset({S.EXECUTING, S.CANCELLING, S.NEEDS_OPERATOR})
"""The robot has the lift permission, so the pod may be anywhere."""
HELD = CARRIED | {S.RELEASED, S.RECALLING}
"""The task holds its pod and its station for one robot."""
