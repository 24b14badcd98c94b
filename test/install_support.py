"""The README's install lines, and a workspace to try them in."""

import re
import shutil
from pathlib import Path

ROOT = Path(__file__).parents[1]


def readme_install_lines():
    readme = (ROOT / "README.md").read_text("utf-8")
    return re.search(r"^rosdep .*?^colcon [^\n]*", readme, re.M | re.S)[0].splitlines()


def install_like_colcon(workspace):
    """Install the Python package and its programs, without messages. Returns their prefix."""
    prefix = workspace / "install" / "opmatsp_allocator"
    shutil.copytree(
        ROOT / "opmatsp_allocator",
        prefix / "site-packages" / "opmatsp_allocator",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    (prefix.parent / ".colcon_install_layout").write_text("isolated\n")
    (prefix / "bin").mkdir()
    template = (ROOT / "scripts" / "main.py.in").read_text()
    recipe = (ROOT / "CMakeLists.txt").read_text()
    for name, module in re.findall(r"^add_program\((\w+) (\S+)\)", recipe, re.M):
        (prefix / "bin" / name).write_text(template.replace("@module@", module))
        (prefix / "bin" / name).chmod(0o755)
    return prefix
