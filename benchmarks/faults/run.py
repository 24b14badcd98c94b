"""Starts the processes, and strikes and heals the faults while the tasks stream in."""

import json
import signal
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from benchmarks.faults import relay
from benchmarks.faults.counting import judge
from benchmarks.faults.desk import Desk
from benchmarks.faults.hosts import Hosts
from benchmarks.faults.scenario import (
    ALLOCATOR,
    RELAY,
    SETTINGS,
    SPEEDUP,
    SQUATTER,
    SWITCHES,
    Fault,
    Scenario,
)
from benchmarks.faults.switchboard import Switchboard
from benchmarks.programs import START_SECONDS, Program
from opmatsp_allocator.errors import AllocatorError
from opmatsp_allocator.fleet.storage.backup import back_up
from opmatsp_allocator.fleet.storage.journal import log_of
from opmatsp_allocator.ros.launch_support.processes import program_command

# A task that is done a second time may come after the allocator has reported every task finished.
_QUIET_ROUNDS = 10
_STUCK_SECONDS = 60.0
_MAX_NAMED = 10


class Run:
    def __init__(self, scenario: Scenario, folder: Path, *, journal: bool, hosts: bool) -> None:
        self._scenario, self._folder, self._records = scenario, folder, folder / "records"
        self._journal, self._wants_hosts = journal, hosts
        self._journal_file, self._backup = folder / "journal.sqlite3", folder / "backup.sqlite3"
        self._programs: dict[str, Program] = {}
        self._coming = list(scenario.faults)
        self._due_at: dict[Fault, float] = {}
        self._ends_at: dict[Fault, float] = {}
        self._noticed_cuts: set[Fault] = set()
        self._began = time.monotonic()

    def play(self, time_limit: float) -> dict[str, Any]:
        """The figures of the last line."""
        trouble = ""
        with ExitStack() as stack:
            self._start(stack)
            try:
                self._wait_for_first_task()
                self._work(time_limit)
            except AllocatorError as error:
                trouble = str(error)
        return self._figures(trouble)

    def _start(self, stack: ExitStack) -> None:
        self._hosts = Hosts() if self._wants_hosts else None
        if self._hosts:
            stack.callback(self._hosts.close)
        fleet_file = self._folder / "fleet.json"
        fleet_file.write_text(json.dumps(self._scenario.fleet))
        settings = {**SETTINGS, "fleet_file": fleet_file, "use_journal": self._journal}
        if self._journal:
            settings["journal"] = self._journal_file
        nodes = {}
        commands = {ALLOCATOR: program_command("allocator", settings)}
        for name in (*self._scenario.robots, SQUATTER):
            namespace = relay.NAMESPACE if name in self._scenario.relayed else ""
            nodes[name] = f"{namespace}/{name}"
            commands[name] = program_command(
                "simulated_agvs",
                {
                    "fleet_file": fleet_file,
                    "robots": [name],
                    "record_folder": self._records,
                    "pose_period": 0.0,
                    "speedup": SPEEDUP,
                    **({"broken": [name]} if name == SQUATTER else {}),
                },
                namespace=namespace,
                remap={"__node": name},
            )
        for name, command in commands.items():
            there = self._hosts.add(name) if self._hosts else []
            self._programs[name] = Program(name, there + command, self._folder)
            stack.callback(self._programs[name].stop)
        self._relay = relay.Relay(self._scenario.relayed, self._scenario.seed)
        stack.callback(self._relay.close)
        self._switchboard = Switchboard(nodes)
        stack.callback(self._switchboard.close)
        self._desk = Desk(self._scenario, self._programs, self._records, self._say)
        stack.callback(self._desk.close)

    def _wait_for_first_task(self) -> None:
        while not self._desk.accepted:
            self._pause_and_check()
            if time.monotonic() - self._began > START_SECONDS:
                raise AllocatorError("the allocator and the robots never found each other")
        self._began = time.monotonic()

    def _work(self, time_limit: float) -> None:
        desk, progress, progress_at = self._desk, (0, 0), self._began
        while self._coming or self._ends_at or desk.idle_rounds < _QUIET_ROUNDS:
            self._pause_and_check()
            now = time.monotonic()
            self._heal_what_is_over(now)
            self._strike_what_is_due(now)
            if progress != (latest := (len(desk.accepted), len(desk.unfinished))):
                progress, progress_at = latest, now
            if now - self._began > time_limit:
                raise AllocatorError(f"the run did not end within {time_limit:g} s")
            if now - progress_at > _STUCK_SECONDS:
                raise AllocatorError(f"no task has ended for {_STUCK_SECONDS:g} s")

    def _pause_and_check(self) -> None:
        time.sleep(0.05)
        self._desk.check()
        for program in self._programs.values():
            program.check()

    def _strike_what_is_due(self, now: float) -> None:
        """Faults overlap, but a process has one at a time. A restore has the fleet to itself, as
        its operator must see every robot at rest."""
        for fault in list(self._coming):
            restoring = self._desk.restoring or any(it.kind == "restore" for it in self._ends_at)
            waits_for_calm = fault.kind == "restore" and self._ends_at
            if len(self._desk.accepted) < fault.after_tasks or restoring or waits_for_calm:
                break
            due = now >= self._due_at.setdefault(fault, now + fault.delay)
            if due and _victim(fault) not in map(_victim, self._ends_at):
                self._say(f"{len(self._desk.accepted)} tasks accepted; {fault}")
                self._coming.remove(fault)
                self._strike(fault)
                self._ends_at[fault] = time.monotonic() + fault.seconds

    def _heal_what_is_over(self, now: float) -> None:
        for fault, end in list(self._ends_at.items()):
            if fault.kind == "cut" and fault.target in self._desk.silent:
                self._noticed_cuts.add(fault)
            with self._desk.lock:
                if now >= end and fault.target not in self._desk.held:
                    del self._ends_at[fault]
                    self._heal(fault)
                    self._desk.idle_rounds = 0

    def _strike(self, fault: Fault) -> None:
        if fault.target == RELAY:
            self._relay.shares[fault.kind] = fault.share
        elif fault.kind in SWITCHES:
            self._switchboard.switch(fault.target, SWITCHES[fault.kind])
            if fault.kind == "break":
                self._desk.broken.add(fault.target)
        elif fault.kind == "restore":
            back_up(self._journal_file, self._backup, overwrite=True)
        elif fault.kind == "kill":
            self._programs[fault.target].kill()
        elif fault.kind == "pause":
            self._programs[fault.target].process.send_signal(signal.SIGSTOP)
        else:
            assert self._hosts
            self._hosts.cut(fault.target)

    def _heal(self, fault: Fault) -> None:
        if fault.target == RELAY:
            self._relay.shares[fault.kind] = 0.0
        elif fault.kind == "break":
            # The repair ends with a restart, as the operator may have taken its pod off.
            self._desk.broken.remove(fault.target)
            self._programs[fault.target].kill()
            self._programs[fault.target].start()
        elif fault.kind in SWITCHES:
            self._switchboard.switch(fault.target, ())
        elif fault.kind == "restore":
            self._programs[ALLOCATOR].kill()
            log_of(self._journal_file).unlink(missing_ok=True)
            self._backup.replace(self._journal_file)
            self._desk.restoring = True
            self._programs[ALLOCATOR].start()
        elif fault.kind == "kill":
            self._programs[fault.target].start()
        elif fault.kind == "pause":
            self._programs[fault.target].process.send_signal(signal.SIGCONT)
        else:
            assert self._hosts
            self._hosts.heal(fault.target)

    def _figures(self, trouble: str) -> dict[str, Any]:
        verdict = judge(self._desk.accepted, self._records)
        if trouble:
            self._say(trouble)
            self._say(self._desk.hindrance or "the allocator answers, and every robot is in order")
            for task in self._desk.unfinished[:_MAX_NAMED]:
                self._say(f"unfinished: {task.task_id} {task.state.name} {task.reason}")
        for label, names in vars(verdict).items():
            if names:
                more = ", ..." if len(names) > _MAX_NAMED else ""
                self._say(f"{label}: {', '.join(names[:_MAX_NAMED])}{more}")
        return {
            "tasks": len(self._desk.accepted),
            "faults": len(self._scenario.faults) - len(self._coming),
            **{label: len(names) for label, names in vars(verdict).items()},
            "passed": verdict.clean and not trouble,
            "seed": self._scenario.seed,
            "seconds": round(time.monotonic() - self._began, 1),
            "operator_decisions": self._desk.decisions,
            "messages_dropped": self._relay.counts["drop"],
            "messages_repeated": self._relay.counts["repeat"],
            **({"cuts_noticed": len(self._noticed_cuts)} if self._hosts else {}),
        }

    def _say(self, text: str) -> None:
        print(f"{time.monotonic() - self._began:5.1f} s  {text}\n", end="", flush=True)


def _victim(fault: Fault) -> str:
    return fault.kind if fault.target == RELAY else fault.target
