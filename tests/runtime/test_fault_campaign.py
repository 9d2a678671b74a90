"""A few runs of benchmarks/faults.py, and proof that each of its oracles can fail."""

from collections import Counter
from dataclasses import replace

import pytest

from benchmarks._trials import Trial
from pytest_iecbat.drivers.modbus_cycler import ModbusCycler
from pytest_iecbat.evidence.readings import Summariser
from pytest_iecbat.evidence.recorder import Recorder
from pytest_iecbat.procedure.execution import Execution
from pytest_iecbat.runtime.outputs import Outputs
from pytest_iecbat.scheduling.loader import SampleLoader

SEEDS = (2, 4, 6)
"""Between them they have a kill, a power cut and an invalid test."""
pytestmark = pytest.mark.usefixtures("lab")


def test_a_few_seeds_find_nothing():
    trials = [Trial(seed).run() for seed in SEEDS]
    assert not [breach for trial in trials for breach in trial.breaches]
    counts = sum((trial.counts for trial in trials), Counter())
    assert counts["pass"] and counts["invalid"] and counts["kill"] and counts["power cut"]


def breaches(endings=(), faults=(), body="plots a NaN"):
    trial = Trial(0)
    trial.faults, trial.endings, trial.restarts = list(faults), endings, ["partial"] * len(endings)
    trial.runaway_at, trial.operator_delay_s = None, 0
    trial.bodies = dict.fromkeys(trial.bodies, body)
    trial.watchdog = False
    return {kind for kind, _ in trial.run().breaches}


def test_it_finds_a_capacity_that_is_counted_too_high(monkeypatch):
    summary = Summariser.summary

    def generous(summariser):
        found = summary(summariser)
        return replace(found, capacity_ah=1.015 * found.capacity_ah)

    monkeypatch.setattr(Summariser, "summary", generous)
    assert "false pass" in breaches()


def test_it_finds_an_output_that_is_left_on(monkeypatch):
    monkeypatch.setattr(ModbusCycler, "stop", lambda *_: None)
    assert "channel left on" in breaches([("stop", 600)])


def test_it_finds_a_step_that_begins_before_the_last_is_on_the_disk(monkeypatch):
    durable = Recorder.durable

    async def seldom(recorder, *, now=False):
        if now:
            await durable(recorder, now=True)

    monkeypatch.setattr(Recorder, "durable", seldom)
    assert "lost or repeated step" in breaches()


def test_it_finds_a_step_that_outlives_its_test(monkeypatch):
    async def leave_it_running(run, already_cancelled):
        pass

    monkeypatch.setattr(Execution, "end", leave_it_running)
    monkeypatch.setattr(SampleLoader, "_disconnect", lambda _: None)
    assert "channel left on" in breaches(body="leaves a step running")


def test_it_finds_a_restart_that_leaves_an_output_on(monkeypatch):
    monkeypatch.setattr(Outputs, "take_over", lambda *_: None)
    assert "channel left on" in breaches([("power cut", 600)])


def test_it_finds_a_hot_sample_that_does_not_trip(monkeypatch):
    read = ModbusCycler.read
    monkeypatch.setattr(ModbusCycler, "read", lambda *a: read(*a)._replace(surface_c=None))
    monkeypatch.setattr("pytest_iecbat.drivers.modbus_cycler.TRIP_LEVELS", ())
    hot = {"instrument": "cycler", "kind": "hot", "size": 60, "after_s": 600, "number": 1}
    assert "hot sample missed" in breaches(faults=[hot])
