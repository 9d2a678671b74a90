"""What the bench does about each fault. The times are those of 7.2.1 on a cell of 5.2 Ah.

It is emptied until 1.6 h, charged until 4 h, rests until 5 h and is measured until 10.2 h.
"""

import pytest
from accidents import WHO, chamber, cycler
from emulated import entries
from support import group

from pytest_iecbat.evidence.journal import Journal, Key
from pytest_iecbat.units import hours

CHARGING_S, RESTING_S, MEASURING_S = hours(2.5), hours(4.5), hours(7)


@pytest.fixture
def run(lab, station, worlds):
    def run(*faults, samples="A1", clauses="7.2.1", truth=None, off=True, **more):
        own = {name: {"capacity_ah": 5.2} for name in samples.split()} | (truth or {})
        lab.campaign(groups=[group(samples, clauses)], simulation={"samples": own})
        station(*faults, **more)
        ran = lab.run()
        assert off is not any(cell.state.drive_a for cell in worlds[-1].cells.values()), ran.output
        return ran

    return run


def endings(lab):
    return [result["ended"] for result in entries(lab.evidence, "result")]


@pytest.mark.parametrize(
    ("error", "verdict"), [(0.009, "pass"), (0.011, "invalid"), (-0.02, "invalid")]
)
def test_a_source_off_its_current_is_invalid(run, error, verdict):
    ran = run(cycler("current_error", size=error))
    assert ran.verdicts == {"7.2.1 A1": verdict}
    assert verdict == "pass" or f"{error:+.2%}" in ran.test("7.2.1 A1")["reason"]


@pytest.mark.parametrize(("drift_c", "verdict"), [(4.7, "pass"), (5.1, "invalid")])
def test_a_chamber_that_drifts_out_of_band_is_invalid(run, drift_c, verdict):
    ran = run(chamber("drift", MEASURING_S, size=drift_c))
    assert ran.verdicts == {"7.2.1 A1": verdict}
    assert verdict == "pass" or "outside" in ran.test("7.2.1 A1")["reason"]


def test_a_stuck_chamber_is_invalid(run):
    ran = run(chamber("stuck"), clauses="7.2.1 7.2.2")
    assert ran.verdicts == {"7.2.1 A1": "pass", "7.2.2 A1": "invalid"}
    assert "not at -20" in ran.test("7.2.2 A1")["reason"]


@pytest.mark.parametrize(
    ("fault", "why"),
    [
        (cycler("empty_holder"), "the holder is empty"),
        (cycler("reversed"), "the sample is reversed"),
        (cycler("open_thermocouple"), "sensor reads nan"),
        (cycler("over_range"), "no measurement"),
    ],
)
def test_nothing_is_energised_unless_sample_and_sensor_are_plausible(run, worlds, fault, why):
    ran = run(fault)
    assert ran.verdicts == {"7.2.1 A1": "invalid"} and why in ran.test("7.2.1 A1")["reason"]
    assert worlds[-1].cells["A1"].state.soc == pytest.approx(0.3, abs=1e-3)


def test_nothing_is_energised_in_a_chamber_with_no_sensor(run, worlds):
    ran = run(chamber("open_thermocouple"))
    assert "temperature cannot be read" in ran.test("7.2.1 A1")["reason"]
    assert worlds[-1].cells["A1"].state.soc == pytest.approx(0.3, abs=1e-3)


def test_nothing_is_energised_without_a_reservation(run, worlds, monkeypatch):
    monkeypatch.setattr("pytest_iecbat.scheduling.scheduler.Scheduler.still_held", lambda *_: False)
    assert "no longer reserved" in run().test("7.2.1 A1")["reason"]
    assert worlds[-1].cells["A1"].state.soc == pytest.approx(0.3, abs=1e-3)


@pytest.mark.parametrize("kind", ["open_thermocouple", "over_range", "frozen"])
def test_a_bad_reading_trips_its_channel_and_no_other(lab, run, kind):
    ran = run(cycler(kind, MEASURING_S, number=1), samples="A1 A2")
    assert ran.verdicts == {"7.2.1 A1": "invalid", "7.2.1 A2": "pass"}
    (trip,) = entries(lab.evidence, "trip")
    assert (trip["sample"], trip["chamber"], trip["channel"]) == ("A1", "chamber1", "ch1")
    with Journal(lab.evidence) as journal:
        *_, rows = journal.readings(Key(trip["test"], 1, trip["step"]))
    assert not (rows["voltage_v"] > 5).any()


@pytest.mark.parametrize(
    ("kind", "registers", "cause"),
    [
        ("over_range", {}, "no measurement"),
        ("over_range", {"voltage_v": {"type": "int32", "scale": 1e-4}}, "does not fit register"),
        ("open_thermocouple", {}, "open or broken"),
    ],
)
def test_a_dead_channel_is_named_and_a_repeat_takes_another(lab, kind, registers, cause):
    lab.campaign(groups=[group("A1", "7.2.1")])
    lab.station(
        simulation={"faults": [cycler(kind, MEASURING_S, number=1)]},
        instruments={"cycler": {"settings": {"registers": registers}}},
    )
    reason = lab.run().test("7.2.1 A1")["reason"]
    assert "channel ch1 on cycler" in reason and cause in reason
    lab.iecbat("repeat", lab.evidence, "iec61960/7.2.1/A1", *WHO)
    assert lab.run().verdicts == {"7.2.1 A1": "pass"}
    assert [site["channel"] for site in entries(lab.evidence, "site")] == ["ch1", "ch2"]
    listed = lab.iecbat("release", "--evidence", lab.evidence).output
    assert "chamber1 ch1" in listed and "quarantined" in listed
    assert lab.iecbat("release", "ch1", "--evidence", lab.evidence, *WHO).status == 0
    assert "quarantined" not in lab.iecbat("release", "--evidence", lab.evidence).output


def test_a_repeat_does_not_reopen_a_chamber_that_was_stopped(lab, run):
    run(cycler("hot", MEASURING_S, size=60, for_s=600))
    lab.iecbat("repeat", lab.evidence, "iec61960/7.2.1/A1", *WHO)
    again = lab.run()
    assert again.verdicts == {"7.2.1 A1": "pending"} and "quarantined" in again.output


@pytest.mark.parametrize(
    "fault", [chamber("alarm", MEASURING_S), cycler("hot", MEASURING_S, size=55, number=1)]
)
def test_an_alarm_or_a_hot_sample_stops_its_whole_chamber_at_once(lab, run, fault):
    ran = run(fault, samples="A1 A2 A3", max_poll_s=900)
    assert set(ran.verdicts.values()) == {"invalid"}
    times_s = [trip["at_s"] for trip in entries(lab.evidence, "trip")]
    assert len(times_s) == 3 and max(times_s) - min(times_s) < 1


def test_an_alarm_leaves_other_chambers_running(lab, station):
    lab.campaign(groups=[group("A1", "7.2.1"), group("B1", "7.4")])
    station(chamber("alarm", MEASURING_S), max_poll_s=3600)
    assert sorted(lab.run().verdicts.values()) == ["invalid", "pass"]


def test_a_current_that_will_not_stop_is_a_trip(run):
    ran = run(cycler("welded", CHARGING_S), off=False, max_poll_s=10)
    assert ran.verdicts == {"7.2.1 A1": "invalid"}
    assert "should be off" in ran.test("7.2.1 A1")["reason"]


@pytest.mark.parametrize("kind", ["late", "short", "garbled", "dropped", "exception"])
def test_an_unreliable_link_changes_no_result(run, kind):
    ran = run(cycler(kind, size=0.02), chamber(kind, size=0.02))
    assert ran.verdicts == {"7.2.1 A1": "pass"}
    assert ran.value("7.2.1 A1") == pytest.approx(5.2, rel=0.002)


@pytest.mark.parametrize(
    "fault",
    [
        cycler("reboot", MEASURING_S, for_s=30),
        cycler("dropped", MEASURING_S, for_s=600),
        chamber("dropped", MEASURING_S, for_s=600),
    ],
)
def test_a_broken_measured_discharge_is_void_and_redone(lab, run, fault):
    ran = run(fault)
    assert ran.verdicts == {"7.2.1 A1": "pass"} and endings(lab).count("void") == 1
    assert ran.value("7.2.1 A1") == pytest.approx(5.2, rel=0.002)


def test_a_broken_charge_goes_on(lab, run):
    assert run(cycler("reboot", CHARGING_S, for_s=30)).verdicts == {"7.2.1 A1": "pass"}
    assert set(endings(lab)) == {"done"}


@pytest.mark.parametrize("kind", ["frozen", "dropped"])
def test_an_end_of_discharge_that_nobody_saw_is_no_pass(lab, run, kind):
    """Counted to the next fresh reading, this cell's 4.98 Ah would be more than 5 Ah."""
    weak = {"A1": {"capacity_ah": 4.98}}
    run(truth=weak, max_poll_s=900)
    first = next(
        r
        for r in entries(lab.evidence, "result")
        if r["summary"]["capacity_ah"] > 4.9 and r["summary"]["end_voltage_v"] < 3
    )
    end_s = first["end_s"] - entries(lab.evidence, "run")[0]["at_s"]
    lab.evidence.rename(lab.folder / "unbroken")
    ran = run(cycler(kind, end_s - 200, for_s=1000), truth=weak, max_poll_s=900)
    assert ran.verdicts == {"7.2.1 A1": "fail"} and "void" in endings(lab)


def test_a_discharge_that_began_on_frozen_readings_is_redone(lab, run):
    ran = run(cycler("frozen", hours(4.2), for_s=hours(0.9)), max_poll_s=900)
    assert "void" in endings(lab) and ran.value("7.2.1 A1") == pytest.approx(5.2, rel=0.002)


def test_an_output_that_cannot_be_confirmed_off_is_said_so(lab, run):
    ran = run(cycler("dropped", CHARGING_S), off=False)
    assert "NOT CONFIRMED OFF: cycler output 1" in ran.output and ran.status != 0
    assert entries(lab.evidence, "end")[0]["not_confirmed_off"] == ["cycler output 1"]


def test_the_watchdog_switches_off_behind_a_dead_link(run):
    assert "NOT CONFIRMED OFF" in run(cycler("dropped", CHARGING_S), watchdog=True).output


def test_an_output_is_switched_off_when_its_link_comes_back_after_the_trip(
    lab, station, own, worlds
):
    own("""
@clause("LAB-1", "Cut off", samples=["U1"])
async def test_cut_off(channel):
    await channel.charge()

@clause("LAB-2", "Outlasts it", samples=["U2"])
async def test_outlasts(chamber):
    await chamber.rest(hours(3))
""")
    station(cycler("dropped", 600, for_s=hours(1)))
    ran = lab.run()
    assert ran.verdicts == {"LAB-1 U1": "invalid", "LAB-2 U2": "pass"}
    # From 30 %, 2.5 A for 70 minutes makes 85 %. Left on, it would be full.
    assert worlds[-1].cells["U1"].state.soc == pytest.approx(0.85, abs=0.02)


def test_a_chamber_that_reboots_is_set_again(lab, station, own):
    own("""
@clause("LAB-1", "Warm", samples=["U1"])
async def test_warm(chamber):
    async with chamber.holding(Band.around(50, 15)):
        await chamber.rest(hours(3))
""")
    station(chamber("reboot", hours(1), for_s=20), max_poll_s=30)
    assert lab.run().verdicts == {"LAB-1 U1": "pass"}
    assert entries(lab.evidence, "result")[-1]["summary"]["ambient_c"]["low"] < 48


def test_a_setpoint_reaches_a_chamber_whose_link_was_down(lab, station, own):
    own("""
@clause("LAB-1", "Warm", samples=["U1"])
async def test_warm(chamber):
    await chamber.rest(hours(1))
    async with chamber.holding(Band.around(40, 2)):
        await chamber.rest(hours(1))
""")
    station(chamber("dropped", hours(0.9), for_s=hours(0.5)))
    assert lab.run().verdicts == {"LAB-1 U1": "pass"}


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (cycler("garbeld"), "faults[1].kind: unknown kind 'garbeld'. Did you mean 'garbled'"),
        (cycler("drift", size=3), "is a fault of a chamber"),
        (chamber("drift"), "needs a size"),
        (cycler("late", size=2), "from 0 to 1"),
        (cycler("reboot", number=2), "whole instrument"),
        (cycler("frozen", number=999), "has no channel 999"),
    ],
)
def test_a_fault_that_would_do_nothing_is_refused(lab, station, fault, message):
    lab.campaign(groups=[group("A1", "7.2.1")])
    station(fault)
    ran = lab.run()
    assert ran.status == pytest.ExitCode.USAGE_ERROR and message in ran.output


def test_a_chamber_stops_heating_a_hot_sample(lab, station, own, worlds):
    own("""
@clause("LAB-1", "Warm", samples=["U1"])
async def test_warm(channel, chamber):
    async with chamber.holding(Band.around(55, 2)):
        await channel.charge()
        await channel.rest(hours(5))
""")
    station(cycler("hot", hours(3), size=20))
    assert "above 70 °C" in lab.run().test("LAB-1 U1")["reason"]
    assert worlds[-1].airs["chamber1"].setpoint_c == pytest.approx(20, abs=5)


def test_faults_on_the_wire_change_no_result(lab, run):
    faults = [cycler("reboot", MEASURING_S, for_s=30), chamber("dropped", size=0.02)]
    faults += [cycler(kind, size=0.002) for kind in ("late", "short", "garbled", "exception")]
    ran = run(*faults, link="loopback", max_poll_s=900)
    assert ran.verdicts == {"7.2.1 A1": "pass"} and "void" in endings(lab)
    assert ran.value("7.2.1 A1") == pytest.approx(5.2, rel=0.002)
