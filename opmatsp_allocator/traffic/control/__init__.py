"""Traffic control for a running fleet, whose goals keep coming and whose robots may be late.

`controller` is the face, and `messages` what goes in and out. `passing_order` holds the routes and
decides what may be released. `replanning` changes the rest, led by `guidance`, and `shunting` is
its last resort on tight floors.
"""

from opmatsp_allocator.traffic.control.controller import TrafficController
from opmatsp_allocator.traffic.control.messages import Goal, Route

__all__ = ["Goal", "Route", "TrafficController"]
