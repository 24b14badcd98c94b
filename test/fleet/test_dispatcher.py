"""Requests, windows, clocks, limits and diagnostics."""

import gc
import math
import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.fleet.messages import Code, Health, Phase, RobotState, TaskState
from opmatsp_allocator.fleet.settings import MAX_BATCH, MAX_ID_LENGTH, RobotProfile, Settings, Site
from opmatsp_allocator.fleet.state import TrackedTask
from opmatsp_allocator.fleet.state.transitions import TRANSITIONS
from opmatsp_allocator.travel.grid import OccupancyMap
from test.fleet.support import Warehouse, move, pick

GOOD = pick("t", (1, 0))


def test_a_repeat_is_harmless_and_other_content_is_refused():
    warehouse = Warehouse({"r": (0, 0)})
    replies = warehouse.submit(GOOD, replace(GOOD, pod=(1.0, 0.0)), replace(GOOD, priority=1))
    assert [reply.code for reply in replies] == [Code.OK, Code.DUPLICATE, Code.ID_CONFLICT]
    warehouse.finish()
    warehouse.restart_allocator()
    assert warehouse.submit(GOOD)[0].code is Code.DUPLICATE
    warehouse.run(10)
    assert len(warehouse.done) == 1


@pytest.mark.parametrize(
    ("fields", "code", "cause"),
    [
        ({"kind": "fetch"}, Code.INVALID, "kind must be"),
        ({"pod": (math.nan, 0)}, Code.INVALID, "pod x"),
        ({"station": (0, math.inf)}, Code.INVALID, "station y"),
        ({"station": None}, Code.INVALID, "needs a station"),
        ({"destination": (1, 1)}, Code.INVALID, "takes no destination"),
        ({"priority": 101}, Code.INVALID, "priority"),
        ({"service_time": -1.0}, Code.INVALID, "service_time"),
        ({"service_time": 1e9}, Code.INVALID, "service_time"),
        ({"pod_id": "a\x1b[2J"}, Code.INVALID, "cannot be printed"),
        ({"id": "x" * (MAX_ID_LENGTH + 1)}, Code.LIMIT_EXCEEDED, "129 characters"),
    ],
)
def test_a_bad_request_is_refused_with_its_reason_and_harms_no_other(fields, code, cause):
    warehouse = Warehouse({"r": (0, 0)})
    bad, good = warehouse.submit(replace(GOOD, **{"id": "bad"} | fields), GOOD)
    assert (bad.code, good.code) == (code, Code.OK) and cause in bad.reason
    warehouse.finish()
    assert warehouse.statuses[bad.task_id][0].state is TaskState.REJECTED
    assert warehouse.done == [("t", "r")]


def test_the_queue_and_the_batch_have_limits():
    warehouse = Warehouse(max_open_tasks=2)
    assert {each.code for each in warehouse.submit(*[GOOD] * (MAX_BATCH + 1))} == {
        Code.LIMIT_EXCEEDED
    }
    replies = warehouse.submit(*(pick(name, (1, 0)) for name in "abca"))
    assert [each.code for each in replies] == [
        Code.OK,
        Code.OK,
        Code.LIMIT_EXCEEDED,
        Code.DUPLICATE,
    ]


@pytest.mark.parametrize("closer", ["time", "count", "call"])
def test_a_window_closes_by_time_by_count_or_by_a_call(closer):
    warehouse = Warehouse({"r": (0, 0)}, dispatch_idle=False, window_time=30.0, window_count=3)
    warehouse.run(40)
    warehouse.submit(pick("t0", (9, 0)), pick("t1", (5, 0)))
    warehouse.run(29)
    assert not warehouse.allocations and warehouse.listed("r") == []
    if closer == "count":
        warehouse.submit(pick("t2", (20, 0)))
    if closer == "call":
        assert warehouse.dispatcher.allocate_now(warehouse.clock).ok
    warehouse.run(2 if closer == "time" else 0.75)
    assert warehouse.allocations[0].task_count == 2 + (closer == "count")
    assert warehouse.listed("r")[:2] == ["t1", "t0"]


def test_an_idle_robot_does_not_wait_out_the_window():
    warehouse = Warehouse({"r": (0, 0)}, window_time=300.0)
    warehouse.submit(GOOD)
    warehouse.tick()
    assert warehouse.state("t") is TaskState.RELEASED


def test_a_busy_robot_is_planned_from_where_and_when_its_work_ends():
    warehouse = Warehouse({"busy": (0, 0), "idle": (30, 40)})
    warehouse.submit(move("first", (0, 0), (30, 0)))
    warehouse.run(1)
    warehouse.submit(move("there", (31, 0), (32, 0)), move("sooner", (30, 15), (90, 15)))
    warehouse.finish()
    assert dict(warehouse.done) == {"first": "busy", "there": "busy", "sooner": "idle"}


def test_a_backlog_larger_than_one_plan_is_done_in_turns():
    warehouse = Warehouse({"r": (0, 0)}, max_planned_tasks=3, dispatch_idle=False)
    warehouse.submit(*(pick(f"t{n}", (1, n % 3)) for n in range(12)))
    warehouse.finish()
    assert len(warehouse.done) == 12
    assert max(report.task_count for report in warehouse.allocations) == 3


def test_only_live_settings_change_at_run_time():
    warehouse = Warehouse({"r": (0, 0)}, dispatch_idle=False)
    with pytest.raises(InputError, match="lease_time cannot change"):
        warehouse.dispatcher.configure(replace(warehouse.settings, lease_time=9.0), 0)
    warehouse.dispatcher.configure(replace(warehouse.settings, solver="nearest"), warehouse.clock)
    warehouse.submit(GOOD)
    warehouse.finish()
    assert warehouse.allocations[0].solver == "nearest"


@pytest.mark.parametrize(
    "fields", [{"window_time": math.nan}, {"solver": "magic"}, {"battery_low": 0.95}, {"seed": 1.5}]
)
def test_bad_settings_are_refused_by_name(fields):
    with pytest.raises(InputError, match=next(iter(fields))):
        Settings(**fields)


@pytest.mark.parametrize("jump", [-1e6, 1e6])
def test_a_jump_of_the_clock_silences_no_robot_and_stops_no_window(jump):
    warehouse = Warehouse({"r": (0, 0)}, dispatch_idle=False)
    warehouse.submit(pick("t0", (9, 0)))
    warehouse.until_phase("t0", Phase.TO_TARGET)
    warehouse.submit(pick("t1", (9, 1)))
    warehouse.clock_offset += jump
    warehouse.agvs["r"].cut_off()
    warehouse.run(1)
    warehouse.agvs["r"].reconnect()
    assert warehouse.robot("r").health is Health.OK
    warehouse.agvs["r"].clock_offset += min(jump, 0)
    warehouse.finish(60)
    assert len(warehouse.done) == 2 and warehouse.task("t1").waited > 0


@pytest.mark.parametrize("lag", [0.05, 0.9, 30.0])
def test_two_sources_of_the_clock_that_take_turns_do_not_speed_it_up(lag):
    warehouse = Warehouse()
    warehouse.submit(GOOD)
    for step in range(1, 101):
        for behind in (0.0, lag):
            warehouse.dispatcher.poll(warehouse.clock + step / 10 - behind)
    assert warehouse.dispatcher.status(warehouse.clock + 10).oldest_wait == pytest.approx(10)


def test_a_halt_sends_the_robots_nothing_until_each_of_its_causes_has_ended():
    warehouse = Warehouse({"r": (0, 0)}, stall_time=5.0)
    warehouse.submit(move("carried", (1, 0), (9, 0)), move("next", (9, 0), (9, 1)))
    warehouse.until_phase("carried", Phase.TO_TARGET)
    for cause in ("one", "other"):
        warehouse.dispatcher.halt(cause, f"see to the {cause}")
    sent = len(warehouse.sequences["r"])
    warehouse.run(20)
    warehouse.dispatcher.resume("one")
    warehouse.run(20)
    assert warehouse.state("carried") is TaskState.DONE and len(warehouse.sequences["r"]) == sent
    assert not warehouse.agvs["r"].robot.agent.has_lease(warehouse.agvs["r"].now)
    (alert,) = warehouse.dispatcher.status(warehouse.clock).alerts
    assert (alert.cause, alert.text, alert.error) == ("other", "see to the other", True)
    warehouse.dispatcher.resume("other")
    warehouse.finish(10)


def test_nothing_runs_out_while_the_clock_is_paused():
    warehouse = Warehouse({"r": (0, 0)}, dispatch_idle=False)
    warehouse.submit(GOOD)
    assert not any(warehouse.dispatcher.poll(warehouse.clock).job for _ in range(500))
    assert warehouse.robot("r").health is Health.OK
    warehouse.dispatcher.allocate_now(warehouse.clock)
    assert warehouse.dispatcher.poll(warehouse.clock).job


def test_bad_poses_and_unknown_robots_get_one_warning_that_names_them():
    warehouse = Warehouse(
        {"r": (0, 0)}, accept_new_robots=False, site=Site(robots=(RobotProfile("r"),))
    )
    for beat in range(20):
        warehouse.dispatcher.on_pose("r", (math.nan, 0.0), warehouse.clock)
        warehouse.dispatcher.on_pose("ghost", (1.0, 0.0), warehouse.clock)
        warehouse.receive(RobotState(robot_id="stranger", session=1, heartbeat=beat))
        warehouse.tick()
    assert [text.split("'")[1] for text in warehouse.warnings] == ["r", "ghost", "stranger"]
    assert warehouse.robot("r").position == (0, 0) and warehouse.dispatcher.robot_ids == ["r"]


@pytest.mark.parametrize(
    "fields",
    [{"speed": math.nan}, {"speed": -1.0}, {"battery_range": math.inf}, {"revision": 2**64 - 1}],
)
def test_a_nonsensical_heartbeat_is_ignored(fields):
    warehouse = Warehouse()
    warehouse.receive(RobotState(robot_id="r", session=1, heartbeat=1, **fields))
    warehouse.tick()
    assert warehouse.dispatcher.robot_ids == [] and next(iter(fields)) in warehouse.warnings[0]


def test_tasks_wait_for_the_map_and_are_then_checked_against_it():
    warehouse = Warehouse({"r": (0.5, 0.5), "outside": (-9, 0)}, distance=None)
    warehouse.submit(move("t", (2.5, 0.5), (3.5, 0.5)), move("off", (50, 0), (1, 1)))
    warehouse.run(3)
    assert warehouse.task("t").reason == "there is no map yet"
    warehouse.dispatcher.set_distance(OccupancyMap(np.zeros((5, 5), np.int8), 1.0), warehouse.clock)
    warehouse.until_state("t", TaskState.DONE)
    assert "off the map" in warehouse.task("off").reason
    assert "off the map" in warehouse.robot("outside").reason
    assert "off the map" in warehouse.submit(move("late", (1, 1), (50, 0)))[0].reason


def test_diagnostics_show_the_backlog_the_oldest_wait_the_gap_and_each_robot():
    warehouse = Warehouse({"r": (0, 0)})
    warehouse.submit(*(pick(f"t{n}", (20 + n, 0)) for n in range(4)))
    warehouse.run(10)
    status = warehouse.dispatcher.status(warehouse.clock)
    assert (status.backlog, status.oldest_wait, status.blocked) == (3, 10, 0)
    assert status.counts[TaskState.PLANNED] == 3 and status.counts[TaskState.RELEASED] == 1
    report = status.last_allocation
    assert report.gap == pytest.approx(1 - report.lower_bound / report.objective)
    (robot,) = status.robots
    assert (robot.health, robot.task_id, robot.task_count) == (Health.OK, "t0", 4)
    assert [request.id for request in warehouse.dispatcher.waiting(2)] == ["t1", "t2"]


def test_finished_tasks_are_pruned_in_the_order_in_which_they_ended():
    gc.collect()
    before = sum(isinstance(each, TrackedTask) for each in gc.get_objects())
    warehouse = Warehouse({"r": (0, 0)}, keep_finished=3, station_capacity=1)
    for number in range(30):
        warehouse.submit(move(f"m{number}", (0, 0), (0, 1), pod_id=f"p{number}"))
        warehouse.submit(pick(f"t{number}", (0, 1), (0, 0), pod_id=f"p{number}"))
        warehouse.finish()
    kept = ["t28", "m29", "t29"]
    assert [task.task_id for task in warehouse.dispatcher.tasks(warehouse.clock)] == kept
    assert [task.request.id for task in warehouse.disk.stored.tasks.values() if task] == kept
    gc.collect()
    assert sum(isinstance(each, TrackedTask) for each in gc.get_objects()) - before <= 3


def test_the_robots_side_loads_no_solver():
    program = "import sys, opmatsp_allocator.sim.robot; sys.exit('numba' in sys.modules)"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    assert subprocess.run([sys.executable, "-c", program], env=environment).returncode == 0


def test_the_manual_lists_the_moves_of_the_state_table():
    manual = (Path(__file__).parents[2] / "docs" / "faults.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `([A-Z_]+)` \|.*\| (.*) \|$", manual, re.MULTILINE)
    listed = {name: set(re.findall(r"\w+", onward)) for name, onward in rows}
    assert listed == {
        old.name: {new.name for new in TRANSITIONS[old]} for old in TRANSITIONS if not old.final
    }
