"""The real allocator and the real executor, with simulated Nav2, in one test's DDS domain."""

import yaml
from action_msgs.msg import GoalStatusArray
from geometry_msgs.msg import Point
from rclpy.parameter import Parameter

from opmatsp_allocator.ros.allocator.node import AllocatorNode
from opmatsp_allocator.ros.common import qos
from opmatsp_allocator.ros.executor.goals import SIGNATURE
from opmatsp_allocator.ros.executor.node import Nav2Executor
from opmatsp_allocator.ros.sim.nav2.node import SimulatedNav2
from opmatsp_interfaces import msg, srv

ROBOT = "agv1"
POD, STATION = (2.0, 0.0), (2.0, 3.0)
# So long that a busy machine sets off no deadline that a test does not ask for.
AGES = 600.0


class Rig:
    """One robot that starts at (0, 0). Each `start_` method takes its node's parameters."""

    def __init__(self, ros, folder):
        self.ros = ros
        self.fleet_file = folder / "fleet.yaml"
        self.write_fleet()
        self.statuses = ros.collect(msg.TaskStatus, "task_status")
        self.reports = ros.collect(msg.TaskReport, "task_reports")
        self.heartbeats = ros.collect(msg.RobotState, "robot_states", qos.SAMPLES)
        self._goal_lists = ros.collect(
            GoalStatusArray, f"{ROBOT}/navigate_to_pose/_action/status", qos.LATCHED
        )

    def write_fleet(self, robot=None, **sections):
        robots = [{"id": ROBOT, "start": [0, 0, 0], **(robot or {})}]
        self.fleet_file.write_text(yaml.safe_dump({"robots": robots, **sections}))

    def start(self, nav2=None, allocator=None, **executor):
        self.start_allocator(**allocator or {})
        self.start_nav2(**nav2 or {})
        self.start_executor(**executor)

    def start_allocator(self, **parameters):
        usual = {"solver": "nearest", "window_time": 0.0, "max_attempts": 1, "lease_time": AGES}
        self.allocator = self._add(AllocatorNode, usual | {"stall_time": AGES} | parameters)

    def start_nav2(self, **parameters):
        self.nav2 = self._add(SimulatedNav2, {"speedup": 50.0} | parameters)
        self.robot = self.nav2.robots[ROBOT].server

    def start_executor(self, **parameters):
        usual = {"retry_delay": 0.0, "response_timeout": 30.0, "heartbeat_period": 0.1}
        self.executor = self._add(Nav2Executor, usual | parameters, namespace=ROBOT)

    def set_nav2(self, **parameters):
        results = self.nav2.set_parameters(_parameters(parameters))
        assert all(result.successful for result in results)

    def submit(self, task_id="t", kind="pick", pod=POD, target=STATION, **fields):
        places = {"pod": pod, "destination" if kind == "move" else "station": target}
        points = {name: Point(x=float(x), y=float(y)) for name, (x, y) in places.items()}
        request = msg.TaskRequest(id=task_id, kind=kind, **points, **fields)
        reply = self.ros.call(srv.SubmitTasks, "submit_tasks", tasks=[request])
        assert reply.code == msg.Reply.OK, reply.reason

    def cancel(self, task_id="t"):
        assert self.ros.call(srv.CancelTask, "cancel_task", task_id=task_id).code == msg.Reply.OK

    def outcome(self, task_id="t"):
        """The task's status, once it has ended or waits for an operator."""

        def last_word():
            ended = (s for s in self.statuses if s.state >= msg.TaskStatus.NEEDS_OPERATOR)
            return next((status for status in ended if status.task_id == task_id), None)

        return self.ros.wait_until(last_word)

    def wait_for_phase(self, phase):
        self.ros.wait_until(lambda: any(report.phase == phase for report in self.reports))

    def wait_for_heartbeat(self, condition):
        self.heartbeats.clear()
        return self.ros.wait_until(lambda: next(filter(condition, self.heartbeats), None))

    def goals(self):
        """The states of the executor's goals that Nav2 has accepted, oldest first."""
        listed = self._goal_lists[-1].status_list if self._goal_lists else []
        own = (each for each in listed if bytes(each.goal_info.goal_id.uuid).startswith(SIGNATURE))
        return [each.status for each in own]

    def wait_for_goals(self, *states):
        self.ros.wait_until(lambda: self.goals() == list(states))

    def _add(self, node_class, parameters, **options):
        overrides = _parameters({"fleet_file": str(self.fleet_file)} | parameters)
        node = node_class(context=self.ros.context, parameter_overrides=overrides, **options)
        return self.ros.add(node)


def _parameters(values):
    return [Parameter(name, value=value) for name, value in values.items()]
