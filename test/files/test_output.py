import csv
import json
from pathlib import Path

import pytest

from opmatsp_allocator import InputError, Problem, Robot, Task, solve
from opmatsp_allocator.files import save_plan
from opmatsp_allocator.files.tables import format_table

HOSTILE = ["=1+1", "@x;+y", "\x1b[2J\u202e", 'a,"b"\n', "007", "倉庫"]


@pytest.fixture(scope="module")
def plan():
    tasks = [Task(name, "move", (x, 0), destination=(x, 0.5)) for x, name in enumerate(HOSTILE)]
    return solve(Problem([Robot("-r", (0, 0))], tasks), "nearest")


def test_json_keeps_every_id_exactly(plan, tmp_path):
    save_plan(plan, tmp_path / "plan.json")
    text = (tmp_path / "plan.json").read_text()
    assert json.loads(text)["routes"] == {"-r": HOSTILE}
    assert text.strip().isprintable()


def test_csv_holds_no_formula(plan, tmp_path):
    save_plan(plan, tmp_path / "plan.CSV")
    rows = list(csv.reader((tmp_path / "plan.CSV").read_text("utf-8-sig").splitlines()))
    assert rows[:3] == [
        ["robot", "order", "task", "start", "end"],
        ["'-r", "1", "'=1+1", "0", "0.5"],
        ["'-r", "2", "'@x;'+y", "2", "2.5"],
    ]
    assert [row[2] for row in rows[3:]] == [r"\x1b[2J\u202e", r'a,"b"\n', "007", "倉庫"]


def test_a_table_holds_nothing_that_a_terminal_acts_on(plan, tmp_path):
    save_plan(plan, tmp_path / "plan.txt")
    lines = (tmp_path / "plan.txt").read_text("utf-8").splitlines()
    assert lines[1] == r'-r     10.5  =1+1, @x;+y, \x1b[2J\u202e, a,"b"\n, 007, 倉庫'


def test_wide_letters_keep_columns_aligned():
    assert format_table(("id", "n"), [("倉庫", 1.0), ("a", 10.257)]).splitlines() == [
        "id        n",
        "倉庫      1",
        "a     10.26",
    ]


def test_a_failed_write_leaves_the_old_file_and_no_draft(plan, tmp_path, monkeypatch):
    path = tmp_path / "plan.json"
    path.write_text("old")

    def fill_the_disk(self, data):
        self.write_text("{")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(InputError, match=r"plan\.json: cannot be written: No space"):
        save_plan(plan, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
