"""Real pytest processes that share emulated instruments."""

import json
import tomllib

import pytest
import tomli_w
from emulated import PATIENCE_S, Emulated, entries, until
from support import merged

TESTS = """
from pytest_iecbat import Band, clause, hours

@clause("cold", "Cold")
async def test_cold(channel, chamber):
    async with chamber.holding(Band(-2, 2)):
        await channel.rest(at_least=hours(1))

@clause("warm", "Warm")
async def test_warm(channel, chamber):
    async with chamber.holding(Band(38, 42)):
        await channel.rest(at_least=hours(1))

@clause("long", "Long")
async def test_long(channel):
    await channel.discharge(0.05, measured=False)

@clause("short", "Short")
async def test_short(channel):
    await channel.rest(at_least=60)
    await channel.discharge(2.0, measured=False)
"""
SET_OUT_TOGETHER = """
import os, pathlib, time

def pytest_collection_finish():
    pathlib.Path(f"ready-{os.getpid()}").touch()
    while len(list(pathlib.Path().glob("ready-*"))) < 2:
        time.sleep(0.01)
"""


def emulated(lab, speed, channels, **heading):
    lab.campaign(campaign={"standards": []})
    lab.write("test_own.py", TESTS)
    return Emulated(lab, {"speed": speed}, channels, poll_s=speed / 20, **heading)


def start(station, test, *more):
    return station.pytest("-k", f"test_{test}", f"--iecbat-evidence={test}", *more)


def passes(run):
    output = run.communicate(timeout=2 * PATIENCE_S)[0]
    assert run.returncode == 0, output
    return output


def waits(evidence):
    return " ".join(each["why"] for each in entries(evidence, "waiting"))


def test_two_stations_take_turns_at_the_chamber_that_they_share(lab, postgres):
    """Each has its own station file and its own channel."""
    lab.write("conftest.py", SET_OUT_TOGETHER)
    with emulated(lab, 2000, 2, reservations=postgres.url) as station:
        whole = tomllib.loads((lab.folder / "station.toml").read_text("utf-8"))
        for number, name in enumerate(("east", "west"), 1):
            row = {"number": number, "count": 1}
            changes = {
                "station": {"name": name},
                "channels": {"ch": None, f"ch{number}": whole["channels"]["ch"] | row},
            }
            lab.write(f"{name}.toml", tomli_w.dumps(merged(whole, changes)))
        cold = start(station, "cold", "--iecbat-station=east.toml")
        warm = start(station, "warm", "--iecbat-station=west.toml")
        passes(cold), passes(warm)
    # Each pass has its band checked against the readings of the one chamber.
    waited = waits(lab.folder / "cold") + waits(lab.folder / "warm")
    assert "its temperatures in chamber1: in use by campaign DEMO-CELL" in waited
    assert "No position is held" in lab.iecbat("release").output


def test_a_position_outlives_its_process_until_a_person_releases_it(lab):
    release = ("release", "--by", "Test engineer", "--campaign")
    with emulated(lab, 3000, 1) as station:
        first = start(station, "long")
        until(station.live)
        second = start(station, "short")
        until(lambda: "in use by campaign DEMO-CELL" in waits(lab.folder / "short"))
        runs = json.loads(lab.iecbat("release", "--json").output)["runs"]
        (holder,) = [run["id"] for run in runs if run["positions"][0]["channel"] == "ch"]
        assert "has several runs" in lab.iecbat(*release, "DEMO-CELL").output
        assert "is running" in lab.iecbat(*release, holder, "--force").output

        first.kill()
        until(lambda: "whose run has stopped" in waits(lab.folder / "short"))
        assert not entries(lab.folder / "short", "step")
        until(lambda: not station.live())
        assert "Released chamber1, channel ch" in lab.iecbat(*release, holder).output
        assert "Waiting for a channel" in passes(second)


def test_an_outage_stops_no_step_and_grants_nothing(lab, postgres):
    evidence = lab.folder / "short"
    with emulated(lab, 800, 2, reservations=postgres.url) as station:
        run = start(station, "short")
        until(station.live)
        postgres.stop()
        assert len(entries(evidence, "result")) == 1, "the discharge ended before the outage"
        late = start(station, "warm")
        refusal = late.communicate(timeout=PATIENCE_S)[0]
        assert late.returncode == pytest.ExitCode.USAGE_ERROR, refusal
        assert "the reservations cannot be used" in refusal
        assert not entries(lab.folder / "warm", "prompt")

        until(lambda: "Waiting for the database" in waits(evidence))
        assert [each["verdict"] for each in entries(evidence, "outcome")] == ["pass"]
        postgres.start()
        output = passes(run)
    assert "No position is held" in lab.iecbat("release").output
    kept = [path.read_bytes() for path in evidence.rglob("*") if path.is_file()]
    assert not [data for data in (*kept, output.encode(), refusal.encode()) if b"s3cret" in data]
