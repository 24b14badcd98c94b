"""An allocator and robots inside the test's process, which talk to the test over DDS."""

import yaml
from geometry_msgs.msg import PoseStamped
from rclpy.parameter import Parameter

from opmatsp_allocator.fleet.messages import TaskRequest
from opmatsp_allocator.ros.allocator.node import AllocatorNode
from opmatsp_allocator.ros.common import qos
from opmatsp_allocator.ros.common.conversions import point_message, to_message
from opmatsp_allocator.ros.sim.agvs import SimulatedAgvs
from opmatsp_interfaces import msg, srv


def add_node(ros, node_type, cli_args=None, **parameters):
    overrides = [Parameter(name, value=value) for name, value in parameters.items()]
    return ros.add(node_type(context=ros.context, cli_args=cli_args, parameter_overrides=overrides))


def add_allocator(ros, **parameters):
    return add_node(ros, AllocatorNode, **{"time_limit": 0.05, "window_time": 0.05, **parameters})


def add_agvs(ros, **parameters):
    return add_node(ros, SimulatedAgvs, **{"speedup": 50.0, "heartbeat_period": 0.1, **parameters})


def write_fleet(folder, starts, **more):
    robots = [{"id": name, "start": list(start)} for name, start in starts.items()]
    path = folder / "fleet.yaml"
    path.write_text(yaml.safe_dump({"robots": robots, **more}))
    return str(path)


def pick(identifier, pod=(4, 5), station=(0, 8), **more):
    return to_message(TaskRequest(id=identifier, kind="pick", pod=pod, station=station, **more))


def submit(ros, *requests):
    return ros.call(srv.SubmitTasks, "submit_tasks", tasks=list(requests))


def tasks(ros):
    response = ros.call(srv.GetTasks, "get_tasks", include_finished=True)
    return {task.task_id: task for task in response.tasks}


def robots(ros):
    return {robot.robot_id: robot for robot in ros.call(srv.GetRobots, "get_robots").robots}


def wait_until_done(ros, *task_ids):
    def all_done():
        known = tasks(ros)
        return all(known[name].state == msg.TaskStatus.DONE for name in task_ids)

    ros.wait_until(all_done)


def pose_message(place, frame_id="map"):
    message = PoseStamped()
    message.header.frame_id, message.pose.position = frame_id, point_message(place)
    return message


def place_robot(ros, name, place):
    """Tell the allocator where a robot is; the publisher is returned, to move it with."""
    publisher = ros.publisher(PoseStamped, f"{name}/pose", qos.STREAM)
    ros.wait_until(lambda: publisher.publish(pose_message(place)) or robots(ros)[name].located)
    return publisher
