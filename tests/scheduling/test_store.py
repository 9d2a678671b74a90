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
from pytest_iecbat.scheduling.positions import Seats
from pytest_iecbat.scheduling.requirements import Place
from pytest_iecbat.scheduling.store import BOOK, open_ledger

FORMAT_1 = (Path(__file__).parent / "reservations-1.json").read_text("utf-8")
RACER = """
import os, sys, time
from pathlib import Path
from pytest_iecbat.scheduling.allocation import arrange
from pytest_iecbat.procedure.room import ROOM
from pytest_iecbat.scheduling.reservations import Claim
from pytest_iecbat.scheduling.reservations import Errand
from pytest_iecbat.scheduling.reservations import Phase
from pytest_iecbat.scheduling.reservations import Seat
from pytest_iecbat.scheduling.store import open_ledger
from pytest_iecbat.config.station import load_station

me, ledger = sys.argv[1], open_ledger(load_station("station.toml"))

def ask(book, now_s):
    book.options["both"] = tuple(Seat("chamber", c, "chamber", c, 0) for c in ("ch1", "ch2"))
    if not book.of(me):
        book.claims.append(Claim(me, "A1", Errand((Phase(ROOM, 1.0),)), "both", since_s=now_s))
    arrange(book, now_s, {claim.owner for claim in book.claims})
    return book.of(me)["A1"].seat

print("ready", flush=True)
input()
for _ in range(10):
    while not (seat := ledger.update(ask)):
        time.sleep(0.005)
    # This fails if another process is on the channel.
    os.mkdir(seat.channel)
    time.sleep(0.005)
    os.rmdir(seat.channel)
    ledger.update(lambda book, _: book.claims.remove(book.of(me)["A1"]))
"""


def ledger_at(where):
    return closing(open_ledger(parse_station(small(station={"reservations": where}), "lab.toml")))


def claims_of(ledger):
    return ledger.update(lambda book, _: book.claims)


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
    with ledger_at(database) as ledger:
        assert claims_of(ledger) == []


def test_a_change_that_fails_leaves_nothing_behind(database):
    def fill(book, _):
        book.claims = BOOK.validate_json(FORMAT_1).claims

    with ledger_at(database) as ledger:
        ledger.update(fill)
        with pytest.raises(ZeroDivisionError):
            ledger.update(lambda book, _: (book.claims.clear(), 1 / 0))
    with ledger_at(database) as ledger:
        assert [claim.sample for claim in claims_of(ledger)] == ["B1"]


def stored(path, version, body):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("CREATE TABLE iecbat_reservations (format INTEGER, body TEXT)")
        db.execute("INSERT INTO iecbat_reservations VALUES (?, ?)", (version, body))
    return ledger_at(str(path))


def test_format_1_is_read_and_written_as_it_was_promised(tmp_path):
    with stored(tmp_path / "kept", 1, FORMAT_1) as ledger:
        written = json.loads(ledger.update(lambda book, _: BOOK.dump_json(book, by_alias=True)))
    assert written == json.loads(FORMAT_1)


@pytest.mark.parametrize(
    ("version", "body", "message"),
    [(2, "{}", "have format 2, and this version reads format 1"), (1, '{"claims": 3', "damaged")],
)
def test_what_cannot_be_read_is_refused_and_left_alone(tmp_path, version, body, message):
    with (
        stored(tmp_path / "kept", version, body) as ledger,
        pytest.raises(StationError, match=message),
    ):
        claims_of(ledger)
    with closing(sqlite3.connect(tmp_path / "kept")) as db:
        assert db.execute("SELECT * FROM iecbat_reservations").fetchall() == [(version, body)]


def test_it_recovers_from_an_outage_and_names_no_password(postgres):
    with ledger_at(postgres.url) as ledger:
        claims_of(ledger)
        postgres.stop()
        for _ in range(2):
            with pytest.raises(StationError, match=r"lab:\*\*\*@127.0.0.1") as error:
                claims_of(ledger)
            assert "s3cret" not in str(error.value)
        postgres.start()
        assert claims_of(ledger) == []


def test_the_password_may_come_from_the_environment(postgres, monkeypatch):
    url = f"postgresql://lab@127.0.0.1:{postgres.port}/postgres"
    with ledger_at(f"{url}?password=wrong-one") as ledger, pytest.raises(StationError) as error:
        claims_of(ledger)
    assert "authentication failed" in str(error.value) and "wrong-one" not in str(error.value)
    monkeypatch.setenv("PGPASSWORD", postgres.password)
    with ledger_at(url) as ledger:
        assert claims_of(ledger) == []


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
        ledger_at(where)
    assert "hunter" not in str(error.value)


@pytest.mark.parametrize(
    ("address", "shared"),
    [("tcp://oven.invalid:502", True), ("tcp://127.0.0.1:502", False), ("serial://COM3", False)],
)
def test_two_pcs_mean_the_same_chamber_only_by_a_network_address(monkeypatch, address, shared):
    def chamber_id(host):
        monkeypatch.setattr("socket.gethostname", lambda: host)
        text = small(station={"name": host}, instruments={"f4t-1": {"address": address}})
        return Seats(parse_station(text, host).station)[Place("chamber1", None)].chamber_id

    assert (chamber_id("east") == chamber_id("west")) == shared
