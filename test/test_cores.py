import math
import os

import pytest

from opmatsp_allocator import cores
from opmatsp_allocator.solvers import request

V1 = {"cpu,cpuacct/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("groups", "files", "quota"),
    [
        ("0::/\n", {"cpu.max": "150000 100000\n"}, 1.5),
        ("0::/\n", {"cpu.max": "max 100000\n"}, math.inf),
        ("0::/a/b\n", {"a/cpu.max": "200000 100000", "a/b/cpu.max": "400000 100000"}, 2),
        ("0::/a\n", {"other/cpu.max": "100000 100000"}, math.inf),
        ("3:cpuset:/\n2:cpu,cpuacct:/x/y\n", V1 | {"cpu,cpuacct/cpu.cfs_quota_us": "50000"}, 0.5),
        ("2:cpu,cpuacct:/\n0::/\n", V1 | {"cpu,cpuacct/cpu.cfs_quota_us": "-1\n"}, math.inf),
        ("nonsense", {}, math.inf),
    ],
)
def test_the_quota_is_the_least_of_the_cgroups_above_the_process(tmp_path, groups, files, quota):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cores.cpu_quota(tmp_path) == quota


@pytest.mark.parametrize(("mask", "quota", "usable"), [(3, math.inf, 3), (6, 1.5, 2), (6, 0.2, 1)])
def test_a_solvers_threads_follow_the_mask_and_the_quota(monkeypatch, mask, quota, usable):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(mask)), raising=False)
    monkeypatch.setattr(cores, "cpu_quota", lambda _: quota)
    assert request.run_of((0, 1), None, 0, None, False, None).workers == usable
