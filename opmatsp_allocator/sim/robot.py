"""A simulated AGV: the real agent, with a body and a battery."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from opmatsp_allocator.fleet.agent import Action, Agent, AgentOutput, Step
from opmatsp_allocator.fleet.messages import Lease, TaskSequence
from opmatsp_allocator.fleet.record import Record
from opmatsp_allocator.fleet.settings import RobotProfile, Settings
from opmatsp_allocator.model.entities import Point
from opmatsp_allocator.sim.body import Body
from opmatsp_allocator.travel import Distance, PlaceError

BROKEN_DOWN = "it has broken down"


@dataclass
class Faults:
    """What is wrong with a simulated robot. Each may be set and cleared at any time."""

    deaf: bool = False
    """It is heard, but gets no sequence or lease."""
    broken: bool = False
    """It stands still, under its pod if it has one, and its heartbeats say that it is not ready."""
    lift_fails: bool = False
    dead_chargers: tuple[Point, ...] = ()
    idle_drain: float = 0.0
    """The share of a full battery that it uses in each second, even at rest."""
    battery_scale: float = 1.0
    """What it reports for a full battery."""
    false_pose: Point | None = None
    """Reported once, in place of its next pose."""

    def reported(self, position: Point) -> Point:
        position, self.false_pose = self.false_pose or position, None
        return position


class _Agent(Agent):
    faults: Faults

    def on_sequence(self, sequence: TaskSequence, now: float) -> None:
        if not self.faults.deaf:
            super().on_sequence(sequence, now)

    def on_lease(self, lease: Lease, now: float) -> None:
        if not self.faults.deaf:
            super().on_lease(lease, now)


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
        faults: Faults | None = None,
        **agent_options: Any,
    ) -> None:
        self.agent = _Agent(profile, session, record, **agent_options)
        self.faults = self.agent.faults = faults or Faults()
        self._was_broken = False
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
        if self.step and now >= self._ends_at and not self.faults.broken:
            step, self.step, self._ends_at = self.step, None, math.inf
            if step.action is Action.LIFT and self.faults.lift_fails:
                self._fault = "the pod cannot be lifted"
            if self._fault:
                self.agent.step_failed(step, self._fault, now)
            else:
                if self._on_step:
                    self._on_step(step)
                self.agent.step_done(step, now)
        self.agent.position = self.position
        self.agent.battery = self.battery * self.faults.battery_scale
        output = self.agent.poll(now)
        if output.step is not self.step:
            self._begin(output.step, now)
        if output.state and self.faults.false_pose:
            state = replace(output.state, position=self.faults.reported(self.position))
            return replace(output, state=state)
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
        passed, faults = max(0.0, passed) if math.isfinite(passed) else 0.0, self.faults
        if faults.broken != self._was_broken:
            self._was_broken = faults.broken
            self.agent.ready, self.agent.reason = not faults.broken, BROKEN_DOWN
        if faults.broken:
            self.hold_up(passed)
        before = self.body.odometer
        self.body.advance(now)
        driven = self.body.odometer - before
        if self.step and not self.step.loaded:
            self.empty_travel += driven
        if math.isnan(self.battery):
            return
        step = self.step
        if step and step.action is Action.CHARGE and step.place not in faults.dead_chargers:
            self.battery += passed / self._charge_time
        used = driven / self._range + passed * faults.idle_drain
        self.battery = min(1.0, max(0.0, self.battery - used))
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
