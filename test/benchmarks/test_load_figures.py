"""Each target of the load benchmark can be missed."""

from dataclasses import replace

import pytest

from benchmarks.load.figures import LATENCY_TARGET, Figures, Sample


def samples(growth=0.0, left=0, seconds=900):
    return [Sample(s, 100 * s, 100 * s - left, 200.0 + growth * s) for s in range(1, seconds + 1)]


GOOD = Figures(
    samples=samples(),
    executed_twice=0,
    latencies=[LATENCY_TARGET] * 99 + [9.0],
    fallbacks=0,
    deliveries=[],
    bursts=1,
    burst_seconds=[0.5],
    longest_without_lease=0.5,
    pose_rate=10.0,
    node_cores=1.0,
    generator_cores=0.5,
)


@pytest.mark.parametrize(
    ("change", "target"),
    [
        ({"samples": samples(left=1)}, "nothing lost"),
        ({"executed_twice": 1}, "nothing lost"),
        ({"burst_seconds": []}, "each burst"),
        ({"latencies": [0.1] * 98 + [LATENCY_TARGET + 0.001] * 2}, "sequences"),
        ({"fallbacks": 1}, "sequences"),
        ({"samples": samples(growth=0.02)}, "memory"),
        ({"longest_without_lease": 1.1}, "at most 1 s"),
        ({"pose_rate": 9.0}, "the generator"),
    ],
)
def test_a_bad_figure_misses_its_target_alone(change, target):
    assert all(GOOD.targets().values())
    [missed] = [name for name, holds in replace(GOOD, **change).targets().items() if not holds]
    assert missed.startswith(target)


def test_a_short_run_says_nothing_of_memory():
    assert replace(GOOD, samples=samples(seconds=100)).memory_growth is None
