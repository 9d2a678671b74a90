"""A go-ahead counts only while a running test waits for it."""

import pytest
from attended import BY, PYTEST, called, entries, own_tests, prompt_queue_only, started, status
from emulated import until

from pytest_iecbat.evidence import inbox
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.operators.prompt_groups import deliver, send
from pytest_iecbat.procedure.answers import AnswerError

RIGS = """
@clause("LAB-1", "Crush", samples=["U1"])
async def test_crush(operator, record):
    answer = await operator.go_ahead("Start the rig.")
    assert record("given by", answer.by).equals("Test engineer")

@clause("LAB-2", "Look", samples=["U2"])
async def test_look(operator):
    await operator.ask("Look at the sample.", Field("sound", "It is sound"))
"""


def test_only_a_run_that_waits_for_a_go_ahead_takes_it(lab):
    own_tests(lab, RIGS)
    prompt_queue_only(lab)
    with started(*PYTEST, "-k", "crush", log=lab.folder / "first.log"):
        call = called(lab, "go-ahead")
    give = ("answer", lab.evidence, call.id, "--by", BY)
    answers = call.check(BY, {}, {})

    refused = lab.iecbat(*give)
    assert (refused.status, "Start the run" in refused.output) == (2, True)
    # The run may end while the person is typing.
    with Journal(lab.evidence) as journal, pytest.raises(AnswerError, match="is not given"):
        deliver(journal, answers)
    assert not list(inbox.waiting(lab.evidence))

    with started(*PYTEST, "-k", "look", log=lab.folder / "other.log"):
        called(lab)
        refused = lab.iecbat(*give)
        assert "is not given" in refused.output or "lapses" in refused.output
        until(lambda: not list(inbox.waiting(lab.evidence)))

    # As if the last run had died with it in the inbox.
    left = send(lab.evidence, answers)
    with started(*PYTEST, "-k", "crush", log=lab.folder / "last.log") as run:
        until(lambda: not left.exists() and status(lab).samples[0].state == "operator")
        assert not entries(lab, "answer")
        until(lambda: lab.iecbat(*give).status == 0)
        assert run.wait(60) == 0


def test_a_virtual_clock_takes_one_between_runs(lab):
    own_tests(lab, RIGS)
    lab.station(simulation={"scripted_operator": False})
    assert lab.run("-k", "crush").verdicts["LAB-1 U1"] == "pending"
    assert lab.iecbat("answer", lab.evidence, called(lab, "go-ahead").id, "--by", BY).status == 0
    assert lab.run("-k", "crush").verdicts["LAB-1 U1"] == "pass"


def test_one_that_its_run_did_not_act_on_is_asked_again(lab):
    own_tests(lab, RIGS)
    lab.station(simulation={"scripted_operator": False})
    lab.run("-k", "crush")
    lab.iecbat("answer", lab.evidence, called(lab, "go-ahead").id, "--by", BY)
    lab.run("-k", "look")
    assert len(entries(lab, "answer")) == 1
    assert lab.run("-k", "crush").verdicts["LAB-1 U1"] == "pending"
