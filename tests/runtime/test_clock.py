"""Durations do not follow the wall clock."""

import pytest

from pytest_iecbat import clock
from pytest_iecbat.clock import Clock


class Computer:
    wall_s, uptime_s, boot = 1e9, 5000.0, "first"

    def wait(self, seconds):
        self.wall_s += seconds
        self.uptime_s += seconds

    def restart(self, off_s, up_s):
        self.wait(off_s + up_s)
        self.uptime_s, self.boot = up_s, "second"


@pytest.fixture
def computer(monkeypatch):
    computer = Computer()
    monkeypatch.setattr(clock, "wall_s", lambda: computer.wall_s)
    monkeypatch.setattr(clock, "steady_s", lambda: computer.uptime_s)
    monkeypatch.setattr(clock, "boot_id", lambda: computer.boot)
    return computer


@pytest.mark.parametrize("step_s", [-3600, 3600])
def test_a_step_within_or_between_runs_changes_nothing(computer, step_s):
    first = Clock()
    computer.wait(10)
    computer.wall_s += step_s
    assert first.now() == 1e9 + 10
    mark = first.mark()
    computer.wait(20)
    computer.wall_s += step_s
    assert Clock(after=mark).now() == 1e9 + 30


def test_a_step_in_an_earlier_run_is_not_counted_after_a_restart(computer):
    first = Clock()
    computer.wall_s += 3600
    mark = first.mark()
    computer.restart(off_s=100, up_s=50)
    assert Clock(after=mark).now() == 1e9 + 150


def test_a_wall_clock_that_is_reset_by_a_restart_never_takes_time_back(computer):
    mark = Clock().mark()
    computer.restart(off_s=100, up_s=50)
    computer.wall_s = 0
    assert Clock(after=mark).now() == 1e9 + 50


def test_speed_scales_the_time_between_runs_too(computer):
    first = Clock(speed=100)
    computer.wait(1)
    mark = first.mark()
    computer.wait(2)
    assert Clock(100, mark).now() == 1e9 + 300
