"""The paper's ILP and GA in the allocator, over DDS."""

import pytest
from rcl_interfaces.srv import GetParameters, SetParametersAtomically
from rclpy.parameter import Parameter

from opmatsp_allocator.ros.common import qos
from opmatsp_interfaces import msg
from test.ros.allocator.support import (
    add_agvs,
    add_allocator,
    pick,
    place_robot,
    robots,
    submit,
    wait_until_done,
    write_fleet,
)

STARTS = {"a": (0, 0), "b": (20, 9), "c": (90, 0)}
PODS = [(3, 4), (18, 2), (7, 12), (22, 14), (11, 6), (1, 9)]
REQUESTS = [pick(f"t{x}", (x, y), (y, 0)) for x, y in PODS]
CHOICES = {
    "highs": ("highspy", {"solver": "ilp", "ilp_backend": "highs"}),
    "gurobi": ("gurobipy", {"solver": "ilp", "ilp_backend": "gurobi"}),
    "ega": ("geatpy", {"solver": "ga"}),
    "nsga3": ("geatpy", {"solver": "ga", "ga_template": "nsga3", "ga_mutation_rate": 0.5}),
}


@pytest.fixture(params=CHOICES)
def choice(request):
    package, parameters = CHOICES[request.param]
    pytest.importorskip(package)
    return parameters


def set_parameters(ros, **values):
    asked = [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]
    return ros.call(
        SetParametersAtomically, "allocator/set_parameters_atomically", parameters=asked
    ).result


def hide(ros, folder, package):
    """The programs that the test starts will find the package missing."""
    (folder / f"{package}.py").write_text(f"raise ModuleNotFoundError('No module named {package}')")
    ros.environment["PYTHONPATH"] = f"{folder}:{ros.environment.get('PYTHONPATH', '')}"


def test_a_running_allocator_takes_up_the_solver_and_all_tasks_get_done(ros, tmp_path, choice):
    fleet = write_fleet(tmp_path, STARTS)
    reports = ros.collect(msg.AllocationReport, "allocation_report", qos.LATCHED)
    allocator = ros.start("allocator", fleet_file=fleet, dispatch_idle=False, window_time=0.05)
    add_agvs(ros, fleet_file=fleet)
    ros.wait_until(lambda: robots(ros) and all(each.located for each in robots(ros).values()))
    assert set_parameters(ros, require_all_robots=True, **choice).successful
    submit(ros, *REQUESTS)
    wait_until_done(ros, *(request.id for request in REQUESTS))
    assert {(each.solver, each.fallback_reason) for each in reports} == {(choice["solver"], "")}
    assert "stood in" not in allocator.output
    assert allocator.stop() == 0


@pytest.mark.parametrize("weight_waiting", [0.0, 1000.0])
def test_the_report_is_that_of_the_published_sequences(ros, tmp_path, choice, weight_waiting):
    fleet = write_fleet(tmp_path, STARTS)
    reports = ros.collect(msg.AllocationReport, "allocation_report", qos.LATCHED)
    sent = [ros.collect(msg.TaskSequence, f"{name}/task_sequence", qos.LATCHED) for name in STARTS]
    settings = {"mode": "simple", "dispatch_idle": False, "require_all_robots": True}
    add_allocator(
        ros, fleet_file=fleet, iterations=300, weight_waiting=weight_waiting, **settings, **choice
    )
    for name, start in STARTS.items():
        place_robot(ros, name, start)
    submit(ros, *REQUESTS)
    ros.wait_until(lambda: reports and all(sent))
    ros.wait_until(lambda: sum(len(each[-1].tasks) for each in sent) == len(REQUESTS))

    [report], costs = reports, [sum(t.expected_cost for t in each[-1].tasks) for each in sent]
    assert min(costs) > 0
    assert (report.solver, report.fallback_reason) == (choice["solver"], "")
    assert (report.sum_of_cost, report.makespan) == pytest.approx((sum(costs), max(costs)))
    assert report.gap == pytest.approx(1 - report.lower_bound / (sum(costs) + max(costs)))
    if choice["solver"] == "ilp":
        assert report.optimal == (not weight_waiting)


@pytest.mark.parametrize(
    ("package", "asked", "remedy"),
    [
        ("geatpy", {"solver": "ga"}, "geatpy-rs"),
        ("gurobipy", {"solver": "ilp", "ilp_backend": "gurobi"}, "gurobipy"),
        ("gurobipy", {"ilp_backend": "gurobi"}, "gurobipy"),
    ],
)
def test_what_is_not_installed_is_refused_at_the_start_and_while_running(
    ros, tmp_path, package, asked, remedy
):
    hide(ros, tmp_path, package)
    refused = ros.start("allocator", **asked)
    ros.wait_until(lambda: refused.returncode is not None)
    assert refused.returncode and "Traceback" not in refused.output

    ros.start("allocator", fleet_file=write_fleet(tmp_path, STARTS), dispatch_idle=False)
    reports = ros.collect(msg.AllocationReport, "allocation_report", qos.LATCHED)
    add_agvs(ros, fleet_file=str(tmp_path / "fleet.yaml"))
    result = set_parameters(ros, weight_makespan=0.0, **asked)
    assert not result.successful
    assert remedy in result.reason and result.reason in refused.output
    values = ros.call(GetParameters, "allocator/get_parameters", names=list(asked)).values
    assert {each.string_value for each in values} == {"auto"}
    submit(ros, REQUESTS[0])
    [report, *_] = ros.wait_until(lambda: reports)
    assert (report.solver, report.fallback_reason) == ("auto", "")
    assert report.objective == report.sum_of_cost + report.makespan
