"""The verdict. It reads the robots' logs of their steps, and never the journal."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from benchmarks.faults.scenario import TAKEN_CHARGER
from opmatsp_allocator.ros.sim.step_log import FLAT, executions, read_steps


@dataclass(frozen=True)
class Verdict:
    lost: list[str]
    """Accepted tasks whose work no robot did."""
    executed_twice: list[str]
    pod_clashes: list[str]
    """Pods that a robot lifted while another still worked with them."""
    ran_flat: list[str] = field(default_factory=list)
    sent_to_taken_charger: list[str] = field(default_factory=list)
    """A robot for each drive that ended where the squatter stands."""

    @property
    def clean(self) -> bool:
        return not any(vars(self).values())


def judge(accepted: Iterable[str], records: Path) -> Verdict:
    counts, steps = executions(records), read_steps(records)
    return Verdict(
        [task for task in accepted if not counts[task]],
        [task for task, count in counts.items() if count > 1],
        _pod_clashes(records),
        [step["robot_id"] for step in steps if step["action"] == FLAT],
        [step["robot_id"] for step in steps if tuple(step["place"]) == TAKEN_CHARGER],
    )


def _pod_clashes(records: Path) -> list[str]:
    """A robot has a pod from its lift until its last step under that ticket."""
    spans: dict[str, dict[tuple[str, str, int], tuple[float, float]]] = defaultdict(dict)
    for step in read_steps(records):
        of_pod, key = spans[step["pod_id"]], (step["robot_id"], step["task_id"], step["ticket"])
        if key in of_pod:
            of_pod[key] = of_pod[key][0], step["time"]
        elif step["action"] == "lift":
            of_pod[key] = step["time"], step["time"]
    return [
        pod
        for pod, of_pod in spans.items()
        if pod and any(later[0] < first[1] for first, later in pairwise(sorted(of_pod.values())))
    ]
