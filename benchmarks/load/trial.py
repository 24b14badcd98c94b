"""One allocator under one load, and what was measured."""

import gc
import os
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import rclpy

from benchmarks.load.figures import Figures, Sample
from benchmarks.load.traffic import Load, Traffic
from benchmarks.programs import START_SECONDS, Program
from opmatsp_allocator.errors import AllocatorError
from opmatsp_allocator.ros.common.running import make_executor, spin_until
from opmatsp_allocator.ros.launch_support.processes import program_command

_JOIN_SECONDS = 10.0
_STUCK_SECONDS = 20.0


@dataclass
class Trial:
    load: Load
    folder: Path
    peer: bool = False
    """On the default executor, and ended with the stream, whatever is left."""
    drains: bool = True
    """Whether it waits for the backlog after the stream."""
    map_file: Path | None = None
    samples: list[Sample] = field(default_factory=list)

    def measure(self, say: Callable[[Sample], None]) -> Figures:
        with ExitStack() as stack:
            self._start(stack)
            self._wait_for_the_fleet()
            self._traffic.begin()
            began, busy_before = time.monotonic(), self._busy_seconds()
            while not self._is_over():
                self._spin(1.0)
                done = len(self._traffic.tally.executions)
                sample = Sample(time.monotonic() - began, self._traffic.sent, done, self._memory())
                self.samples.append(sample)
                say(sample)
            seconds = time.monotonic() - began
            node, generator = (
                (after - before) / seconds
                for before, after in zip(busy_before, self._busy_seconds(), strict=True)
            )
            return self._figures(node, generator)

    def _start(self, stack: ExitStack) -> None:
        name = "default" if self.peer else "events"
        parameters = {"robots": self.load.robot_ids, "journal": self.folder / f"{name}.sqlite3"}
        if self.map_file:
            parameters["map_file"] = self.map_file
        command = program_command("allocator", parameters)
        if self.peer:
            command[:1] = ["env", "OPMATSP_EVENTS_EXECUTOR=0", command[0]]
        context = rclpy.Context()
        context.init([], initialize_logging=False)
        stack.callback(context.try_shutdown)
        self._allocator = Program(f"allocator-{name}", command, self.folder)
        stack.callback(self._allocator.stop)
        self._traffic = Traffic(self.load, context=context)
        stack.callback(self._traffic.destroy_node)
        self._executor = make_executor(context)
        self._executor.add_node(self._traffic)
        stack.callback(self._executor.shutdown)
        gc.freeze()

    def _wait_for_the_fleet(self) -> None:
        """An allocator that cannot even lease every robot is measured as it is."""
        robots = self._traffic.robots
        if not self._wait(lambda: any(robot.leased_at for robot in robots), START_SECONDS):
            raise AllocatorError("the allocator has answered no robot")
        self._wait(lambda: all(robot.leased_at for robot in robots), _JOIN_SECONDS)
        if not self._wait(lambda: self._traffic.connected, START_SECONDS):
            raise AllocatorError("the allocator takes no requests")

    def _is_over(self) -> bool:
        if not self.samples or (last := self.samples[-1]).seconds < self.load.duration:
            return False
        since = next(each.seconds for each in self.samples if each.done == last.done)
        return (
            self.peer
            or not self.drains
            or last.done == last.sent
            or last.seconds - since > _STUCK_SECONDS
        )

    def _wait(self, condition: Callable[[], bool], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not condition() and time.monotonic() < deadline:
            self._spin(0.2)
        return condition()

    def _spin(self, seconds: float) -> None:
        spin_until(self._executor, self._traffic, lambda: True, period=seconds)
        self._allocator.check()

    def _memory(self) -> float:
        pages = Path(f"/proc/{self._allocator.process.pid}/statm").read_text().split()[1]
        return int(pages) * os.sysconf("SC_PAGE_SIZE") / 2**20

    def _busy_seconds(self) -> tuple[float, float]:
        """Processor time of the allocator, and of this process."""
        stat = Path(f"/proc/{self._allocator.process.pid}/stat").read_text()
        user, system = map(int, stat.rpartition(")")[2].split()[11:13])
        return (user + system) / os.sysconf("SC_CLK_TCK"), time.process_time()

    def _figures(self, node_cores: float, generator_cores: float) -> Figures:
        traffic, tally, now = self._traffic, self._traffic.tally, time.monotonic()
        seconds = self.samples[-1].seconds
        unleased = (now - (robot.leased_at or now - seconds) for robot in traffic.robots)
        return Figures(
            samples=self.samples,
            executed_twice=sum(count > 1 for count in tally.executions.values()),
            latencies=[report.latency for report in traffic.reports],
            fallbacks=sum(bool(report.fallback_reason) for report in traffic.reports),
            deliveries=list(tally.deliveries),
            bursts=traffic.bursts,
            burst_seconds=traffic.burst_seconds,
            longest_without_lease=max(tally.longest_without_lease, *unleased),
            pose_rate=tally.poses / seconds / len(traffic.robots),
            node_cores=node_cores,
            generator_cores=generator_cores,
        )
