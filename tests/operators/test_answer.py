"""`iecbat answer`, with and without a run."""

import hashlib
import time

import pytest
from attended import (
    BY,
    INSPECTION,
    PYTEST,
    called,
    entries,
    own_tests,
    prompt_queue_only,
    started,
    status,
    status_json,
    until,
)

from pytest_iecbat.evidence import inbox
from pytest_iecbat.evidence.attachments import read_attachment
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.operators.prompt_groups import send

SOUND = ["U1:mass_g=69.1", "U2:mass_g=68.9", "leaks=no", "instrument=Balance 7", "--by", BY]


@pytest.fixture
def waiting(lab):
    """The id of a prompt that a run has left open."""
    own_tests(lab, INSPECTION, simulation={"unanswered": ["leaks"]})
    assert set(lab.run().verdicts.values()) == {"pending"}
    return called(lab).id


def answer(lab, *words):
    return lab.iecbat("answer", lab.evidence, *words)


def test_an_answer_given_between_runs_is_taken_by_the_next(lab, waiting):
    listed = answer(lab).output
    assert waiting in listed and "SAMPLE:mass_g=  Mass (g, 1 to 500)" in listed
    (lab.folder / "side.jpg").write_bytes(b"\xff\xd8\nphoto")
    given = answer(lab, waiting, *SOUND, "U2:leaks=yes", "--photo", "side.jpg")
    assert "No run is alive" in given.output
    assert answer(lab).output == "No prompt waits.\n"
    assert "waits no longer" in answer(lab, waiting, *SOUND).output

    ran = lab.run()
    assert ran.verdicts == {"LAB-1 U1": "pass", "LAB-1 U2": "fail"}
    assert [ran.value(name, "mass") for name in ran.verdicts] == [69.1, 68.9]
    body, digest = entries(lab, "answer")[0].body, hashlib.sha256(b"\xff\xd8\nphoto").hexdigest()
    assert (body["by"], body["files"]) == (BY, [{"name": "side.jpg", "sha256": digest}])
    assert body["given_s"] == pytest.approx(time.time(), abs=300)
    with Journal(lab.evidence) as journal:
        assert read_attachment(journal, digest) == b"\xff\xd8\nphoto"
    assert not list(inbox.waiting(lab.evidence))
    assert f"was answered by {BY}" in answer(lab, waiting, *SOUND).output


def test_refuses_what_does_not_fit_and_keeps_none_of_it(lab, waiting):
    for words, why in [
        (SOUND[:4], "give your name"),
        ([*SOUND[:2], *SOUND[3:]], "sample U1, leaks: 'It leaks' needs an answer"),
        (["mass_g=69", *SOUND[2:]], "each sample has its own"),
        (["U1:mass_g=691", *SOUND[1:]], "above 500 g"),
        (["U9:mass_g=69", *SOUND], "U9: not in this prompt"),
        (["leaks=yes", *SOUND], "given twice"),
        (["leaks", *SOUND], "write FIELD=VALUE"),
        ([*SOUND, "--photo", "absent.jpg"], "cannot be read"),
    ]:
        refused = answer(lab, waiting, *words)
        assert refused.status == 2 and why in refused.output
    assert f"Those that wait: {waiting}" in answer(lab, "abc", *SOUND).output
    assert not list(inbox.waiting(lab.evidence))


def test_an_id_covers_no_sample_that_came_later(lab, waiting):
    first = min(called(lab).prompts, key=lambda prompt: prompt.number)
    assert answer(lab, first.id, "mass_g=69", *SOUND[2:]).status == 0
    assert called(lab).samples == [s for s in ("U1", "U2") if s != first.sample]


def test_some_samples_can_be_left_open(lab, waiting):
    assert answer(lab, waiting, "--sample", "U2", *SOUND[1:]).status == 0
    assert lab.run().verdicts == {"LAB-1 U1": "pending", "LAB-1 U2": "pass"}


def test_the_run_checks_what_reaches_its_inbox(lab, waiting):
    unchecked = {"by": BY, "values": {"mass_g": 69.0, "instrument": "x"}, "files": []}
    for body in ({"answers": {waiting: unchecked}, "given_s": 1}, {"answers": 3}, {}):
        inbox.post(lab.evidence, "answer", body)
    assert set(lab.run().verdicts.values()) == {"pending"}
    assert not entries(lab, "answer") and not list(inbox.waiting(lab.evidence))


def test_of_two_answers_the_first_stands(lab, waiting):
    call, masses = called(lab), {"U1": {"mass_g": 69}, "U2": {"mass_g": 69}}
    for leaks in ("yes", "no"):
        send(lab.evidence, call.check(BY, {"leaks": leaks, "instrument": "x"}, masses))
    assert set(lab.run().verdicts.values()) == {"fail"}


def test_a_repeat_withdraws_the_old_attempt_s_prompt(lab, waiting):
    lab.iecbat("repeat", lab.evidence, "custom/LAB-1/U2", "--by", BY, "--reason", "Mixed up.")
    assert called(lab).samples == ["U1"]


def test_a_prompt_holds_up_no_other_test_and_outlives_a_killed_run(lab):
    other = """
@clause("LAB-9", "Label", samples=["U3"])
async def test_label(operator):
    await operator.ask("Label it.")
"""
    own_tests(lab, INSPECTION + other)
    prompt_queue_only(lab)
    log = lab.folder / "run.log"
    with started(*PYTEST, log=log):
        first = called(lab)
        assert answer(lab, called(lab, "do").id, "--by", BY).output == "Recorded.\n"
        until(
            lambda: (
                status(lab).counts["pass"] and "pass     custom LAB-9 U3" in log.read_text("utf-8")
            )
        )
        assert status_json(lab)["alive"]
    until(lambda: not status(lab).alive)
    shown = log.read_text("utf-8")
    assert shown.count("U1, U2: Weigh the sample") == 1
    assert "iecbat answer" in shown and "\x1b" not in shown

    with started(*PYTEST, log=log) as run:
        until(lambda: first.id in log.read_text("utf-8"))
        assert answer(lab, first.id, *SOUND).output == "Recorded.\n"
        assert run.wait(60) == 0
    assert len(entries(lab, "prompt")) == 3
