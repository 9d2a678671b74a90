"""Samples that reach a prompt together get one call, and none waits for ever on another."""

import pytest
from attended import INSPECTION, entries, own_tests
from support import ROOT, bundled, group

STAGGERED = """
@clause("LAB-2", "Look after a rest", samples=["U1", "U2", "U3"])
async def test_look(sample, channel, operator, record):
    await channel.rest(minutes({rests}[sample.id]))
    assert sample.id != "{failing}"
    await operator.ask("Look at it.", Field("sound", "It is sound"))
"""


def calls(lab, kind):
    kinds = {entry.body["asking"]: entry.body["kind"] for entry in entries(lab, "prompt")}
    found = [e for e in entries(lab, "call") if kinds[e.body["askings"][0]] == kind]
    return [sorted(entry.body["samples"]) for entry in found], [entry.at_s for entry in found]


def staggered(lab, last_min, failing=""):
    own_tests(lab, STAGGERED.format(rests={"U1": 1, "U2": 3, "U3": last_min}, failing=failing))
    return lab.run()


def test_one_call_with_each_sample_s_own_values(lab):
    own_tests(lab, INSPECTION, simulation={"samples": {"U2": {"observed": {"leaks": True}}}})
    assert lab.run().verdicts == {"LAB-1 U1": "pass", "LAB-1 U2": "fail"}
    assert calls(lab, "observe")[0] == [["U1", "U2"]]
    assert "69.123" not in str(entries(lab, "prompt")), "a person must not see what is expected"


@pytest.mark.parametrize(
    ("last_min", "groups"), [(10.9, [["U1", "U2", "U3"]]), (11.1, [["U1", "U2"], ["U3"]])]
)
def test_waits_ten_minutes_for_a_straggler(lab, last_min, groups):
    assert staggered(lab, last_min).status == 0
    assert calls(lab, "observe")[0] == groups
    assert calls(lab, "load")[0] == [["U1", "U2", "U3"]]


def test_does_not_wait_for_a_sample_that_has_failed(lab):
    assert staggered(lab, 2, failing="U3").verdicts["LAB-2 U3"] == "fail"
    groups, at_s = calls(lab, "observe")
    assert groups == [["U1", "U2"]]
    assert at_s[0] - calls(lab, "load")[1][0] == pytest.approx(3 * 60, abs=20)


def test_goes_on_when_its_peers_wait_for_its_own_channel(lab):
    sim = bundled("sim")
    lab.station(
        chambers=dict.fromkeys(sim["chambers"]) | {"chamber1": {"shelf": 0}},
        channels=dict.fromkeys(sim["channels"]) | {"ch": {"count": 1, "chambers": ["chamber1"]}},
    )
    assert staggered(lab, 2).status == 0
    assert sorted(calls(lab, "observe")[0]) == [["U1"], ["U2"], ["U3"]]


def test_a_file_is_journaled_once_and_read_again_in_a_replay(lab):
    own_tests(
        lab,
        """
@clause("LAB-3", "Trace", samples=["U1", "U2"])
async def test_trace(operator, record):
    await operator.go_ahead("Start the rig.")
    got = await operator.ask(
        "Attach the trace.",
        Field("trace", "Trace", "file", about=lambda: b"3,4,5", shared=True),
        Field("video", "Video", "file", optional=True),
    )
    assert got["video"] is None
    record("sum", sum(map(int, got["trace"].read().split(b",")))).equals(12)
""",
    )
    for ran in (lab.run(), lab.run("--iecbat-replay")):
        assert (ran.status, ran.value("LAB-3 U2", "sum")) == (0, 12)
    assert len(entries(lab, "attachment")) == 1
    assert calls(lab, "go-ahead")[0] == [["U1", "U2"]]


def test_a_sample_that_was_taken_out_is_asked_for_again(lab):
    text = """
@clause("LAB-4", "Look in the chamber", samples=["U1"])
async def test_look(chamber, operator):
    async with chamber.holding(Band.around(20, 5)):
        await operator.ask("Look at it.", Field("sound", "It is sound"))
"""
    own_tests(lab, text, simulation={"unanswered": ["sound"]})
    assert [lab.run().verdicts["LAB-4 U1"] for _ in range(2)] == ["pending"] * 2
    own_tests(lab, text)
    assert lab.run().status == 0
    moves = [e.body["kind"] for e in entries(lab, "prompt") if e.body["kind"] != "observe"]
    assert moves == ["load", "unload"] * 3


def test_the_manual_s_example(lab):
    manual = (ROOT / "docs" / "operators.md").read_text("utf-8")
    own_tests(lab, manual.partition("```python")[2].partition("```")[0])
    assert lab.run().verdicts == {"LAB-7 U1": "pass", "LAB-7 U2": "pass"}


def test_a_step_s_own_prompts_are_shared_too(lab):
    groups = [group("A1 A2 A3", "T-1", "iec62281", state="first cycle, fully charged")]
    lab.campaign("transport-battery", groups=groups)
    assert set(lab.run().verdicts.values()) == {"pass"}
    assert calls(lab, "do")[0] == [["A1", "A2", "A3"]] * 2, "one to pump down, and one to vent"
