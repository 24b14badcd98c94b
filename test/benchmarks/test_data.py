import hashlib

import numpy as np
import pytest

from benchmarks import data
from opmatsp_allocator.files import load_problem

LAYOUT = b"r.e.\r\n.@@.\r\ne.er\r\n"
TASKS = b"0\t0\t2\t0\t0\r\n0\t1\t0\t0\t0"
TINY = data.DataSet(
    "us/tiny",
    "abc",
    ("a.map", "a.task"),
    hashlib.sha256(LAYOUT + TASKS).hexdigest(),
    lambda got: data.kiva_files("tiny", got["a.map"].decode(), got["a.task"].decode()),
    "Made for this test.",
)


@pytest.fixture
def upstream(tmp_path):
    folder = tmp_path / "us/tiny/abc"
    folder.mkdir(parents=True)
    (folder / "a.map").write_bytes(LAYOUT)
    (folder / "a.task").write_bytes(TASKS)
    return folder


def test_a_kiva_layout_becomes_a_problem_on_a_map(upstream, tmp_path):
    data.download(TINY, tmp_path.as_uri(), tmp_path / "out")
    problem = load_problem(tmp_path / "out/kiva-2x2.json")
    assert [robot.position for robot in problem.robots] == [(0.5, 2.5), (3.5, 0.5)]
    ends = [(task.pod, task.target) for task in problem.tasks]
    assert ends == [((2.5, 2.5), (2.5, 0.5)), ((0.5, 0.5), (2.5, 2.5))]
    # The first task has to drive round the shelf.
    assert problem.distance.pairs(*np.array(ends).swapaxes(0, 1)).tolist() == [4, 4]
    credit = (tmp_path / "out/README.md").read_text()
    assert TINY.credit in credit and "github.com/us/tiny/tree/abc" in credit


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda file: file.unlink(), r"cannot download .*a\.task"),
        (lambda file: file.write_bytes(TASKS[:11]), "SHA-256"),
    ],
)
def test_a_failed_download_names_its_cause_and_writes_nothing(upstream, tmp_path, damage, cause):
    damage(upstream / "a.task")
    with pytest.raises(data.NoDataError, match=cause):
        data.download(TINY, tmp_path.as_uri(), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_environment_overrides_the_default_folder(monkeypatch, tmp_path):
    monkeypatch.delenv("OPMATSP_DATA", raising=False)
    assert data.data_folder() == data.DEFAULT_FOLDER.resolve()
    monkeypatch.setenv("OPMATSP_DATA", str(tmp_path))
    assert data.data_folder() == tmp_path.resolve()


@pytest.mark.parametrize(("name", "hint"), [("kiva", "run `make data`"), ("movingai", "not bring")])
def test_a_missing_set_says_whether_make_data_brings_it(tmp_path, name, hint):
    with pytest.raises(data.NoDataError, match=hint):
        data.find_set(name, tmp_path)
