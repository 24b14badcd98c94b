"""A warehouse in the simple mode, which holds each DONE against where the robot's body has been."""

import math
from itertools import pairwise

from opmatsp_allocator.fleet.messages import TaskState
from opmatsp_allocator.fleet.settings import RobotProfile, Site
from opmatsp_allocator.fleet.state.layout import closest_point
from opmatsp_allocator.sim.body import Body
from opmatsp_allocator.sim.follower import WaypointFollower
from test.fleet.support import OPEN_FLOOR, Warehouse


class SimpleWarehouse(Warehouse):
    def __init__(self, robots, *, speed=1.0, pose_period=0.25, stations=(), **settings):
        self.followers = {
            name: WaypointFollower(Body(position, speed, OPEN_FLOOR), pose_period)
            for name, position in robots.items()
        }
        self.requests, self.judged, self._published_at, self._followed = {}, set(), {}, {}
        site = Site(robots=tuple(map(RobotProfile, robots)), stations=stations)
        super().__init__(site=site, **{"mode": "simple", "solver": "nearest"} | settings)

    def submit(self, *requests):
        self.requests.update((request.id, request) for request in requests)
        return super().submit(*requests)

    def resolve(self, task_id, decision):
        reply = super().resolve(task_id, decision)
        if reply.ok and self.state(task_id).final:
            self.judged.add(task_id)
        return reply

    def tick(self):
        for name, follower in self.followers.items():
            if (pose := follower.poll(self.now)) and self.dispatcher:
                self.dispatcher.on_pose(name, pose, self.clock)
        super().tick()
        for name, follower in self.followers.items():
            if (sent := self.sequences[name]) and self._followed.get(name) is not sent[-1]:
                self._followed[name] = sent[-1]
                follower.follow(sent[-1].waypoints, self.now)
        for task_id, statuses in self.statuses.items():
            if statuses[-1].state in (TaskState.QUEUED, TaskState.PLANNED):
                self._published_at[task_id] = self.now
            if statuses[-1].state is TaskState.DONE and task_id not in self.judged:
                self.judged.add(task_id)
                assert self.was_done(task_id, statuses[-1].robot_id), f"{task_id} was not done"
                self.done.append((task_id, statuses[-1].robot_id))

    def was_done(self, task_id, name):
        request, settings = self.requests[task_id], self.settings
        stops = [(request.pod, settings.lift_time)]
        stops += [(request.station, request.service_time)] if request.station else []
        stops += [(request.destination or request.pod, settings.lower_time)]
        apart = math.dist(request.pod, request.station or request.destination)
        radius = min(settings.arrival_tolerance, apart / 2 or math.inf)
        began = self._published_at.get(task_id, 0.0) - 0.5
        trace = [each for each in self.followers[name].trace if each[0] >= began]
        arrived_at = math.inf
        for (_, start), (now, end) in pairwise(trace):
            while stops:
                place, seconds = stops[0]
                nearest = end if seconds else closest_point(start, end, place)
                there = math.dist(nearest, place) <= radius + 1e-9
                arrived_at = min(arrived_at, now) if there else math.inf
                if now - arrived_at < seconds:
                    break
                stops, start, arrived_at = stops[1:], nearest, math.inf
        return not stops

    def seconds_at(self, name, place):
        return sum(
            now - before
            for (before, start), (now, end) in pairwise(self.followers[name].trace)
            if start == end == place
        )
