"""Imports point one way and make no circles. Those in functions or for type checking count too."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import opmatsp_allocator

# The parts of a package, lowest layer first. A part may import only from the layers below its own.
# "*" stands for the package's other modules, which may also import each other.
LAYERS = {
    "": [
        "cores errors suffixes workspace",
        "dependencies",
        "jit",
        "travel",
        "model",
        "solvers",
        "traffic",
        "fleet",
        "files sim vda5050",
        "gazebo plots",
        "ros",
        "cli",
        "__main__",
    ],
    "fleet": ["*", "state", "planning", "protocol", "dispatcher", "storage"],
    "files": ["parsing", "*"],
    "ros": ["common", "allocator client executor vda5050", "sim", "launch_support", "demo"],
}


def read_imports(root):
    """Each module below `root`, as a dotted name, with the dotted names that it imports."""
    imports = {}
    for path in root.rglob("*.py"):
        parts = path.relative_to(root.parent).with_suffix("").parts
        names = imports[".".join(parts[1:]).removesuffix("__init__").rstrip(".")] = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                names.update(each.name for each in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = [*parts[: -node.level], *filter(None, [node.module])]
                names.update(".".join([*base, each.name]) for each in node.names)
    return imports


def module_graph(root):
    """Each module, with those of our own that it imports."""
    imports = read_imports(root)

    def module_of(name):
        return name if name in imports else module_of(name.rpartition(".")[0])

    ours = f"{root.name}."
    return {
        module: {module_of(name.removeprefix(ours)) for name in names if name.startswith(ours)}
        for module, names in imports.items()
    }


def upward_imports(graph):
    """The imports that break LAYERS. Those of a part that it does not place all do."""
    found = set()
    for package, layers in LAYERS.items():
        level = {part: number for number, parts in enumerate(layers) for part in parts.split()}
        prefix = package and f"{package}."
        inside = {m: m[len(prefix) :].split(".")[0] for m in graph if m and m.startswith(prefix)}
        part_of = {module: part if part in level else "*" for module, part in inside.items()}
        for module, own in part_of.items():
            for imported in graph[module] & part_of.keys():
                other = part_of[imported]
                if other != own and level.get(other, len(layers)) >= level.get(own, -1):
                    found.add((module, imported))
    return found


def circle(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return []


ROOT = Path(opmatsp_allocator.__file__).parent


@pytest.fixture(scope="module")
def graph():
    graph = module_graph(ROOT)
    assert sum(map(len, graph.values())) > 100
    return graph


def test_imports_point_one_way(graph):
    assert not upward_imports(graph)


def test_no_modules_import_each_other_in_a_circle(graph):
    assert not circle(graph)


def test_only_the_ros_package_imports_ros():
    ros = {"rclpy", "opmatsp_interfaces", "launch", "launch_ros"}
    assert {
        module.split(".")[0]
        for module, names in read_imports(ROOT).items()
        if any(name.split(".")[0] in ros for name in names)
    } == {"ros"}


def graph_of(tmp_path, sources):
    for module, text in sources.items():
        path = tmp_path.joinpath("top", *module.split(".")).with_suffix(".py")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return module_graph(tmp_path / "top")


@pytest.mark.parametrize(
    ("module", "imported"),
    [
        ("solvers.a", "traffic.b"),
        ("files.a", "sim.b"),
        ("unplaced.a", "model.b"),
        ("fleet.state.a", "fleet.planning.b"),
        ("fleet.dispatcher", "fleet.storage.b"),
        ("fleet.messages", "fleet.state.b"),
        ("files.parsing.a", "files.maps"),
        ("ros.common.a", "ros.allocator.b"),
    ],
)
def test_an_upward_import_is_found(tmp_path, module, imported):
    sources = {module: f"def late():\n    from top.{imported} import x", imported: ""}
    assert upward_imports(graph_of(tmp_path, sources)) == {(module, imported)}


def test_a_circle_is_found_however_its_imports_are_spelt(tmp_path):
    sources = {"p.a": "import top.p.b", "p.b": "from top.p import c", "p.c": "from .a import x"}
    assert set(circle(graph_of(tmp_path, sources))) == set(sources)
