"""Answering line by line, and the run's own terminal."""

import os
import select
import subprocess
import sys
from contextlib import contextmanager, suppress

import pytest
from attended import (
    BY,
    INSPECTION,
    PYTEST,
    entries,
    environment,
    own_tests,
    prompt_queue_only,
    until,
)

from pytest_iecbat.operators.dialogue import dialogue
from pytest_iecbat.operators.prompt_groups import PromptGroup
from pytest_iecbat.operators.prompts import Prompt
from pytest_iecbat.procedure.answers import Field


def converse(kind, fields, *lines):
    """The answers, and all that was said."""
    prompts = [Prompt(kind, name, "Look.", fields, id=name) for name in ("A1", "A2")]
    talk = dialogue(PromptGroup(tuple(prompts)))
    said = next(talk)
    for line in lines[:-1]:
        said += talk.send(line)
    with pytest.raises(StopIteration) as end:
        talk.send(lines[-1])
    return end.value.value, said


def test_enter_alone_answers_nothing():
    answers, said = converse("observe", (Field("fire", "Fire", about=False),), BY, *[""] * 9, "/q")
    assert answers is None and said.count("needs an answer") == 8


def test_one_sample_can_differ_and_a_photo_comes_along(tmp_path):
    (photo := tmp_path / "burnt cell.jpg").write_bytes(b"x")
    lines = (BY, "", "no", "yes", f"'{photo}'", "", "yes")
    answers, _ = converse("observe", (Field("fire", "Fire"),), *lines)
    assert {name: each["fire"] for name, each in answers.items()} == {"A1": False, "A2": True}
    assert answers["A2"].files[0].name == "burnt cell.jpg"


def test_a_go_ahead_needs_a_yes():
    assert converse("go-ahead", (), BY, "", "", "no")[0] is None
    assert converse("go-ahead", (), BY, "", "yes")[0]["A1"].by == BY


@contextmanager
def on_a_terminal():
    outer, inner = os.openpty()
    login = "import os, sys; os.login_tty(0); os.execv(sys.argv[1], sys.argv[1:])"
    command = [sys.executable, "-c", login, *PYTEST]
    env = {**environment(), "TERM": "xterm", "COLUMNS": "120", "LINES": "30"}
    run = subprocess.Popen(command, stdin=inner, env=env)
    os.close(inner)
    unread = bytearray()

    def reply(to, line=None):
        def shown():
            with suppress(OSError):
                while select.select([outer], [], [], 0)[0] and (more := os.read(outer, 65536)):
                    unread.extend(more)
            return to.encode() in unread

        until(shown)
        unread.clear()
        if line is not None:
            os.write(outer, f"{line}\n".encode())

    try:
        yield run, reply
    finally:
        run.kill()
        run.wait()
        os.close(outer)


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a pseudo-terminal")
def test_answered_at_the_terminal_of_the_run(lab):
    own_tests(lab, INSPECTION)
    prompt_queue_only(lab)
    with on_a_terminal() as (run, reply):
        reply("Press Enter to answer", "\ntyped too early")
        reply("Your name: ", BY)
        reply("U1: ", "69,1")
        reply("is no number", "69.1")
        reply("U2: ", "68.9")
        reply("for all 2", "no")
        reply("serial number", "Balance 7")
        reply("photo", "")
        reply(f"as {BY}?", "yes")
        reply("2 passed")
        assert run.wait(60) == 0
    given = [(e.body["by"], e.body["values"]["mass_g"]) for e in entries(lab, "answer")]
    assert given == [(BY, 69.1), (BY, 68.9)]


def test_a_fault_in_the_display_does_not_end_the_run(lab, monkeypatch):
    own_tests(lab, INSPECTION)
    monkeypatch.setattr("pytest_iecbat.plugin.progress.Progress.tick", lambda _: 1 / 0)
    ran = lab.run()
    assert ran.status == 0 and ran.output.count("Progress cannot be shown") == 1


def test_samples_are_listed_as_a_person_counts_them():
    arrived = enumerate(("A10", "B1", "A2"))
    call = PromptGroup.of(Prompt("do", s, "", id=s, number=n) for n, s in arrived)
    assert (call.samples, call.id) == (["A2", "A10", "B1"], "A2")
