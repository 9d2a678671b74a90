"""Faults for a station file, and ways to end a simulated run at a chosen moment."""

import json

from pytest_iecbat.evidence.writer import Writer
from pytest_iecbat.runtime.engine import Engine

WHO = ("--by", "Test engineer", "--reason", "A test")


def cycler(kind, after_s=0, **more):
    return {"instrument": "cycler", "kind": kind, "after_s": after_s, **more}


def chamber(kind, after_s=0, **more):
    return {**cycler(kind, after_s, **more), "instrument": "f4t-1"}


def beside_the_tests(monkeypatch, work):
    """Run `await work(engine, bench)` in each of the next runs."""
    original = Engine.__init__

    def with_work(engine, bench, chains, services):
        original(engine, bench, chains, [*services, lambda: work(engine, bench)])

    monkeypatch.setattr(Engine, "__init__", with_work)


def run_until_power_cut(lab, monkeypatch, after_s):
    """The journal and the simulated world stay as they were at that moment, with outputs on."""
    with monkeypatch.context() as patch:

        async def cut(engine, bench):
            await bench.pool.clock.sleep(after_s)
            await bench.recorder.durable(now=True)
            patch.setattr(Writer, "commit", lambda *_: None)
            engine.stop("nobody", "a power cut")

        beside_the_tests(patch, cut)
        lab.run()


def alarms(lab, event="danger"):
    """The texts that `iecbat status` shows for an event."""
    found = json.loads(lab.iecbat("status", lab.evidence, "--json").output)["alarms"]
    return [alarm["text"] for alarm in found if alarm["event"] == event]


def diagnostic_log(lab, name="run.log"):
    return (lab.evidence / "diagnostics" / name).read_text("utf-8")
