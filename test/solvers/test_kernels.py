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
