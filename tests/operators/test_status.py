"""`iecbat status`"""

import time
from dataclasses import replace

import pytest
from attended import INSPECTION, own_tests, status_json

from pytest_iecbat.evidence.entries import CampaignCopy, Label, RunBegun, StationCopy
from pytest_iecbat.evidence.journal import Journal, Key
from pytest_iecbat.evidence.writer import Writer
from pytest_iecbat.operators.status import StatusReader
from pytest_iecbat.procedure import campaign_record
from pytest_iecbat.procedure.steps.discharge import Discharge
from pytest_iecbat.procedure.steps.rest import Rest

STORE, CHECK = Label("custom", "1", "A1", "Store"), Label("custom", "2", "A1", "Check")
FILES = {CampaignCopy: ("c", 'campaign.id = "C"'), StationCopy: ("s", 'station.name = "S"')}
HOUR = 3600.0


def begin(writer, at_s):
    """A run that foresees 10 h of storage, then 2 h of checks."""
    run = RunBegun(selected={STORE.id: 10 * HOUR, CHECK.id: 2 * HOUR})
    with Journal(writer.folder) as journal:
        campaign_record.begin_run(writer, journal, at_s, FILES, [STORE, CHECK], run)
    writer.commit()


def step(writer, at_s, number=1, kind="rest"):
    key = Key(STORE.id, 1, number)
    asked = Rest(at_least_s=HOUR) if kind == "rest" else Discharge(current_a=1.0, until_v=2.5)
    writer.write(at_s, replace(asked.entry(asked.basis(60.0), 0), title="Rest"), key)
    return key


def test_says_the_step_reading_progress_and_end(lab):
    now_s = time.time()
    with Writer(lab.evidence) as writer:
        begin(writer, now_s - 3 * HOUR)
        tape = writer.tape(step(writer, now_s - 3 * HOUR))
        for voltage_v in (3.9, 3.75):
            tape.add(now_s, voltage_v, 0.0, 40.5, float("nan"))
            writer.commit()
        shown = status_json(lab)
        text = lab.iecbat("status", lab.evidence).output
    (sample,) = shown["samples"]
    assert (shown["alive"], sample["state"], sample["test"]) == (True, "running", STORE.id)
    assert (sample["reading"]["voltage_v"], sample["reading"]["surface_c"]) == (3.75, None)
    assert sample["progress"] == pytest.approx(3 / 12, abs=0.005)
    assert sample["expected_end_s"] == pytest.approx(now_s + 9 * HOUR, abs=1)
    assert "A run is alive" in text and "3.750 V" in text and "25%" in text

    after = status_json(lab)
    assert not after["alive"] and after["expected_end_s"] is None
    assert after["samples"][0]["state"] == "idle"
    assert "was cut off" in after["alarms"][0]["text"] and not shown["alarms"]


def test_an_output_that_may_be_on_is_an_alarm(lab):
    with Writer(lab.evidence) as writer:
        begin(writer, 0.0)
        writer.append(1.0, "end", {"not_confirmed_off": ["cycler output 3"]})
    text = lab.iecbat("status", lab.evidence).output
    assert "DANGER: NOT CONFIRMED OFF: cycler output 3" in text and "cut off" not in text


@pytest.mark.parametrize(("kind", "left_h"), [("rest", 9), ("discharge", 11)])
def test_only_a_rest_goes_on_between_runs(lab, kind, left_h):
    now_s = time.time()
    with Writer(lab.evidence) as writer:
        begin(writer, now_s - 3 * HOUR)
        key = step(writer, now_s - 3 * HOUR, kind=kind)
        begin(writer, now_s - HOUR)
        writer.append(now_s - HOUR, "resume", {}, key)
        writer.commit()
        assert status_json(lab)["expected_end_s"] == pytest.approx(now_s + left_h * HOUR, abs=1)


def test_its_work_does_not_grow_with_the_readings(lab):
    def work():
        steps = []
        with Journal(lab.evidence) as journal:
            journal.db.set_progress_handler(lambda: steps.append(1), 1)
            StatusReader(journal).read(alive=True)
        return len(steps)

    with Writer(lab.evidence, sync=False) as writer:
        begin(writer, 0.0)
        tape, counts = writer.tape(step(writer, 0.0)), []
        for chunks in (2, 2000):
            for _ in range(chunks):
                tape.add(1.0, 3.7, 0.0, 20.0, 20.0)
                tape.cut()
            writer.commit()
            counts.append(work())
    assert counts[0] == counts[1]


def test_lists_what_waits_and_what_has_ended(lab):
    own_tests(lab, INSPECTION, simulation={"samples": {"U2": {"unanswered": ["leaks"]}}})
    lab.run()
    shown = status_json(lab)
    states = {each["sample"]: (each["state"], each["progress"]) for each in shown["samples"]}
    assert states == {"U1": ("done", 1.0), "U2": ("operator", 0.0)}
    assert [each["sample"] for each in shown["prompts"][0]["samples"]] == ["U2"]
    text = lab.iecbat("status", lab.evidence).output
    assert "SIMULATED" in text and "No run is alive" in text and "look for <leaks>" in text


def test_a_folder_that_is_no_evidence(lab):
    ran = lab.iecbat("status", "nowhere")
    assert ran.status == 2 and "Name an evidence folder" in ran.output
