"""A run begins by switching off what the last one left on, and waits for instruments that are late."""

import os
import shutil

import psutil
import pytest
from accidents import WHO, alarms, chamber, cycler, diagnostic_log, run_until_power_cut
from emulated import PATIENCE_S, Emulated, entries, until

from pytest_iecbat.units import hours

TESTS = """
@clause("LAB-1", "Short", samples=["U1"])
async def test_short(channel):
    await channel.rest(at_least=hours(2))

@clause("LAB-2", "Long", samples=["U2"])
async def test_long(channel):
    await channel.discharge(0.1, measured=False)
"""
CUT_S = hours(1)


@pytest.fixture
def cut_off(lab, station, own, monkeypatch):
    """U2 is being discharged when the PC loses its power. Then the station has these faults."""

    def cut(*faults):
        own(TESTS)
        station()
        run_until_power_cut(lab, monkeypatch, CUT_S)
        station(*faults, downtime_s=60)

    return cut


def test_a_partial_restart_switches_off_the_other_samples_too(lab, cut_off, worlds):
    cut_off()
    assert "cycler output 1 (sample U2)" in alarms(lab)[0]
    assert lab.run("-k", "short").status == 0
    cell = worlds[-1].cells["U2"]
    assert not cell.driven and not alarms(lab)
    drawn_ah = (0.3 - cell.state.soc) * cell.state.capacity_ah
    assert drawn_ah == pytest.approx(0.1 * (CUT_S + 60) / 3600, abs=0.001)


def test_the_warning_stays_until_off_has_been_read_back(lab, cut_off, worlds):
    cut_off(cycler("dropped", CUT_S, for_s=hours(0.6)))
    for _ in range(2):
        ran = lab.run("-k", "short")
        assert ran.status == 4 and "NOT CONFIRMED OFF: cycler output 1" in ran.output
        assert worlds[-1].cells["U2"].driven and "cycler output 1" in alarms(lab)[0]
    assert lab.run("-k", "short").status == 0
    assert not worlds[-1].cells["U2"].driven and not alarms(lab)


@pytest.mark.parametrize("fault", [chamber, cycler])
def test_an_instrument_that_is_not_up_yet_is_waited_for(lab, cut_off, fault):
    cut_off(late := fault("dropped", CUT_S, for_s=600))
    ran = lab.run()
    assert ran.status == 0, ran.output
    waiting = f"Waiting up to 15 min for instrument {late['instrument']}"
    assert waiting in ran.output and waiting in entries(lab.evidence, "warning")[0]["text"]
    (off,) = entries(lab.evidence, "off")
    waited_s = entries(lab.evidence, "run")[-1]["at_s"] - off["at_s"]
    assert waited_s == pytest.approx(540 if fault is chamber else 0, abs=6)


def test_a_first_run_does_not_wait_for_an_instrument(lab, station, own):
    own(TESTS)
    station(chamber("dropped", for_s=60))
    ran = lab.run()
    assert ran.status == 4 and "f4t-1 cannot be used" in ran.output and "Waiting" not in ran.output


def test_another_station_does_not_pass_for_the_one_that_was_left_on(lab, cut_off):
    cut_off()
    lab.station(station={"name": "other"})
    ran = lab.run("-k", "short")
    assert ran.status == 4 and "NOT CONFIRMED OFF" in ran.output and alarms(lab)


def power_cut(station, run):
    until(lambda: run.poll() is not None or station.live())
    assert run.poll() is None, run.stdout.read()
    run.send_signal(psutil.signal.SIGSTOP)
    for process in (*psutil.Process(run.pid).children(), run):
        process.kill()
    run.wait()


posix = pytest.mark.skipif(os.name == "nt", reason="it sends POSIX signals")


@posix
def test_real_outputs_go_off_before_anything_that_can_fail(lab, own):
    own(TESTS)
    with Emulated(lab, {}, poll_s=0.1) as station:
        power_cut(station, station.pytest("-k", "long"))
        shutil.copytree(lab.evidence, lab.folder / "as-cut")
        assert lab.run("--collect-only").status == 0 and station.live()
        assert lab.run("--iecbat-replay").status == 1 and station.live()
        for name, broken in [
            ("conftest.py", "raise ImportError"),
            ("test_own.py", "def ("),
            ("campaign.toml", "[campaign"),
            ("station.toml", "[station"),
        ]:
            path = lab.folder / name
            sound = path.read_text() if path.exists() else ""
            path.write_text(broken)
            ran = lab.run()
            assert ran.status and not station.live(), name
            assert "Switched off what the last run may have left on: cycler output 1" in ran.output
            assert not [text for text in alarms(lab) if "NOT CONFIRMED" in text]
            path.write_text(sound)
            shutil.rmtree(lab.evidence)
            shutil.copytree(lab.folder / "as-cut", lab.evidence)
            station.switch_on(1)

        station.simulator.kill()
        station.simulator.wait()
        ran = lab.run("-k", "nothing")
        assert ran.status == 4 and "NOT CONFIRMED OFF: cycler output 1 (sample U2)" in ran.output
        assert "refused" in diagnostic_log(lab) and "NOT CONFIRMED" in alarms(lab)[0]


@posix
def test_a_channel_that_another_campaign_now_runs_on_is_left_alone(lab, own):
    own(TESTS)
    with Emulated(lab, {}, channels=1, poll_s=0.1) as station:
        power_cut(station, station.pytest("-k", "long"))
        station.switch_off(1)
        assert lab.iecbat("release", "--campaign", "DEMO-CELL", *WHO).status == 0
        other = station.pytest("-k", "long", "--iecbat-evidence=other")
        until(station.live)
        lab.run("-k", "nothing")
        assert station.live() and other.poll() is None
        assert not [text for text in alarms(lab) if "NOT CONFIRMED" in text]


def test_a_sample_cannot_run_from_two_folders_at_once(lab, own):
    own(TESTS)
    with Emulated(lab, {}, poll_s=0.1) as station:
        station.pytest("-k", "long")
        until(station.live)
        second = station.pytest("--iecbat-evidence=other")
        output = second.communicate(timeout=PATIENCE_S)[0]
        assert second.returncode == 4 and station.live() == [1]
        assert f"already testing U2 from the evidence folder {lab.evidence.resolve()}" in output
