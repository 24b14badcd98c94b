"""Problems, tasks, maps, lanes and plans, in and out.

Every reader raises one InputError, with a line for each error that it found. What a reader
assumed or ignored is logged as a warning.
"""

from opmatsp_allocator.files.lanes import load_lanes
from opmatsp_allocator.files.maps import load_map
from opmatsp_allocator.files.problems import load_problem, load_stream
from opmatsp_allocator.files.tasks import TimedTask, load_tasks
from opmatsp_allocator.files.writers import save_plan, save_problem

__all__ = [
    "TimedTask",
    "load_lanes",
    "load_map",
    "load_problem",
    "load_stream",
    "load_tasks",
    "save_plan",
    "save_problem",
]
