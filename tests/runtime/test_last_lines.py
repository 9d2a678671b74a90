"""Protections that act only where another has not, so that no whole campaign shows them."""

import queue
import subprocess
import sys
import threading

import pytest
from accidents import beside_the_tests
from emulated import Emulated, entries, until

from pytest_iecbat.config.station import load_station
from pytest_iecbat.drivers.base import Setpoint
from pytest_iecbat.drivers.modbus_cycler import ModbusCycler
from pytest_iecbat.errors import LinkError
from pytest_iecbat.evidence.outcome import StepResult
from pytest_iecbat.evidence.readings import Summary
from pytest_iecbat.evidence.writer import Writer
from pytest_iecbat.procedure.case import Tolerances
from pytest_iecbat.procedure.steps.charge import Charge
from pytest_iecbat.runtime import guardian
from pytest_iecbat.simulation.cell import Cell

ONE = """
import asyncio

@clause("LAB-1", "One", samples=["U1"])
async def test_one(channel, chamber, record):
"""


def test_a_resumed_step_switches_off_what_someone_switched_on(lab, station, own, monkeypatch):
    runs, seen = [], []

    async def interfere(engine, bench):
        runs.append(engine)
        if len(runs) == 1:
            await bench.pool.clock.sleep(600)
            engine.stop("Test engineer", "A test")
        else:
            cycler = bench.pool.driver("cycler")
            cycler.start(1, Setpoint(-1.0, 2.5, 4.25, 2.4, 10.0, 70.0, 3600.0))
            seen.append(cycler.read(1).on)
            await bench.pool.clock.sleep(1)
            seen.append(cycler.read(1).on)

    beside_the_tests(monkeypatch, interfere)
    station()
    own(
        f"{ONE}    await channel.discharge(1.0, for_s=60)\n    await channel.rest(at_least=hours(1))"
    )
    assert lab.run().status == 2
    ran = lab.run()
    assert ran.verdicts == {"LAB-1 U1": "pass"} and seen == [True, False], ran.output


def test_a_cold_sample_is_left_to_warm_before_a_charge(lab, station, own, monkeypatch):
    drive, charged_at_c = Cell.drive, []

    def note(cell, current_a, *more):
        charged_at_c.extend([cell.state.temperature_c] * (current_a > 0))
        drive(cell, current_a, *more)

    monkeypatch.setattr(Cell, "drive", note)
    station()
    own(f"""{ONE}
    async with chamber.holding(Band.around(-20, 2)):
        await channel.rest(at_least=hours(3))
    async with chamber.holding(Band.around(20, 2)):
        await channel.charge()
""")
    ran = lab.run()
    assert ran.status == 0, ran.output
    assert 16 <= min(charged_at_c) < 16.3


def test_a_step_whose_output_went_off_late_is_void(lab, station, own, monkeypatch):
    stop, refusals = ModbusCycler.stop, [LinkError("no reply")] * 9

    def slow_to_stop(driver, number):
        if refusals:
            raise refusals.pop()
        stop(driver, number)

    monkeypatch.setattr(ModbusCycler, "stop", slow_to_stop)
    station()
    own(f"{ONE}    await channel.discharge(1.0, for_s=60)")
    assert "the output went off 3 s late" in lab.run().test("LAB-1 U1")["reason"]


@pytest.mark.parametrize("for_s", [None, 3600])
@pytest.mark.parametrize(
    ("end_v", "sound"), [(4.157, False), (4.159, True), (4.241, True), (4.243, False)]
)
def test_a_charge_ends_within_1_percent_of_its_voltage(end_v, sound, for_s):
    step = Charge(current_a=2.5, voltage_v=4.2, cutoff_current_a=0.25, for_s=for_s)
    result = StepResult(0, 3600, Summary(end_voltage_v=end_v, end_current_a=0.25), {"on_s": 3600})
    assert (step.check_conditions(result, Tolerances()) is None) == sound


def test_a_second_step_at_once_is_refused(lab, station, own):
    station()
    own(f"""{ONE}
    first = asyncio.create_task(channel.rest(at_least=600))
    await asyncio.sleep(60)
    await asyncio.gather(first, channel.discharge(1.0, for_s=60))
""")
    assert lab.run().verdicts == {"LAB-1 U1": "invalid"}
    assert [step["kind"] for step in entries(lab.evidence, "step")] == ["rest"]
    assert "one step at a time" in entries(lab.evidence, "outcome")[0]["reason"]


def test_the_journal_of_a_real_station_is_synced_at_each_commit(lab, own, monkeypatch):
    levels, open_journal = [], Writer._open

    def note(writer, *arguments):
        open_journal(writer, *arguments)
        levels.append(writer._db.execute("PRAGMA synchronous").fetchone()[0])

    monkeypatch.setattr(Writer, "_open", note)
    own(f"{ONE}    await channel.discharge(1e6)")
    lab.station(simulation=None)
    assert lab.run().status == 4
    assert levels == [2], "SQLite's FULL"


@pytest.mark.parametrize(
    ("then", "now"),
    [
        ("assert record('a', 2.0).at_least(1)", "assert record('a', 2.0).at_least(1.5)"),
        ("assert True", "assert False"),
    ],
    ids=["a limit, with the same verdict", "a verdict, with the same limits"],
)
def test_an_edit_of_a_finished_test_is_noticed(lab, own, then, now):
    own(f"{ONE}    await channel.rest(60)\n    {then}")
    assert lab.run().status == 0
    own(f"{ONE}    await channel.rest(60)\n    {now}")
    ran = lab.run()
    assert ran.status != 0 and "but now gives" in ran.output


def test_the_guardian_kills_a_stalled_run_that_keeps_it_from_the_instrument(lab, monkeypatch):
    monkeypatch.setattr(guardian, "STALL_S", 0.05)
    monkeypatch.setattr(guardian, "_RETRY_S", 0.01)
    monkeypatch.setattr(guardian, "_PERSIST_S", 0.0)
    # Nothing listens at these addresses, as if the run held the only connection.
    Emulated(lab, {})
    file, news = load_station("station.toml"), queue.Queue()
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as run:
        brief = {"source": file.source, "text": file.text, "folder": lab.evidence, "pid": run.pid}
        watch = guardian._Watch({**brief, "instruments": []})
        news.put({"on": [["cycler", 1]], "hung": []})
        thread = threading.Thread(target=watch.follow, args=(news,))
        thread.start()
        try:
            until(lambda: run.poll() is not None, 10)
        finally:
            news.put(None)
            thread.join()
