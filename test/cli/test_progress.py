import io
import sys
import threading

from opmatsp_allocator.cli import progress


class Terminal(io.StringIO):
    def __init__(self, awaited):
        super().__init__()
        self.awaited, self.shown = awaited, threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        if self.awaited in text:
            self.shown.set()
        return super().write(text)


def test_past_the_limit_the_bar_shows_how_far_the_first_plan_has_got(monkeypatch):
    terminal = Terminal("Past the time limit, still working out a first plan, 40%")
    monkeypatch.setattr(sys, "stderr", terminal)
    first_plan = progress.FirstPlan()

    def work():
        first_plan("a first plan", 0.4)
        return terminal.shown.wait(30)

    assert progress.run_in_view(work, "Solving", 0.01, first_plan=first_plan)


def test_the_command_says_when_the_plan_is_only_the_nearest_rules(run):
    run("generate --robots 5 --tasks 60 --output sixty.json")
    assert "this is the nearest rule's plan" in run("solve sixty.json --time-limit 0")
