"""The reservations in SQLite and in a real PostgreSQL."""

import json
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from scarce import small

from pytest_iecbat.config.station import parse_station
from pytest_iecbat.errors import ConfigError, StationError
from pytest_iecbat.scheduling.positions import Positions
from pytest_iecbat.scheduling.store import CONTENTS, open_store

FORMAT_1 = (Path(__file__).parent / "reservations-1.json").read_text("utf-8")
RACER = """
import os, sys, time
from pathlib import Path
from pytest_iecbat.scheduling.allocation import allocate
from pytest_iecbat.procedure.room_temperature import ROOM
from pytest_iecbat.scheduling.reservations import Programme, Reservation, Segment
from pytest_iecbat.scheduling.positions import Position
from pytest_iecbat.scheduling.store import open_store
from pytest_iecbat.config.station import load_station

me, store = sys.argv[1], open_store(load_station("station.toml"))

def ask(contents, now_s):
    contents.options["both"] = tuple(Position("chamber", c, "chamber", c, 0) for c in ("ch1", "ch2"))
    if not contents.of(me):
        programme = Programme((Segment(ROOM, 1.0),))
        contents.reservations.append(Reservation(me, "A1", programme, "both", since_s=now_s))
    allocate(contents, now_s, {reservation.owner for reservation in contents.reservations})
    return contents.of(me)["A1"].position

print("ready", flush=True)
input()
for _ in range(10):
    while not (position := store.update(ask)):
        time.sleep(0.005)
    # This fails if another process is on the channel.
    os.mkdir(position.channel)
    time.sleep(0.005)
    os.rmdir(position.channel)
    store.update(lambda contents, _: contents.reservations.remove(contents.of(me)["A1"]))
"""


def store_at(where):
    return closing(open_store(parse_station(small(station={"reservations": where}), "lab.toml")))


def reservations_of(store):
    return store.update(lambda contents, _: contents.reservations)


def test_racing_processes_never_hold_the_same_channel(lab, database):
    lab.write("station.toml", small(station={"reservations": database}))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    racers = [
        subprocess.Popen([sys.executable, "-c", RACER, n], text=True, **pipes) for n in "1234"
    ]
    try:
        assert [racer.stdout.readline() for racer in racers] == ["ready\n"] * 4
        for racer in racers:
            print(file=racer.stdin, flush=True)
        assert [racer.communicate(timeout=120)[0] for racer in racers] == [""] * 4
    finally:
        for racer in racers:
            racer.kill()
    with store_at(database) as store:
        assert reservations_of(store) == []


def test_a_change_that_fails_leaves_nothing_behind(database):
    def fill(contents, _):
        contents.reservations = CONTENTS.validate_json(FORMAT_1).reservations

    with store_at(database) as store:
        store.update(fill)
        with pytest.raises(ZeroDivisionError):
            store.update(lambda contents, _: (contents.reservations.clear(), 1 / 0))
    with store_at(database) as store:
        assert [reservation.sample for reservation in reservations_of(store)] == ["B1"]


def stored(path, version, body):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("CREATE TABLE iecbat_reservations (format INTEGER, body TEXT)")
        db.execute("INSERT INTO iecbat_reservations VALUES (?, ?)", (version, body))
    return store_at(str(path))


def test_format_1_is_read_and_written_as_it_was_promised(tmp_path):
    with stored(tmp_path / "kept", 1, FORMAT_1) as store:
        written = json.loads(
            store.update(lambda contents, _: CONTENTS.dump_json(contents, by_alias=True))
        )
    assert written == json.loads(FORMAT_1)


@pytest.mark.parametrize(
    ("version", "body", "message"),
    [(2, "{}", "have format 2, and this version reads format 1"), (1, '{"claims": 3', "damaged")],
)
def test_what_cannot_be_read_is_refused_and_left_alone(tmp_path, version, body, message):
    with (
        stored(tmp_path / "kept", version, body) as store,
        pytest.raises(StationError, match=message),
    ):
        reservations_of(store)
    with closing(sqlite3.connect(tmp_path / "kept")) as db:
        assert db.execute("SELECT * FROM iecbat_reservations").fetchall() == [(version, body)]


def test_it_recovers_from_an_outage_and_names_no_password(postgres):
    with store_at(postgres.url) as store:
        reservations_of(store)
        postgres.stop()
        for _ in range(2):
            with pytest.raises(StationError, match=r"lab:\*\*\*@127.0.0.1") as error:
                reservations_of(store)
            assert "s3cret" not in str(error.value)
        postgres.start()
        assert reservations_of(store) == []


def test_the_password_may_come_from_the_environment(postgres, monkeypatch):
    url = f"postgresql://lab@127.0.0.1:{postgres.port}/postgres"
    with store_at(f"{url}?password=wrong-one") as store, pytest.raises(StationError) as error:
        reservations_of(store)
    assert "authentication failed" in str(error.value) and "wrong-one" not in str(error.value)
    monkeypatch.setenv("PGPASSWORD", postgres.password)
    with store_at(url) as store:
        assert reservations_of(store) == []


@pytest.mark.parametrize(
    "where",
    [
        "postgresql://lab:hunter/2@127.0.0.1/db",
        "postgresql://lab:hunter#2@127.0.0.1/db",
        "postgresql://lab:hunter@127.0.0.1/db?sslmode=perhaps",
        "postgresql://lab:hunter@/db",
        "mysql://lab:hunter@127.0.0.1/db",
        "host=127.0.0.1 password=hunter",
    ],
)
def test_a_wrong_url_is_refused_without_being_quoted(where):
    with pytest.raises(ConfigError, match=r"lab\.toml: station\.reservations") as error:
        store_at(where)
    assert "hunter" not in str(error.value)


@pytest.mark.parametrize(
    ("address", "shared"),
    [("tcp://oven.invalid:502", True), ("tcp://127.0.0.1:502", False), ("serial://COM3", False)],
)
def test_two_pcs_mean_the_same_chamber_only_by_a_network_address(monkeypatch, address, shared):
    def chamber_id(host):
        monkeypatch.setattr("socket.gethostname", lambda: host)
        text = small(station={"name": host}, instruments={"f4t-1": {"address": address}})
        return Positions(parse_station(text, host).station).at("chamber1", None).chamber_id

    assert (chamber_id("east") == chamber_id("west")) == shared
