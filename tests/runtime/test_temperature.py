"""A sample's temperature and its chamber are checked, whatever else is going on or going wrong."""

import pytest
from accidents import alarms, chamber, cycler, diagnostic_log, run_until_power_cut
from emulated import entries

from pytest_iecbat.drivers.keysight_34970a import Keysight34970A
from pytest_iecbat.drivers.watlow_f4t import WatlowF4T
from pytest_iecbat.runtime.sample_watch import SampleWatch
from pytest_iecbat.units import hours

TESTS = """
ROOM, LOOK = Band.around(20, 5), "Look through the window."

@clause("LAB-1", "Runs away", samples=["U1"])
async def test_runs_away(channel, chamber, operator):
    await channel.discharge(1.0, for_s=60)
    {then}

@clause("LAB-2", "Its neighbour", samples=["U2"])
async def test_neighbour(channel):
    await channel.discharge(0.05, for_s=hours(9))
"""
DELAY_S, RUNAWAY_S = hours(2), hours(3)
"""The samples are loaded after 2 h, and the next prompt is open until 4 h. U1 gets channel 2."""


@pytest.mark.parametrize("voltage", ["empty_holder", "over_range", None])
@pytest.mark.parametrize(
    ("then", "verdict"),
    [
        ("async with chamber.holding(ROOM): await operator.ask(LOOK)", "invalid"),
        ("await operator.ask(LOOK)", "invalid"),
        ("pass  # Its unloading is asked for.", "pass"),
    ],
)
def test_a_runaway_during_any_prompt_stops_the_chamber(lab, station, own, then, verdict, voltage):
    collapse = [cycler(voltage, RUNAWAY_S, number=2)] if voltage else []
    station(cycler("hot", RUNAWAY_S, size=380, number=2), *collapse, operator_delay_s=DELAY_S)
    own(TESTS.format(then=then))
    assert lab.run().verdicts == {"LAB-1 U1": verdict, "LAB-2 U2": "invalid"}
    first, second = entries(lab.evidence, "trip")
    began_s = entries(lab.evidence, "run")[0]["at_s"]
    assert first["sample"] == "U1" and "the sample is at 400" in first["why"]
    assert second["at_s"] - began_s - RUNAWAY_S <= 121
    assert len(entries(lab.evidence, "answer")) == 2


def test_a_sample_that_tripped_on_its_voltage_is_still_watched(lab, station, own):
    station(cycler("empty_holder", 600, number=2), cycler("hot", 3600, size=380, number=2))
    own(TESTS.format(then="await channel.rest(hours(5))"))
    assert "chamber1 was stopped: at sample U1" in lab.run().test("LAB-2 U2")["reason"]


def test_a_thermometer_is_read_though_the_channel_is_not(lab, own, worlds, monkeypatch):
    def measure(driver, number, quantity):
        return 400.0 if worlds[-1].clock.elapsed_s > 1200 else 20.0

    monkeypatch.setattr(Keysight34970A, "measure", measure)
    probe = {"thermometer": {"instrument": "thermometers", "number": 110}}
    lab.station(
        simulation={"faults": [cycler("dropped", 600, for_s=hours(2))]},
        instruments={"thermometers": {"driver": "keysight-34970a"}},
        channels={"ch": {"attached": probe, "count": 2}},
    )
    own(TESTS.format(then="await channel.rest(hours(5))"))
    assert "the sample is at 400" in lab.run().test("LAB-1 U1")["reason"]
    trip = entries(lab.evidence, "trip")[0]
    assert trip["at_s"] - entries(lab.evidence, "run")[0]["at_s"] < hours(1)


STORAGE = """
@clause("LAB-1", "Storage", samples=["U1"])
async def test_storage(channel, chamber):
    async with chamber.holding(Band.around(40, 5)):
        await channel.rest(hours(5))
"""


def test_a_bug_in_a_chambers_driver_is_shown_and_the_chamber_is_still_read(lab, station, own):
    station(chamber("driver_error", hours(1), for_s=130), chamber("alarm", hours(2)))
    own(STORAGE)
    ran = lab.run()
    assert "f4t-1 reports" in ran.test("LAB-1 U1")["reason"]
    shown = "chamber chamber1 on f4t-1: its driver raised ValueError"
    assert shown in ran.output and shown in alarms(lab, "warning")[0]
    assert "Traceback" in diagnostic_log(lab)


def test_a_chamber_whose_watch_dies_is_stopped(lab, station, own, worlds, monkeypatch):
    read_air = WatlowF4T.read_air

    def no_reading(driver, number):
        return None if worlds[-1].clock.elapsed_s > hours(1) else read_air(driver, number)

    monkeypatch.setattr(WatlowF4T, "read_air", no_reading)
    station()
    own(STORAGE)
    reason = lab.run().test("LAB-1 U1")["reason"]
    assert "Watching chamber chamber1 on f4t-1 failed with AttributeError" in reason
    assert worlds[-1].airs["chamber1"].setpoint_c == 20


def test_a_chamber_whose_idle_sample_cannot_be_watched_is_stopped(lab, station, own, monkeypatch):
    monkeypatch.setattr(SampleWatch, "_read", lambda *_: 1 / 0)
    station(operator_delay_s=DELAY_S)
    own(TESTS.format(then="await operator.ask(LOOK)"))
    assert "Watching sample U1 failed" in lab.run().test("LAB-2 U2")["reason"]


@pytest.mark.parametrize(("drift_c", "trips"), [(9.5, False), (10.5, True)])
@pytest.mark.parametrize("step", ["chamber.rest(hours(3))", "operator.ask('Wait.')"])
def test_air_above_the_products_limit_trips(lab, own, drift_c, trips, step):
    """The limit is 70 °C. On a shelf nothing reads the sample itself."""
    faults = [chamber("drift", hours(4), size=drift_c)]
    lab.station(simulation={"faults": faults, "operator_delay_s": hours(3)})
    own(f"""
@clause("LAB-1", "Hot storage", samples=["U1"])
async def test_storage(chamber, operator):
    async with chamber.holding(Band.around(60, 15)):
        await chamber.rest(at_least=60)
    await {step}
""")
    assert lab.run().verdicts == {"LAB-1 U1": "invalid" if trips else "pass"}
    assert ["the air is at 70" in trip["why"] for trip in entries(lab.evidence, "trip")] == [
        True
    ] * trips


def test_a_sample_that_an_earlier_run_left_in_its_holder_is_watched(lab, station, own, monkeypatch):
    station(cycler("hot", hours(3.5), size=380, number=2), operator_delay_s=DELAY_S)
    own(TESTS.format(then="pass").replace("for_s=hours(9)", "measured=False"))
    run_until_power_cut(lab, monkeypatch, hours(3))
    assert "chamber1 was stopped: at sample U1" in lab.run().test("LAB-2 U2")["reason"]
