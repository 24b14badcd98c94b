"""A simulated AGV: the real agent, with a body and a battery."""

import math
from collections.abc import Callable
from typing import Any

from opmatsp_allocator.fleet.agent import Action, Agent, AgentOutput, Step
from opmatsp_allocator.fleet.record import Record
from opmatsp_allocator.fleet.settings import RobotProfile, Settings
from opmatsp_allocator.model.entities import Point
from opmatsp_allocator.sim.body import Body
from opmatsp_allocator.travel import Distance, PlaceError


class SimulatedRobot:
    """Pass sequences and leases to `agent`, and handle what `poll` returns as for any agent.

    A `battery` from 0 to 1 drains with the metres driven, and fills in `charge_time` seconds;
    NaN never runs down. `on_step` is told of each step that is completed. Other keywords are the
    agent's.
    """

    def __init__(
        self,
        profile: RobotProfile,
        position: Point,
        distance: Distance,
        *,
        session: int = 1,
        record: Record | None = None,
        battery: float = math.nan,
        charge_time: float = 600.0,
        on_step: Callable[[Step], None] | None = None,
        **agent_options: Any,
    ) -> None:
        self.agent = Agent(profile, session, record, **agent_options)
        self.body = Body(position, profile.speed or Settings.robot_speed, distance)
        self.battery = battery
        self.step: Step | None = None
        self.empty_travel = 0.0
        self._range = profile.battery_range or Settings.battery_range
        self._charge_time = charge_time
        self._on_step = on_step
        self._now = -math.inf
        self._ends_at = math.inf
        self._fault = ""

    @property
    def position(self) -> Point:
        return self.body.position

    @property
    def heading(self) -> float:
        return self.body.heading

    @property
    def next_event(self) -> float:
        """When its step ends. Poll it then, and often enough for its heartbeats."""
        return self._ends_at

    def poll(self, now: float) -> AgentOutput:
        """At most one step ends in a call, so the record is stored between any two."""
        self._pass_time(now)
        if self.step and now >= self._ends_at:
            step, self.step, self._ends_at = self.step, None, math.inf
            if self._fault:
                self.agent.step_failed(step, self._fault, now)
            else:
                if self._on_step:
                    self._on_step(step)
                self.agent.step_done(step, now)
        self.agent.position, self.agent.battery = self.position, self.battery
        output = self.agent.poll(now)
        if output.step is not self.step:
            self._begin(output.step, now)
        return output

    def fail(self, reason: str) -> None:
        """The step under way fails, at the next poll."""
        if self.step:
            self._ends_at, self._fault = -math.inf, reason

    def hold_up(self, seconds: float) -> None:
        """Something is in the way: the step under way loses this much time."""
        self._ends_at += seconds
        self.body.delay(seconds)

    def _pass_time(self, now: float) -> None:
        passed, self._now = now - self._now, now
        self._ends_at += min(0.0, passed)
        before = self.body.odometer
        self.body.advance(now)
        driven = self.body.odometer - before
        if self.step and not self.step.loaded:
            self.empty_travel += driven
        if math.isnan(self.battery):
            return
        if self.step and self.step.action is Action.CHARGE:
            self.battery = min(1.0, self.battery + max(0.0, passed) / self._charge_time)
        self.battery = max(0.0, self.battery - driven / self._range)
        if self.battery == 0.0 and self.body.arrives_at is not None:
            self.body.stop(now)
            self.fail("the battery is empty")

    def _begin(self, step: Step | None, now: float) -> None:
        self.body.stop(now)
        self.step, self._ends_at, self._fault = step, math.inf, ""
        if step is None or step.action is Action.CHARGE:
            return
        self._ends_at = now + step.duration
        if step.action is Action.DRIVE:
            try:
                self.body.drive(step.place, now)
                self._ends_at = self.body.arrives_at or now
            except PlaceError as error:
                self._fault = str(error)
