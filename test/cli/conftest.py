import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from opmatsp_allocator.cli.main import opmatsp

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a command line in a copy of the examples, and checks its exit code."""
    monkeypatch.chdir(shutil.copytree(EXAMPLES, tmp_path / "examples"))

    def run(line, code=0, input=None):
        result = CliRunner().invoke(opmatsp, line, input, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result.output

    return run
