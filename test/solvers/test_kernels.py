import os
import subprocess
import sys
from pathlib import Path

import opmatsp_allocator

HEADER = "from opmatsp_allocator.solvers.kernels import inner, kernel\n"


def test_a_cached_kernel_is_compiled_again_when_a_step_in_another_file_changes(tmp_path):
    root = Path(opmatsp_allocator.__file__).parents[1]
    (tmp_path / "outer.py").write_text(
        f"{HEADER}from step import step\n@kernel\ndef outer():\n    return step()\n"
    )
    program = "from outer import outer; print(outer(), len(outer.stats.cache_hits))"

    def run():
        path = os.pathsep.join([str(root), *sys.path])
        return subprocess.check_output(
            [sys.executable, "-c", program], cwd=tmp_path, env={**os.environ, "PYTHONPATH": path}
        ).split()

    (tmp_path / "step.py").write_text(f"{HEADER}@inner\ndef step():\n    return 1\n")
    assert [run(), run()] == [[b"1", b"0"], [b"1", b"1"]]
    (tmp_path / "step.py").write_text(f"{HEADER}@inner\ndef step():\n    return 22\n")
    assert run() == [b"22", b"0"]


def test_a_cache_that_names_a_class_from_before_an_update_is_ignored(tmp_path):
    path = os.pathsep.join([str(Path(opmatsp_allocator.__file__).parents[1]), *sys.path])
    for name in ("Old", "Renamed"):
        (tmp_path / "first.py").write_text(
            f"{HEADER}import collections\n{name} = collections.namedtuple('{name}', 'x')\n"
            "@kernel\ndef first(row):\n    return row.x\n"
        )
        program = f"from first import *; print(first({name}(7)))"
        printed = subprocess.check_output(
            [sys.executable, "-c", program], cwd=tmp_path, env={**os.environ, "PYTHONPATH": path}
        )
        assert printed == b"7\n"


def test_without_numbas_private_version_nothing_is_cached_and_a_warning_says_so(tmp_path):
    (tmp_path / "two.py").write_text(
        f"{HEADER}@kernel\ndef one():\n    return 1\n@kernel\ndef two():\n    return one() + 1\n"
    )
    program = """
from numba.core.caching import IndexDataCacheFile as Index
start = Index.__init__
def renamed(self, *arguments, **options):
    start(self, *arguments, **options)
    self._stamp = self.__dict__.pop("_version")
Index.__init__ = renamed
from two import two
print(two(), two.stats.cache_path)
"""
    path = os.pathsep.join([str(Path(opmatsp_allocator.__file__).parents[1]), *sys.path])
    done = subprocess.run(
        [sys.executable, "-c", program],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    assert done.stdout == "2 None\n"
    (warning,) = done.stderr.splitlines()
    assert "each start compiles" in warning and "pip install 'numba>=" in warning
