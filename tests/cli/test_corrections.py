import sqlite3

from standards_support import stop_runs
from support import group

WHO = ("--by", "Test engineer", "--reason", "The room's own logger covers it")


def interrupt_storage(lab, monkeypatch, downtime_s):
    """Stop 7.3 in the middle of its 28 days, and leave the station down for a time."""
    lab.campaign(groups=[group("B1", "7.3")])
    lab.station(simulation={"downtime_s": downtime_s})
    stop_runs(monkeypatch, [2])
    assert lab.run().verdicts["7.3 B1"] == "pending"


def test_a_long_gap_is_invalid_until_a_named_person_accepts_it(lab, monkeypatch):
    interrupt_storage(lab, monkeypatch, downtime_s=3 * 3600)
    ran = lab.run()
    assert ran.verdicts["7.3 B1"] == "invalid" and "[gap-4]" in ran.test("7.3 B1")["reason"]

    test = (lab.evidence, "iec61960/7.3/B1")
    assert "Those that do: gap-4" in lab.iecbat("accept", *test, "gap-9", *WHO).output
    assert lab.iecbat("accept", *test, "gap-4", "--by", " ", "--reason", "x").status == 2
    assert lab.iecbat("accept", *test, "gap-4", *WHO).status == 0

    ran = lab.run()
    assert ran.verdicts["7.3 B1"] == "pass"
    shown = ran.allure["iec61960/7.3/B1"]["descriptionHtml"]
    assert "lacks 3." in shown and "Accepted by Test engineer" in shown


def test_a_repeat_keeps_and_shows_the_earlier_attempt(lab):
    lab.campaign(groups=[group("A1", "7.2.1")], simulation={"capacity_ah": 4.8})
    lab.run()
    assert (
        "Did you mean 'iec61960/7.2.1/A1'"
        in lab.iecbat("repeat", lab.evidence, "iec61960-7.2.1-A1", *WHO).output
    )
    assert lab.iecbat("repeat", lab.evidence, "iec61960/7.2.1/A1", *WHO).status == 0
    assert lab.run("--iecbat-replay").verdicts["7.2.1 A1"] == "pending"

    test = lab.run().test("7.2.1 A1")
    assert (test["attempt"], test["verdict"]) == (2, "fail")
    assert "Attempt 1 was fail" in test["deviations"][0]["text"]
    db = sqlite3.connect(lab.evidence / "journal.sqlite")
    query = "SELECT attempt, count(*) FROM entries WHERE kind = 'result' GROUP BY 1"
    assert db.execute(query).fetchall() == [(1, 21), (2, 21)]
    db.close()
