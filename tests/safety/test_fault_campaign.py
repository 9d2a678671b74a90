"""A few runs of benchmarks/faults.py, and proof that each of its oracles can fail."""

from collections import Counter
from dataclasses import replace

import pytest

from benchmarks._trials import Trial
from pytest_iecbat.bench.runtime.recorder import Recorder
from pytest_iecbat.drivers.modbus_cycler import ModbusCycler
from pytest_iecbat.evidence.readings import Summariser

pytestmark = pytest.mark.usefixtures("lab")


def test_a_few_seeds_find_nothing():
    trials = [Trial(seed).run() for seed in range(4)]
    assert not [breach for trial in trials for breach in trial.breaches]
    counts = sum((trial.counts for trial in trials), Counter())
    assert counts["pass"] and counts["invalid"] and counts["kill"]


def breaches(endings=()):
    trial = Trial(0)
    trial.faults, trial.endings = [], endings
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
