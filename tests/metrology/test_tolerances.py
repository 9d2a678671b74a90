"""The test of measurement tolerances, and calibration."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from cycler_logs import Schedule
from support import bundled, group

TODAY = datetime.now(UTC).date()
CHAMBERS = [name for name in bundled("sim")["instruments"] if "f4t" in name]


def thermometers(offset_c):
    accuracy = [{"quantity": "temperature_c", "range": 200, "offset": offset_c}] if offset_c else []
    return {name: {"accuracy": accuracy} for name in CHAMBERS}


def bench(ran):
    [test] = [test for test in ran.results["tests"] if test["sample"] == "station"]
    return test | {"values": {m["name"]: m["value"] for m in test["measurements"]}}


@pytest.fixture(autouse=True)
def one_sample(lab):
    lab.campaign(groups=[group("A1", "7.2.1")])


def test_the_errors_are_those_at_the_working_points(lab):
    ran = lab.run("-v")
    assert "test_measurement_tolerances[iec61960-4-station] PASSED" in ran.output
    found = bench(ran)["values"]
    assert found["error in voltage"] == pytest.approx(0.02 + 0.02 * 5 / 2.5)
    assert found["error in current"] == pytest.approx(0.05 + 0.02 * 20 / 2.5)
    assert found["error in temperature"] == pytest.approx(0.3)
    assert found["error in time"] == pytest.approx(0.01)
    assert 0.09 + 0.01 < found["error in capacity"] < 0.12
    assert ran.allure["iec61960/4/station"]["status"] == "passed"


@pytest.mark.parametrize(
    ("changes", "verdict"),
    [
        ({"instruments": thermometers(2.0)}, "pass"),
        ({"instruments": thermometers(None)}, "invalid"),
        ({"station": {"clock_ppm": 1000}}, "pass"),
        ({"station": {"clock_ppm": 1001}}, "invalid"),
    ],
)
def test_a_tolerance_just_met_and_just_missed(lab, changes, verdict):
    lab.station(**changes)
    ran = lab.run()
    assert (bench(ran)["verdict"], ran.status) == (verdict, int(verdict != "pass"))
    assert ran.verdicts["7.2.1 A1"] == "pass"
    outstanding = ran.results["standards"]["iec61960"]["outstanding"]
    assert ("Invalid: 4 on station." in outstanding) == (verdict == "invalid")


def test_deselecting_it_does_not_hide_a_miss_and_editing_the_station_does_not_mend_one(lab):
    lab.station(station={"clock_ppm": 2500})
    ran = lab.run("-m", "discharge")
    assert ran.status == 1 and "error in time: 0.25 %" in ran.output
    lab.station()
    assert lab.run().status == lab.run("-m", "metrology").status == 1

    who = ("--by", "Test engineer", "--reason", "The data sheet was misread")
    lab.iecbat("accept", lab.evidence, "iec61960/4/station", "accuracy-time", *who)
    assert lab.run().status == 0


def test_an_accuracy_that_was_left_out_can_be_declared_later(lab):
    lab.station(instruments=thermometers(None))
    assert "No accuracy is declared in [instruments]" in bench(lab.run())["reason"]
    lab.station()
    assert lab.run().status == 0


def test_it_is_no_pass_before_anything_is_measured(lab):
    assert lab.run("-m", "metrology").status == 1
    lab.campaign(groups=[group("A1", "5.1 7.2.1")])
    ran = lab.run("-m", "inspection")
    assert (ran.status, bench(ran)["verdict"]) == (0, "pending")


def test_it_is_no_pass_in_a_run_that_ended_after_the_wait_for_the_chamber(lab):
    lab.run()
    with closing(sqlite3.connect(lab.evidence / "journal.sqlite")) as db, db:
        first = "SELECT min(seq) FROM entries WHERE kind = 'result'"
        db.execute(f"DELETE FROM entries WHERE seq > ({first})")
    assert bench(lab.run("--iecbat-replay"))["verdict"] == "pending"


@pytest.mark.parametrize(
    ("written", "verdict", "stated"),
    [
        ("Micrometer, no. M-77", "pass", ""),
        ("the caliper", "invalid", "caliper is not accurate"),
        ("M-770", "pending", "No accuracy is declared"),
    ],
)
def test_a_hand_instrument_is_known_by_serial_number_or_name(lab, written, verdict, stated):
    def tool(serial, offset_mm):
        accuracy = [{"quantity": "length_mm", "range": 150, "offset": offset_mm}]
        return {"model": "Any", "serial_number": serial, "accuracy": accuracy}

    lab.station(hand_instruments={"micrometer": tool("M-77", 0.02), "caliper": tool("C-1", 0.022)})
    lab.campaign(groups=[group("A1", "8.2.1")], simulation={"observed": {"instrument": written}})
    test = bench(lab.run())
    texts = [each["text"] for each in test["deviations"]]
    assert test["verdict"] == verdict and len(texts) == bool(stated) and stated in "".join(texts)


@pytest.mark.parametrize("command", ["judge", "pytest"])
def test_a_log_s_cycler_is_pending_until_it_is_declared(lab, command):
    def judged(**instrument):
        log = {"sample": "A1", "file": "a1.csv", "clauses": ["7.2.1"], **instrument}
        lab.campaign(groups=[group("A1", "7.2.1")], logs=[log])
        named = ("--campaign=campaign.toml", "--clause=7.2.1", "--sample=A1", "--evidence=evidence")
        return lab.run() if command == "pytest" else lab.iecbat("judge", "a1.csv", *named)

    Schedule().attempts(5.1).save(lab.folder / "a1.csv")
    ran = judged()
    assert (ran.status, bench(ran)["verdict"]) == (int(command == "pytest"), "pending")
    assert "[logs.instrument] for a1.csv" in bench(ran)["reason"]
    assert "Pending: 4 on station." in ran.results["standards"]["iec61960"]["outstanding"]

    ran = judged(
        instrument={"model": "Any", "accuracy": bundled("sim")["instruments"]["cycler"]["accuracy"]}
    )
    assert (ran.status, bench(ran)["verdict"]) == (0, "pass"), ran.output
    assert ran.test("7.2.1 A1")["measurements"][0]["uncertainty"]
    assert lab.iecbat("verify", lab.evidence).status == 0


def test_an_acceptance_is_of_one_instrument(lab):
    samples = {
        "A1": {"observed": {"instrument": "ruler"}},
        "A2": {"observed": {"instrument": "tape"}},
    }
    lab.campaign(groups=[group("A1 A2", "8.2.1")], simulation={"samples": samples})
    who = ("--by", "Test engineer", "--reason", "Checked against a gauge block")
    for deviation in (found := bench(lab.run())["deviations"]):
        assert lab.run().status == 1
        lab.iecbat("accept", lab.evidence, "iec61960/4/station", deviation["id"], *who)
    assert len(found) == 2 and lab.run().status == 0


def test_an_expired_calibration_is_refused_before_any_step(lab):
    lab.station(instruments={"cycler": {"calibration_due": TODAY - timedelta(1)}})
    ran = lab.run()
    assert ran.status == 4 and "instruments.cycler: its calibration expired on" in ran.output
    assert not (lab.evidence / "results.json").exists()


def test_an_instrument_that_the_tests_cannot_use_may_be_expired(lab):
    lab.station(instruments={"balance": {"calibration_due": TODAY - timedelta(1)}})
    assert lab.run().status == 0


@pytest.mark.parametrize(("days", "warned"), [(10, True), (40, False)])
def test_one_that_expires_during_the_campaign_is_a_warning_and_is_stated(lab, days, warned):
    lab.campaign(groups=[group("B1", "7.3"), group("B2", "7.2.3")])
    lab.station(instruments={"cycler": {"calibration_due": TODAY + timedelta(days)}})
    ran = lab.run("-k", "7.3 or tolerances")
    assert ran.status == 0 and ("its calibration expires on" in ran.output) == warned
    assert any("was used until" in each["text"] for each in bench(ran)["deviations"]) == warned
    if warned:
        resumed = lab.run()
        assert resumed.status == 0 and "its calibration expired on" in resumed.output
