"""A task moves to another robot only once the first can no longer start it."""

from dataclasses import replace

import pytest

from opmatsp_allocator.fleet.agent import Action
from opmatsp_allocator.fleet.messages import Health, Phase, TaskReport, TaskState
from opmatsp_allocator.fleet.planning import planner
from test.fleet.support import Disk, Warehouse, move, pick

PAIR = {"near": (18, 0), "far": (0, 30)}


def test_a_sequence_has_a_released_head_and_a_tail():
    warehouse = Warehouse({"r": (0, 0)})
    warehouse.submit(*(move(f"t{n}", (10 * n + 5, 0), (10 * n + 10, 0)) for n in range(3)))
    warehouse.run(3)
    sequence = warehouse.sequences["r"][-1]
    assert [(task.id, task.ticket > 0) for task in sequence.tasks] == [
        ("t0", True),
        ("t1", False),
        ("t2", False),
    ]
    assert sequence.waypoints == tuple((5.0 * n, 0.0) for n in range(1, 7))
    assert [task.expected_cost for task in sequence.tasks] == [10, 10, 10]
    assert sequence.tasks[2].expected_start - sequence.tasks[1].expected_start == 10
    warehouse.finish()
    assert [task for task, _ in warehouse.done] == ["t0", "t1", "t2"]


def test_a_recalled_task_stays_its_robots_while_a_lease_for_it_may_run():
    warehouse = Warehouse(PAIR)
    warehouse.submit(pick("t", (40, 0)))
    warehouse.until_phase("t", Phase.TO_POD)
    warehouse.agvs["near"].hears = False
    warehouse.dispatcher.set_robot_available("near", False, warehouse.clock)
    warehouse.run(5)
    assert warehouse.state("t") is TaskState.RECALLING
    assert warehouse.listed("far") == []
    warehouse.agvs["near"].hears = True
    warehouse.finish()
    assert warehouse.done == [("t", "far")]


def test_a_cut_off_robot_stops_before_its_task_goes_to_another():
    warehouse = Warehouse(PAIR)
    warehouse.submit(pick("t", (40, 0)))
    warehouse.until_phase("t", Phase.TO_POD)
    warehouse.agvs["near"].cut_off()
    warehouse.until(lambda: warehouse.agvs["near"].task_id is None)
    assert warehouse.task("t").robot_id == "near"
    warehouse.until(lambda: warehouse.task("t").robot_id == "far")
    warehouse.agvs["near"].reconnect()
    warehouse.finish()
    assert warehouse.done == [("t", "far")]


def test_a_robot_starts_nothing_on_a_lapsed_lease():
    warehouse = Warehouse({"r": (0, 0)})
    agv = warehouse.agvs["r"]
    agv.hears = False
    warehouse.run(10)
    warehouse.submit(pick("t", (3, 0)))
    warehouse.run(1)
    agv.receive(warehouse.sequences["r"][-1])
    warehouse.run(10)
    assert warehouse.listed("r") == ["t"]
    assert agv.position == (0, 0)


def test_a_task_that_starts_while_the_solver_runs_is_not_handed_out_again():
    warehouse = Warehouse({"a": (0, 0)})
    warehouse.solver_time = 30

    def all_to_b(job):
        everything = [task.id for tier in job.tiers for task in tier]
        return replace(planner.plan(job), routes={"a": [], "b": everything})

    warehouse.solve = all_to_b
    warehouse.add_robot("b", (0, 90))
    warehouse.submit(move("long", (0, 90), (0, 190)))
    warehouse.run(1)
    warehouse.submit(*(move(f"t{n}", (20 * n, 0), (20 * n + 20, 0)) for n in range(3)))
    warehouse.until(lambda: warehouse.allocations)
    assert warehouse.task("t1").state is TaskState.EXECUTING
    assert "t1" not in warehouse.listed("b")
    warehouse.finish()
    assert ("t1", "a") in warehouse.done


def test_replaying_every_message_backwards_changes_nothing():
    warehouse = Warehouse(PAIR)
    warehouse.submit(pick("t0", (20, 0)), pick("t1", (5, 30)))
    warehouse.finish()
    places = [agv.position for agv in warehouse.agvs.values()]
    for receiver, message in reversed(warehouse.ever_sent[:]):
        receiver.receive(message)
    warehouse.run(30)
    assert len(warehouse.done) == 2
    assert [agv.position for agv in warehouse.agvs.values()] == places


def test_a_report_under_an_old_ticket_is_ignored():
    warehouse = Warehouse({"r": (0, 0)})
    warehouse.submit(pick("t", (90, 0)))
    warehouse.until_phase("t", Phase.TO_POD)
    ticket = warehouse.sequences["r"][-1].tasks[0].ticket
    warehouse.agvs["r"].cut_off()
    warehouse.until_state("t", TaskState.QUEUED)
    warehouse.agvs["r"].reconnect()
    warehouse.until_phase("t", Phase.TO_POD)
    warehouse.receive(TaskReport(robot_id="r", task_id="t", ticket=ticket, phase=Phase.FAILED))
    assert warehouse.task("t").failures == 0


def test_a_lost_sequence_is_sent_again():
    warehouse = Warehouse({"r": (0, 0)})
    warehouse.agvs["r"].hears = False
    warehouse.submit(pick("t", (3, 0)))
    warehouse.run(1)
    warehouse.agvs["r"].hears = True
    warehouse.finish()
    assert warehouse.done == [("t", "r")]


def _revisions_after_replanning(replan_gain):
    warehouse = Warehouse(
        {"a": (0, 0)}, replan_gain=replan_gain, solver="nearest", weight_waiting=0.0
    )
    warehouse.submit(move("la", (0, 0), (200, 0)))
    warehouse.run(2)
    warehouse.submit(*(pick(f"t{x}", (x, 0), (x, 1)) for x in (201, 198, 206)))
    warehouse.run(2)
    assert warehouse.listed("a") == ["la", "t201", "t198", "t206"]
    before = warehouse.robot("a").revision
    warehouse.dispatcher.configure(replace(warehouse.settings, solver="search"), warehouse.clock)
    warehouse.run(2)
    return warehouse.robot("a").revision - before, warehouse.allocations[-1].adopted


def test_plans_change_only_for_a_gain_worth_having():
    assert _revisions_after_replanning(0.05) == (0, False)
    assert _revisions_after_replanning(0.0) == (1, True)


def test_a_restarted_allocator_finds_every_task_and_reconciles():
    warehouse = Warehouse(PAIR)
    warehouse.submit(*(pick(f"t{n}", (20 + n, 0), (20, 5)) for n in range(6)))
    warehouse.until_phase("t0", Phase.TO_TARGET)
    warehouse.kill_allocator()
    warehouse.run(30)
    assert warehouse.done == [("t0", "near")]
    warehouse.restart_allocator()
    assert warehouse.state("t0") is TaskState.EXECUTING
    warehouse.finish()
    assert sorted(task for task, _ in warehouse.done) == [f"t{n}" for n in range(6)]


def test_a_restart_reuses_no_id_and_no_revision():
    warehouse = Warehouse({"r": (0, 0)}, keep_finished=1)
    ids, revisions = [], []
    for _ in range(3):
        ids += [reply.task_id for reply in warehouse.submit(pick("", (1, 0)), pick("", (2, 0)))]
        warehouse.finish()
        revisions.append(warehouse.robot("r").revision)
        warehouse.restart_allocator()
        warehouse.site = replace(warehouse.site, robots=(warehouse.agvs["r"].profile,))
    warehouse.restart_allocator()
    assert warehouse.dispatcher.poll(warehouse.clock).sequences[0].revision > max(revisions)
    assert len(set(ids)) == 6


def test_a_restarted_executor_does_not_repeat_finished_work():
    warehouse = Warehouse({"r": (0, 0)}, lease_time=60.0)
    agv = warehouse.agvs["r"]
    warehouse.submit(move("t", (2, 0), (5, 0)))
    warehouse.until_phase("t", Phase.TO_TARGET)
    agv.is_heard = False
    warehouse.run(10)
    assert warehouse.done and warehouse.state("t") is TaskState.EXECUTING
    agv.restart()
    agv.reconnect()
    warehouse.finish()
    assert (warehouse.state("t"), agv.position) == (TaskState.DONE, (5, 0))


@pytest.mark.parametrize("phase", [Phase.LIFTING, Phase.SERVING])
def test_a_lift_or_a_service_that_may_have_happened_before_a_crash_needs_an_operator(phase):
    warehouse = Warehouse({"r": (0, 0), "other": (0, 9)}, lift_time=2.0)
    agv = warehouse.agvs["r"]
    warehouse.submit(pick("t", (2, 0), service_time=2.0))
    warehouse.until_phase("t", phase)
    agv.crashes_before_storing = True
    warehouse.until(lambda: not agv.running)
    agv.fails = lambda step: "the lift is already up" if step.action is Action.LIFT else ""
    agv.restart()
    warehouse.run(30)
    assert (warehouse.state("t"), warehouse.carrier) == (TaskState.NEEDS_OPERATOR, {"t": agv})


def test_an_executor_that_lost_its_record_asks_for_an_operator():
    warehouse = Warehouse({"r": (0, 0)})
    warehouse.submit(move("t", (2, 0), (50, 0)))
    warehouse.until_phase("t", Phase.TO_TARGET)
    warehouse.agvs["r"].record = None
    warehouse.agvs["r"].restart()
    warehouse.until_state("t", TaskState.NEEDS_OPERATOR)
    assert "lost its record" in warehouse.task("t").reason


def test_robots_follow_an_allocator_that_has_lost_its_journal():
    warehouse = Warehouse({"r": (0, 0)})
    warehouse.submit(move("old", (2, 0), (30, 0)))
    warehouse.until_phase("old", Phase.TO_TARGET)
    warehouse.disk = Disk(journal_id=2)
    warehouse.restart_allocator()
    warehouse.submit(move("new", (1, 0), (3, 0)))
    warehouse.run(3)
    assert warehouse.robot("r").health is Health.NOT_READY
    warehouse.finish()
    assert warehouse.done == [("old", "r"), ("new", "r")]


@pytest.mark.parametrize(("step", "kept"), [(0.05, True), (0.9, True), (30.0, False)])
def test_a_small_step_back_of_a_robots_clock_neither_ends_nor_stretches_its_lease(step, kept):
    warehouse = Warehouse({"a": (0, 0)})
    agv = warehouse.agvs["a"]
    agent = agv.robot.agent
    left = next(n / 100 for n in range(1000) if not agent.has_lease(agv.now + n / 100))
    assert left > 3
    agent.poll(agv.now - step)
    assert agent.has_lease(agv.now - step + left - 0.02) is kept
    assert not agent.has_lease(agv.now - step + left + 0.001)


def test_a_moves_service_time_is_spent_in_lowering_and_is_no_stall():
    warehouse = Warehouse({"a": (0, 0)}, lower_time=1.0, stall_time=5.0)
    warehouse.submit(move("m", (2, 0), (8, 0), service_time=20.0))
    warehouse.until_phase("m", Phase.LOWERING)
    (task,) = warehouse.sequences["a"][-1].tasks
    assert (task.service_time, task.lower_time, task.expected_cost) == (0, 21, 29)
    warehouse.run(20.0)
    assert not warehouse.done and not warehouse.causes()
    warehouse.run(1.5)
    assert warehouse.done == [("m", "a")]
