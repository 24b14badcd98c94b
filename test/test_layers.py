import ast
from pathlib import Path

import opmatsp_allocator

ROOT = Path(opmatsp_allocator.__file__).parent
LAYERS = [
    {"errors"},
    {"travel"},
    {"model"},
    {"solvers"},
    {"fleet"},
    {"files", "sim"},
    {"gazebo", "plots"},
    {"ros"},
    {"cli"},
]
LAYER_OF = {name: level for level, names in enumerate(LAYERS) for name in names}


def imports():
    """(file, its package, a dotted name that it imports), also from inside functions."""
    for path in ROOT.glob("*/**/*.py"):
        file = path.relative_to(ROOT)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((str(file), file.parts[0], prefix + each.name) for each in node.names)


def test_imports_point_one_way():
    inward = [
        (file, package, name.split(".")[1])
        for file, package, name in imports()
        if name.startswith("opmatsp_allocator.")
    ]
    assert len(inward) > 100
    assert not {
        (file, other)
        for file, package, other in inward
        if other != package and LAYER_OF.get(other, -1) >= LAYER_OF[package]
    }


def test_only_the_ros_package_imports_ros():
    ros = {"rclpy", "opmatsp_interfaces", "launch", "launch_ros"}
    assert {package for _, package, name in imports() if name.split(".")[0] in ros} == {"ros"}
