"""What holds work up reaches /diagnostics and the services, and the commands end it."""

import shutil

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.parameter import Parameter

from opmatsp_interfaces import msg, srv
from test.ros.allocator.support import (
    add_agvs,
    add_allocator,
    pick,
    robots,
    submit,
    tasks,
    wait_until_done,
    write_fleet,
)


def watch_causes(ros):
    """Gives a function that waits for the status of the tasks to name exactly these causes."""
    arrays = ros.collect(DiagnosticArray, "/diagnostics")

    def latest(causes):
        status = arrays and arrays[-1].status[0]
        return status and {v.key: v.value for v in status.values}["causes"] == causes and status

    return lambda causes: ros.wait_until(lambda: latest(causes), 60)


def test_a_breakdown_under_a_pod_is_an_error_until_an_operator_decides(ros, tmp_path):
    add_allocator(ros, solver="nearest")
    agvs = add_agvs(ros, fleet_file=write_fleet(tmp_path, {"r": (4, 5)}), speedup=1.0)
    shown = watch_causes(ros)
    submit(ros, pick("a", station=(4, 900)))
    ros.wait_until(lambda: tasks(ros)["a"].phase == msg.TaskReport.TO_TARGET)
    assert agvs.set_parameters_atomically([Parameter("broken", value=["r"])]).successful
    status = shown("stuck task")
    assert status.level == DiagnosticStatus.ERROR
    for text in (status.message, tasks(ros)["a"].reason, robots(ros)["r"].reason):
        assert "it has broken down" in text and "`opmatsp resolve a retry`" in text
    fail = srv.ResolveTask.Request.FAIL
    assert ros.call(srv.ResolveTask, "resolve_task", task_id="a", decision=fail).code == 0
    assert shown("").level == DiagnosticStatus.OK


def test_a_restored_journal_halts_the_fleet_until_an_operator_goes_on(ros, tmp_path):
    journal, copy = tmp_path / "journal.db", tmp_path / "copy.db"
    node = add_allocator(ros, solver="nearest", journal=str(journal))

    def restart(source, target):
        node.trigger_deactivate()
        node.trigger_cleanup()
        shutil.copy(source, target)
        node.trigger_configure()
        node.trigger_activate()

    shown = watch_causes(ros)
    submit(ros, pick("a"), pick("b"))
    restart(journal, copy)
    add_agvs(ros, fleet_file=write_fleet(tmp_path, {"r": (0, 0)}))
    wait_until_done(ros, "a", "b")
    ros.wait_until(lambda: (r := robots(ros)["r"]).acknowledged_revision == r.revision)
    restart(copy, journal)
    assert shown("old journal").level == DiagnosticStatus.ERROR
    assert all("may be done" in task.reason and not task.phase for task in tasks(ros).values())
    done = srv.ResolveTask.Request.DONE
    assert ros.call(srv.ResolveTask, "resolve_task", task_id="a", decision=done).code == 0
    reply = ros.call(srv.SetRobotAvailable, "set_robot_available", robot_id="r", available=True)
    assert "its 1 open tasks" in reply.reason
    wait_until_done(ros, "b")
    assert shown("").level == DiagnosticStatus.OK and not tasks(ros)["a"].robot_id
