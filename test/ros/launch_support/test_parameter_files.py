import pytest

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.ros.launch_support.parameter_files import parameters_of

FILE = """
/**: {ros__parameters: {for: all}}
/**/planner: {ros__parameters: {for: planners}}
/*/planner: {ros__parameters: {for: one level down}}
zone: {agv1: {planner: {ros__parameters: {for: one robot}}}}
planner: {ros__parameters: {for: the root}}
"""


@pytest.mark.parametrize(
    ("node", "expected"),
    [
        ("/zone/agv1/planner", ["all", "planners", "one robot"]),
        ("/agv1/planner", ["all", "planners", "one level down"]),
        ("/planner", ["all", "planners", "the root"]),
        ("/agv1/my_planner", ["all"]),
    ],
)
def test_a_node_gets_the_sections_that_name_it(tmp_path, node, expected):
    (tmp_path / "nav2.yaml").write_text(FILE)
    assert [each["for"] for each in parameters_of(node, tmp_path / "nav2.yaml")] == expected


def test_numbers_are_read_as_ros_reads_them(tmp_path):
    (tmp_path / "nav2.yaml").write_text("planner: {ros__parameters: {a: 1e-1, b: 1.0e3, c: '1e1'}}")
    assert parameters_of("/planner", tmp_path / "nav2.yaml") == [{"a": 0.1, "b": 1000, "c": "1e1"}]


def test_a_broken_file_is_named(tmp_path):
    (tmp_path / "nav2.yaml").write_text("a: [")
    with pytest.raises(InputError, match=r"nav2\.yaml"):
        parameters_of("/planner", tmp_path / "nav2.yaml")
