"""Real signals to a real pytest, which drives emulators in another process."""

import os
import signal
import sys
import time

import psutil
import pytest
from accidents import alarms, diagnostic_log
from emulated import PATIENCE_S, Emulated, entries, until
from support import Ran, group

from pytest_iecbat.evidence import inbox
from pytest_iecbat.evidence.journal import Journal, Key

pytestmark = pytest.mark.skipif(os.name == "nt", reason="it sends POSIX signals")
WITHIN_S = 5


@pytest.fixture
def station(lab):
    """In real time, and with no watchdog: only the run or its guardian can switch off."""
    lab.campaign(groups=[group("A1 A2", "7.2.1")])
    with Emulated(lab, {}, poll_s=0.1) as emulated:
        yield emulated


def energised(station, *arguments):
    run = station.pytest(*arguments)
    until(lambda: run.poll() is not None or len(station.live()) == 2)
    assert run.poll() is None, run.stdout.read()
    return run


def guardian_of(run):
    (guardian,) = [child for child in psutil.Process(run.pid).children() if not gone(child)]
    return guardian


def gone(process):
    return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE


def test_each_way_of_asking_ends_the_run_with_outputs_off(lab, station):
    ways = ["SIGINT", "SIGTERM", "SIGHUP", "the inbox"]
    for way in ways:
        run = energised(station)
        guardian = guardian_of(run)
        if way == "the inbox":
            inbox.post(lab.evidence, "stop", {"by": "Test engineer", "reason": way})
        else:
            run.send_signal(getattr(signal, way))
        until(lambda: not station.live(), WITHIN_S)
        output = run.communicate(timeout=PATIENCE_S)[0]
        assert run.returncode == pytest.ExitCode.INTERRUPTED, output
        assert way in output and "The same command resumes" in output
        until(lambda: gone(guardian))  # noqa: B023
    assert [stop["reason"] for stop in entries(lab.evidence, "stop")] == ways
    assert len(entries(lab.evidence, "end")) == len(ways)
    assert not entries(lab.evidence, "guardian") and not list(inbox.waiting(lab.evidence))


def test_guardian_switches_off_after_sigkill_and_at_most_2_s_are_lost(lab, station):
    run = energised(station)
    # One that has died is replaced.
    first = guardian_of(run)
    first.kill()
    until(lambda: [c for c in psutil.Process(run.pid).children() if c.pid != first.pid])
    until(lambda: guardian_of(run).num_threads() > 1 and guardian_of(run).status() == "sleeping")
    time.sleep(2.5)
    run.kill()
    killed_s = time.time()
    until(lambda: not station.live(), WITHIN_S)
    with Journal(lab.evidence) as journal:
        *_, rows = journal.readings(Key("iec61960/7.2.1/A1", 1, 2))
    assert killed_s - rows["time_s"][-1] < 2

    until(lambda: list(inbox.waiting(lab.evidence)))
    assert not [text for text in alarms(lab) if "NOT CONFIRMED OFF" in text]
    energised(station)
    (told,) = until(lambda: entries(lab.evidence, "guardian"))
    assert told["off"] == [["cycler", 1], ["cycler", 2]]
    assert "output 2, because the run had ended" in diagnostic_log(lab, "guardian.log")


def test_guardian_switches_off_a_stalled_run_which_then_goes_on(station):
    run = energised(station)
    run.send_signal(signal.SIGSTOP)
    until(lambda: not station.live(), 7 + WITHIN_S)
    run.send_signal(signal.SIGCONT)
    until(lambda: len(station.live()) == 2)


def test_a_test_that_blocks_the_loop_does_not_hold_up_a_signal(lab, station):
    lab.write(
        "test_own.py",
        """
        import pathlib, threading, time
        from pytest_iecbat import clause

        @clause("LAB-1", "Blocks", samples=["U1"])
        async def test_blocks(channel):
            await channel.rest(at_least=1)
            while threading.current_thread().name == "iecbat-bench":
                pathlib.Path("blocked").touch()
                time.sleep(0.1)
        """,
    )
    run = energised(station)
    until((lab.folder / "blocked").exists)
    guardian_of(run).kill()
    run.terminate()
    until(lambda: not station.live(), WITHIN_S)


@pytest.mark.skipif(sys.platform != "linux", reason="it limits another process's files")
def test_a_full_disk_ends_the_run_with_outputs_off_and_it_resumes(lab, station):
    run = energised(station)
    psutil.Process(run.pid).rlimit(psutil.RLIMIT_FSIZE, (1, 1))
    until(lambda: not station.live(), WITHIN_S)
    output = run.communicate(timeout=PATIENCE_S)[0]
    assert run.returncode and "the journal cannot be written" in output, output
    assert "Traceback" not in output
    energised(station)


def test_watchdog_switches_off_when_run_and_guardian_both_die(lab, own):
    own("""
@clause("LAB-1", "Slow", samples=["U1", "U2"])
async def test_slow(channel):
    await channel.discharge(0.005)
""")
    with Emulated(lab, {"speed": 8000}, watchdog=True, poll_s=100) as station:
        run = energised(station)
        guardian = guardian_of(run)
        run.send_signal(signal.SIGSTOP)
        guardian.kill()
        run.kill()
        # Any request feeds a watchdog. It is set to 6.1 h, which is 2.7 s at this speed.
        time.sleep(3.5)
        assert not station.live()


def test_a_run_killed_in_a_measured_discharge_reaches_the_verdicts_of_an_unbroken_one(lab, own):
    # No band and no window: at this speed a busy computer's pauses would be deviations.
    own("""
@clause("LAB-1", "Capacity", samples=["U1", "U2"])
@redone_if_broken
async def test_capacity(channel, record):
    await channel.charge(3.5, cutoff_current_a=1.0)
    discharge = await channel.discharge(2.5)
    assert record("capacity", discharge.capacity_ah, "Ah").at_least(4.5)
""")
    lab.campaign(campaign={"standards": []}, simulation={"samples": {"U2": {"capacity_ah": 4.0}}})
    unbroken = lab.run("--iecbat-evidence", "unbroken")
    unbroken.evidence = lab.folder / "unbroken"
    with Emulated(lab, {"speed": 3000}, max_poll_s=120, poll_s=10) as station:
        run = station.pytest()
        until(lambda: station.amps(1) < 0)
        run.kill()
        until(lambda: not station.live(), WITHIN_S)
        finished = entries(lab.evidence, "result")
        output = station.pytest().communicate(timeout=3 * PATIENCE_S)[0]
    resumed = Ran(1, output, lab.evidence)
    assert resumed.verdicts == unbroken.verdicts == {"LAB-1 U1": "pass", "LAB-1 U2": "fail"}, output
    assert resumed.value("LAB-1 U1") == pytest.approx(unbroken.value("LAB-1 U1"), rel=0.05)
    results = entries(lab.evidence, "result")
    assert finished and results[: len(finished)] == finished
    assert len({(each["test"], each["step"]) for each in results}) == len(results)
    assert [each for each in results if each["ended"] == "void"]


def test_emulators_behind_a_real_station_file_give_simulated_evidence(lab):
    lab.campaign(groups=[group("A1", "7.2.1")])
    with Emulated(lab, None, poll_s=0.1) as station:
        assert 3 < station.volts(4) < 4.2
        run = station.pytest()
        (prompt,) = until(lambda: entries(lab.evidence, "prompt"))
        assert not station.live()
        answer = lab.iecbat("answer", lab.evidence, prompt["asking"], "--by", "Test engineer")
        assert answer.status == 0, answer.output
        until(station.live)
        run.terminate()
        assert "SIMULATED" in run.communicate(timeout=PATIENCE_S)[0].upper()
    assert lab.run("--iecbat-replay").results["simulated"] is True
