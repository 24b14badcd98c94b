"""The fault run's verdict, on records that do hold losses and doubles."""

from collections import Counter

import pytest

from benchmarks.faults.counting import Verdict, judge
from benchmarks.faults.scenario import TAKEN_CHARGER, make_scenario
from opmatsp_allocator.fleet.agent import Action, Step
from opmatsp_allocator.fleet.messages import SequenceTask
from opmatsp_allocator.fleet.protocol.intake import checked_request
from opmatsp_allocator.ros.sim.step_log import SUFFIX, StepLog

POD, TARGET = (1.0, 1.0), (5.0, 5.0)
LIFT, SERVE = (Action.LIFT, POD), (Action.SERVE, TARGET)
PUT_BACK, DELIVER = (Action.LOWER, POD), (Action.LOWER, TARGET)


@pytest.fixture
def work(tmp_path):
    def log_steps(robot, name, *steps, kind="pick", ticket=1, pod_id="", at=0.0):
        waypoints = (POD, TARGET) if kind == "move" else (POD, TARGET, POD)
        task = SequenceTask(id=name, kind=kind, waypoints=waypoints, ticket=ticket, pod_id=pod_id)
        for number, (action, place) in enumerate(steps):
            StepLog(tmp_path, robot).add(Step(number, action, place, task=task), at + number)

    return log_steps


def test_a_task_whose_work_no_robot_did_is_lost(work, tmp_path):
    work("a", "done", LIFT, SERVE, PUT_BACK)
    work("a", "turned back", LIFT, PUT_BACK)
    work("b", "not moved", LIFT, PUT_BACK, kind="move")
    verdict = judge(["done", "turned back", "not moved", "never begun"], tmp_path)
    assert verdict == Verdict(["turned back", "not moved", "never begun"], [], [])
    assert not verdict.clean


def test_work_that_is_repeated_is_a_double_whoever_does_it(work, tmp_path):
    work("a", "two robots", LIFT, SERVE, PUT_BACK)
    work("b", "two robots", LIFT, SERVE, PUT_BACK, ticket=2)
    work("a", "served again", LIFT, SERVE, SERVE, PUT_BACK)
    work("b", "moved again", LIFT, DELIVER, kind="move")
    work("b", "moved again", LIFT, DELIVER, kind="move", ticket=2)
    work("b", "moved again, one ticket", LIFT, DELIVER, LIFT, DELIVER, kind="move")
    verdict = judge([], tmp_path)
    assert sorted(verdict.executed_twice) == [
        "moved again",
        "moved again, one ticket",
        "served again",
        "two robots",
    ]
    assert not verdict.clean


def test_what_a_kill_leaves_behind_is_no_fault(work, tmp_path):
    work("a", "retried", LIFT, pod_id="p")
    work("b", "retried", LIFT, SERVE, PUT_BACK, ticket=2, pod_id="p", at=5.0)
    work("a", "lowered again", LIFT, DELIVER, DELIVER, kind="move")
    with (tmp_path / f"a{SUFFIX}").open("a") as log:
        log.write('{"time": 9')
    assert judge(["retried", "lowered again"], tmp_path).clean


def test_two_robots_with_one_pod_clash(work, tmp_path):
    work("a", "first", LIFT, SERVE, PUT_BACK, pod_id="p")
    work("b", "second", LIFT, SERVE, PUT_BACK, pod_id="p", at=1.5)
    verdict = judge(["first", "second"], tmp_path)
    assert (verdict.pod_clashes, verdict.clean) == (["p"], False)


def test_a_flat_battery_and_a_drive_to_the_taken_charger_fail_a_run(tmp_path):
    StepLog(tmp_path, "a").add_flat_battery(POD, 1.0)
    StepLog(tmp_path, "b").add(Step(1, Action.DRIVE, TAKEN_CHARGER), 1.0)
    verdict = judge([], tmp_path)
    assert (verdict.ran_flat, verdict.sent_to_taken_charger) == (["a"], ["b"])
    assert not verdict.clean


@pytest.mark.parametrize("seed", range(3))
def test_a_seed_gives_one_scenario_with_every_kind_of_fault(seed):
    scenario = make_scenario(seed, 8, 600, 42, cuts=True)
    assert scenario == make_scenario(seed, 8, 600, 42, cuts=True)
    assert scenario.faults != make_scenario(seed + 1, 8, 600, 42, cuts=True).faults
    assert list(map(checked_request, scenario.tasks)) == scenario.tasks
    kinds = Counter((fault.kind, fault.target in scenario.robots) for fault in scenario.faults)
    assert len(kinds) == 13
    assert min(kinds.values()) >= 3
    assert all(1 <= fault.after_tasks <= 600 for fault in scenario.faults)
