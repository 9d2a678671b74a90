from contextlib import closing
from datetime import date

import pytest
import typer
from emulated import Emulated, entries, free_ports, until
from support import group

from pytest_iecbat.cli.check import command
from pytest_iecbat.config.station import load_station
from pytest_iecbat.drivers.registry import connect
from pytest_iecbat.errors import IecbatError
from pytest_iecbat.simulation.conformance import CHARGE


@pytest.fixture
def check(lab, capsys):
    lab.campaign(groups=[group("A1", "7.2.1 7.2.2")])

    def run(**options):
        try:
            command(**options)
        except typer.Exit as ending:
            return ending.exit_code, capsys.readouterr().out
        return 0, capsys.readouterr().out

    return run


def test_it_shows_the_instruments_and_what_they_can_run(lab, check):
    mild = {name: {"min_c": 0} for name in load_station("sim").station.chambers}
    lab.station(chambers=mild, instruments={"cycler": {"calibration_due": date(2999, 1, 1)}})

    status, output = check()

    assert status == 0
    for text in (
        "SIMULATED",
        "EMULATED multi-channel",
        "°F on its",
        "watchdog register",
        "20.0 °C",
    ):
        assert text in output
    assert "due on 2999-01-01" in output
    assert "yes  iec61960 7.2.1" in output
    assert "not -20 ± 2 °C" in output.partition("no   iec61960 7.2.2")[2]


def test_it_goes_on_past_an_instrument_with_a_problem(lab, check):
    faults = [{"instrument": "f4t-1", "kind": "dropped"}, {"instrument": "f4t-2", "kind": "alarm"}]
    expired = {"f4t-3": {"calibration_due": date(2001, 1, 1)}}
    lab.station(simulation={"faults": faults}, instruments=expired)

    status, output = check()

    assert status == 1
    assert "Not ready: f4t-1, f4t-2, f4t-3." in output


def test_a_pulse_proves_a_sound_channel(check):
    status, output = check(pulse="ch2")

    assert status == 0
    assert "discharge: -1.0000 A" in output and " charge: +1.0000 A" in output
    assert "are proved" in output


@pytest.mark.parametrize(
    ("fault", "finding"),
    [
        ({"kind": "reversed"}, "the sample is reversed"),
        ({"kind": "empty_holder"}, "the holder is empty"),
        ({"kind": "current_error", "size": -0.051}, "-0.949 A flowed"),
        ({"kind": "current_error", "size": -0.049}, "are proved"),
        ({"kind": "welded"}, "still flows"),
    ],
)
def test_a_pulse_finds_what_is_wrong(lab, check, fault, finding):
    lab.station(simulation={"faults": [{"instrument": "cycler", **fault}]})

    status, output = check(pulse="ch1")

    assert finding in output
    assert status == (finding != "are proved")


def test_a_primary_cell_is_not_charged(lab, check):
    product = {"rechargeable": False, "charge": None, "chemistry": "lithium-metal"}
    product["lithium_content_g"] = 1.0
    lab.campaign(product=product, campaign={"standards": ["un38_3"]})

    _, output = check(pulse="ch1")

    assert "discharge: -1" in output and " charge:" not in output


def test_an_unknown_channel_is_named(check):
    with pytest.raises(IecbatError, match="no channel 'ch0'"):
        check(pulse="ch0")


def test_an_instrument_that_is_not_there_is_reported(lab, check):
    (port,) = free_ports(1)
    lab.write(
        "station.toml",
        f"""
        station.name = "desk"
        instruments.smu.driver = "keithley-2450"
        instruments.smu.address = "TCPIP::127.0.0.1::{port}::SOCKET"
        """,
    )

    status, output = check()

    assert status == 1 and "Check its address" in output


def test_it_keeps_off_a_running_campaign_and_its_samples(lab, check):
    with Emulated(lab, {"speed": 1, "scripted_operator": True}) as station:
        assert check()[0] == 0 and station.live() == []
        run = station.pytest()
        until(lambda: entries(lab.evidence, "site"))
        assert check()[1].count("Not checked: campaign DEMO-CELL is running") == 2
        run.terminate()
        run.communicate()

        with pytest.raises(IecbatError, match="ch1 is in use by campaign DEMO-CELL"):
            check(pulse="ch1")
        (lab.folder / "home" / "reservations.sqlite").unlink()
        status, output = check(pulse="ch1")
        assert status == 0 and "are proved" in output and station.live() == []

        with closing(connect(load_station("station.toml"), "cycler")) as cycler:
            cycler.start(1, CHARGE)
        status, output = check(pulse="ch1")
        assert status == 1 and "its output is on" in output and "not tried" in output


def test_a_forgotten_accuracy_of_temperature_is_found_before_any_test(lab, check):
    lab.station(instruments={"f4t-2": {"accuracy": None}})

    status, output = check()

    assert (status, "Not ready: f4t-2." in output) == (1, True)
    assert "instruments.f4t-2.accuracy" in output
