"""However a simulated run ends, its outputs are off, and the same command takes it up."""

import os
import signal
import subprocess
import sys

import pytest
from emulated import entries
from support import group

from pytest_iecbat.evidence import inbox
from pytest_iecbat.runtime.engine import Engine
from pytest_iecbat.runtime.step_io import BenchStepIO
from pytest_iecbat.units import days, hours

# With no end in sight, so that it is still on when the other test ends the run.
BESIDE = """
@clause("LAB-0", "Goes on", samples=["U0"])
async def test_goes_on(channel):
    await channel.charge(for_s=days(3000))

@clause("LAB-1", "Ends it", samples=["U1"])
async def test_ends_it(channel, record):
    result = await channel.discharge(1.0, for_s=60)
"""


@pytest.fixture
def stop_after(monkeypatch):
    """Have the next runs stopped after these virtual times."""
    times_s, original = [], Engine.__init__

    def with_timer(engine, bench, chains, services):
        async def timer():
            if times_s:
                await bench.pool.clock.sleep(times_s.pop(0))
                engine.stop("Test engineer", "A test")

        original(engine, bench, chains, [*services, timer])

    monkeypatch.setattr(Engine, "__init__", with_timer)
    return lambda *more: times_s.extend(more)


def all_off(worlds):
    cells = worlds[-1].cells.values()
    return all(not c.state.drive_a for c in cells) and any(c.state.soc > 0.3 for c in cells)


def test_minus_x_switches_off(lab, station, own, worlds):
    station()
    own(BESIDE + "    assert record('capacity', result.capacity_ah, 'Ah').at_least(1)")
    assert lab.run("-x").verdicts == {"LAB-0 U0": "pending", "LAB-1 U1": "fail"}
    assert all_off(worlds) and len(entries(lab.evidence, "end")) == 1


@pytest.mark.parametrize("error", [ZeroDivisionError, SystemExit, KeyboardInterrupt])
def test_an_exception_with_the_output_on_switches_off(
    lab, station, own, worlds, monkeypatch, error
):
    station()
    own(BESIDE)
    poll = BenchStepIO.poll

    async def failing(live):
        if live.monitor.setpoint and live.now() - live.start_s > 30:
            raise error
        return await poll(live)

    monkeypatch.setattr(BenchStepIO, "poll", failing)
    ran = lab.run()
    assert ran.status != 0 and "pass" not in ran.verdicts.values()
    assert all_off(worlds)


def test_a_test_that_swallows_its_cancellation_gets_no_output(
    lab, station, own, worlds, stop_after
):
    station()
    own("""
@clause("LAB-1", "Stubborn", samples=["U1"])
async def test_stubborn(channel):
    try:
        await channel.charge()
    except BaseException:
        await channel.charge()
""")
    stop_after(600)
    assert lab.run().verdicts == {"LAB-1 U1": "pending"}
    assert all_off(worlds) and worlds[-1].cells["U1"].state.soc < 0.4


def test_signal_handlers_are_there_only_while_the_bench_runs(lab, own):
    own(BESIDE.replace("days(3000)", "60"))
    lab.write(
        "test_plain.py",
        """
        import signal

        def test_handled():
            assert signal.getsignal(signal.SIGTERM) != signal.SIG_DFL
        """,
    )
    before = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    assert lab.run().status == 0
    assert [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)] == before


def test_a_stop_meant_for_an_earlier_run_is_dropped(lab):
    lab.campaign(groups=[group("A1", "7.2.1")])
    lab.evidence.mkdir()
    os.utime(inbox.post(lab.evidence, "stop", {"by": "Test engineer", "reason": "Old"}), (1, 1))
    assert lab.run().status == 0 and not list(inbox.waiting(lab.evidence))


@pytest.mark.parametrize(("downtime_s", "verdict"), [(600, "pass"), (hours(5), "invalid")])
def test_storage_keeps_its_clock_and_a_gap_is_judged(lab, station, stop_after, downtime_s, verdict):
    lab.campaign(groups=[group("B1", "7.3")])
    station(downtime_s=downtime_s, max_poll_s=300)
    stop_after(days(10))
    assert lab.run().status == pytest.ExitCode.INTERRUPTED
    ran = lab.run()
    assert ran.verdicts == {"7.3 B1": verdict}
    longest_s = max(r["end_s"] - r["start_s"] for r in entries(lab.evidence, "result"))
    assert longest_s == pytest.approx(days(28), abs=1)
    assert "The temperature record lacks" in str(ran.test("7.3 B1"))


def test_endurance_goes_on_from_its_count(lab, station, stop_after):
    lab.campaign(groups=[group("D1", "7.5")], simulation={"cycle_fade": 0.02})
    station(downtime_s=60, max_poll_s=900)
    lab.run("--iecbat-evidence", "unbroken")
    stop_after(hours(30), hours(31), hours(33))
    for _ in range(4):
        ran = lab.run()
    broken, results = ran.value("7.5 D1", "cycles"), entries(lab.evidence, "result")
    voids = sum(result["ended"] == "void" for result in results)
    ran.evidence = lab.folder / "unbroken"
    # A void discharge ages the cell and is not counted.
    assert voids and 0 <= ran.value("7.5 D1", "cycles") - broken <= voids
    assert len({result["step"] for result in results}) == len(results)


def test_a_killed_simulation_resumes_with_its_cells(lab):
    own = {"A1": {"capacity_ah": 5.2}}
    lab.campaign(groups=[group("A1", "7.2.1 7.2.2 7.2.3")], simulation={"samples": own})
    unbroken = lab.run("--iecbat-evidence", "unbroken")
    unbroken.evidence = lab.folder / "unbroken"
    lab.write(
        "killer.py",
        """
        import psutil
        from pytest_iecbat.runtime import step_io
        from pytest_iecbat.evidence import recorder

        recorder.COMMIT_S = -1
        poll = step_io.BenchStepIO.poll

        async def fatal(self):
            if self.ambient_c < -18 and self.monitor.setpoint and self.now() - self.start_s > 600:
                psutil.Process().kill()
            return await poll(self)

        step_io.BenchStepIO.poll = fatal
        """,
    )
    killed = subprocess.run([sys.executable, "-m", "pytest", "-p", "killer"], capture_output=True)
    assert killed.returncode and not entries(lab.evidence, "end")
    finished = entries(lab.evidence, "result")
    resumed = lab.run()
    assert entries(lab.evidence, "result")[: len(finished)] == finished
    assert resumed.verdicts == unbroken.verdicts and resumed.status == 0
    for name in resumed.verdicts:
        assert resumed.value(name) == pytest.approx(unbroken.value(name), rel=0.002)
