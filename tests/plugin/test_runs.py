"""Selecting, running again, replaying and changing a campaign."""

import json
import shutil
import sqlite3
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from support import bundled, group

from pytest_iecbat.evidence.writer import Writer

TWO = [group("A1 A2", "7.2.1 7.2.2")]


def count(lab, kind):
    db = sqlite3.connect(lab.evidence / "journal.sqlite")
    try:
        return db.execute("SELECT count(*) FROM entries WHERE kind = ?", (kind,)).fetchone()[0]
    finally:
        db.close()


def test_selecting_a_test_brings_in_those_before_it(lab):
    ran = lab.run("-k", "7.2.3 and A2")
    done = {name for name, verdict in ran.verdicts.items() if verdict == "pass"}
    assert {"7.2.1 A2", "7.2.2 A2", "7.2.3 A2"} <= done and "7.2.1 A1" not in done
    assert "also running 7.2.1 on A2: it must come first" in ran.output
    assert ran.verdicts["7.5 D1"] == "pending"
    assert ran.results["standards"]["iec61960"]["conclusion"] == "incomplete"
    assert ran.status == 0


def test_markers_select_by_topic_and_standard(lab):
    listed = lab.run("--collect-only", "-q", "-m", "iec61960 and endurance").output
    assert listed.count("-7.5-D") == listed.count("-7.2.1-D") == 5
    assert "-7.3-" not in listed and not lab.evidence.exists()


def test_a_second_run_repeats_no_step(lab):
    lab.campaign(groups=TWO)
    lab.run("-k", "7.2.1")
    assert count(lab, "step") == 10
    first = lab.run().results
    assert count(lab, "step") == 22
    assert lab.run().results == first and count(lab, "step") == 22


def test_replay_rebuilds_every_result_with_no_station(lab):
    lab.campaign(groups=TWO, simulation={"samples": {"A2": {"cold_capacity": 0.2}}})
    live = lab.run()
    files = {f.name: f.read_bytes() for f in (lab.evidence / "allure-results").iterdir()}
    results = live.results
    shutil.rmtree(lab.evidence / "allure-results")
    for name in ("evidence/results.json", "station.toml", "campaign.toml"):
        (lab.folder / name).unlink()
    again = lab.run("--iecbat-replay")
    assert (again.status, again.results) == (1, results)
    assert {f.name: f.read_bytes() for f in (lab.evidence / "allure-results").iterdir()} == files


def test_replay_works_while_another_run_writes_and_shows_what_is_pending(lab):
    lab.campaign(groups=TWO)
    lab.run("-k", "7.2.1")
    with Writer(lab.evidence):
        ran = lab.run("--iecbat-replay")
        assert "another run is writing" in lab.run().output
    assert ran.status == 1 and "2 pending" in ran.output
    assert ran.allure["iec61960/7.2.2/A1"]["status"] == "unknown"


def test_a_stopped_run_shows_no_unfinished_test_as_passed(lab):
    groups = [group("A1", "5.3"), group("D1", "7.5")]
    lab.campaign(groups=groups, simulation={"observed": {"marked_polarity": False}})
    ran = lab.run("-x")
    assert ran.allure["iec61960/5.3/A1"]["status"] == "failed"
    assert ran.allure["iec61960/7.5/D1"]["status"] == "unknown"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"product": {"rated_capacity_ah": 4.5}},
            "product.rated_capacity_ah was 5.0 and is now 4.5",
        ),
        (
            {"product": {"charge": {"cutoff_current_a": 0.1}}},
            "step 3 was recorded as 'Charge at 2.5 A",
        ),
        ({"product": {"model": "EC-2"}}, "another campaign or product"),
        ({"groups": [group("A1", "7.2.1")]}, "on sample A2, which the campaign no longer plans"),
        ({"simulation": {"capacity_ah": 6.0}}, "simulation.capacity_ah was 5.2 and is now 6.0"),
    ],
)
def test_a_change_to_what_was_recorded_is_named_and_nothing_is_lost(lab, changes, message):
    lab.campaign(groups=TWO)
    before = lab.run("-k", "7.2.1").results
    lab.campaign(**{"groups": TWO, **changes})
    ran = lab.run()
    assert ran.status == pytest.ExitCode.USAGE_ERROR and message in ran.output
    assert ran.results == before and count(lab, "campaign") == 1


def test_a_looser_limit_does_not_turn_a_failure_into_a_pass(lab):
    changes = {"groups": [group("A1", "7.6.2")], "simulation": {"dc_resistance_ohm": 0.12}}
    lab.campaign("portable-battery", **changes)
    assert lab.run().verdicts["7.6.2 A1"] == "fail"
    lab.campaign("portable-battery", **changes, product={"dc_resistance_ohm": 0.2})
    ran = lab.run()
    assert "product.dc_resistance_ohm was 0.1 and is now 0.2" in ran.output
    assert ran.verdicts["7.6.2 A1"] == "fail" and ran.status != 0


def test_a_change_that_touches_no_step_is_accepted_and_journaled(lab):
    lab.campaign(groups=[group("A1", "7.2.1")])
    lab.run()
    lab.campaign(groups=[group("A1 A2", "7.2.1")])
    lab.station(instruments={"cycler": {"address": "tcp://cycler.invalid:502"}})
    assert lab.run().verdicts["7.2.1 A2"] == "pass"
    assert (count(lab, "campaign"), count(lab, "station"), count(lab, "step")) == (2, 2, 10)


def test_invalid_is_an_error_to_pytest_and_broken_to_allure(lab):
    lab.campaign(groups=[group("A1", "7.2.1")])
    fault = {"instrument": "cycler", "kind": "current_error", "size": 0.02}
    others = dict.fromkeys(bundled("sim")["channels"].keys() - {"ch"})
    lab.station(simulation={"faults": [fault]}, channels=others)
    ran = lab.run("--junitxml=junit.xml", "-k", "7.2.1")
    suite = ElementTree.parse(lab.folder / "junit.xml").find("testsuite")
    assert (suite.get("errors"), suite.get("failures")) == ("1", "0")
    assert ran.allure["iec61960/7.2.1/A1"]["status"] == "broken" and ran.status == 1


def test_alluredir_gets_one_result_for_each_test(lab):
    lab.campaign(groups=[group("A1", "7.2.1")])
    lab.write("test_plain.py", "def test_plain(): assert 1 + 1 == 2")
    assert lab.run("--alluredir=out", "-k", "7.2.1 or plain").status == 0
    names = [json.loads(f.read_text())["name"] for f in (lab.folder / "out").glob("*-result.json")]
    assert sum("7.2.1" in name for name in names) == 1 and "test_plain" in names


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--timeout=300", "timeout is 300.0 s"),
        ("--session-timeout=60", "session_timeout is 60"),
        ("-n2", "pytest-xdist cannot run a campaign"),
        ("--setup-only", "--setup-only cannot"),
    ],
)
def test_settings_that_would_break_a_run_are_refused(lab, option, message):
    ran = lab.run(option)
    assert ran.status == pytest.ExitCode.USAGE_ERROR and message in ran.output
    assert not lab.evidence.exists()


def test_unused_the_plugin_imports_nothing_and_writes_nothing(tmp_path):
    (tmp_path / "test_it.py").write_text(
        "import signal, sys\n"
        "def test_it():\n"
        "    ours = {name for name in sys.modules if name.startswith('pytest_iecbat')}\n"
        "    assert ours == {'pytest_iecbat', 'pytest_iecbat.plugin'}\n"
        "    assert not {'numpy', 'pydantic', 'pymodbus', 'pyvisa'} & set(sys.modules)\n"
        "    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL\n"
    )
    command = [
        sys.executable,
        "-B",
        "-m",
        "pytest",
        "-p",
        "no:cacheprovider",
        "-p",
        "no:hypothesispytest",
    ]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stdout
    assert [path.name for path in tmp_path.iterdir()] == ["test_it.py"]
