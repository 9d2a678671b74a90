"""Abuse needs a sample in its holder, a go-ahead from this run, and a door that stays shut."""

import asyncio
from dataclasses import replace

import pytest
from emulated import entries
from standards_support import stop_runs
from transport_lab import BATTERY, CELL, PRIMARY, missed, product, run

from pytest_iecbat.operators.prompt_queue import PromptQueue
from pytest_iecbat.simulation.cell import Cell
from pytest_iecbat.simulation.scripted_operator import ScriptedOperator
from pytest_iecbat.simulation.world import World

FRESH = product(CELL, PRIMARY)
HOUR = 1 / 24


def spans(ran, kind):
    """When each sample's step of this kind began and ended."""
    results = {(e["test"], e["step"]): e for e in entries(ran.evidence, "result")}
    found = [(e, results.get((e["test"], e["step"]))) for e in entries(ran.evidence, "step")]
    return {
        step["test"].rpartition("/")[2]: (result["start_s"], result["end_s"])
        for step, result in found
        if result and step["kind"] == kind
    }


def prompts(ran, words):
    return [each for each in entries(ran.evidence, "prompt") if words in each["text"]]


@pytest.fixture
def worlds(monkeypatch):
    found, original = [], World.__init__

    def note(world, *args, **more):
        original(world, *args, **more)
        found.append(world)

    monkeypatch.setattr(World, "__init__", note)
    return found


def setpoints_c(worlds):
    return {air.setpoint_c for name, air in worlds[-1].airs.items() if "bunker" in name}


def before_answering(monkeypatch, words, act):
    answer = ScriptedOperator.__call__

    def acting(operator, prompt):
        if words in prompt.text:
            act(prompt.sample)
        return answer(operator, prompt)

    monkeypatch.setattr(ScriptedOperator, "__call__", acting)


def answering(monkeypatch, sample, **values):
    """The campaign's `observed` may not change between two runs."""
    answer = ScriptedOperator.__call__

    def changed(operator, prompt):
        given = answer(operator, prompt)
        own = {k: v for k, v in values.items() if k in given.values and prompt.sample == sample}
        return replace(given, values=given.values | own)

    monkeypatch.setattr(ScriptedOperator, "__call__", changed)


@pytest.mark.parametrize("test", ["T-5", "T-7", "T-8"])
def test_loose_leads_are_no_pass(lab, monkeypatch, test):
    """An idle channel then reads 0 V, and a source rises to its voltage with no current."""

    def unhook(_):
        monkeypatch.setattr(Cell, "terminals", lambda cell: (cell.state.bound_v, 0.0))

    before_answering(monkeypatch, "will be", unhook)
    ran = run(lab, "iec62281", BATTERY if test == "T-7" else FRESH, {"A": (test, {})})
    found = ran.test(f"{test} A")
    assert found["verdict"] == "invalid"
    assert "leads" in found["reason"]


def test_a_go_ahead_ends_with_its_run(lab, monkeypatch):
    def again(**truth):
        return run(lab, "iec62281", FRESH, dict.fromkeys("AB", ("T-5", truth)))

    stop_runs(monkeypatch, [0.1 * HOUR])
    assert len(prompts(again(), "will be heated")) == 2
    waiting = again(unanswered=["may_begin"])
    assert (set(waiting.verdicts.values()), spans(waiting, "short")) == ({"pending"}, {})
    answering(monkeypatch, "B", may_begin=False)
    ran = again()
    assert ran.verdicts == {"T-5 A": "pass", "T-5 B": "invalid"}
    assert list(spans(ran, "short")) == ["A"]


def test_a_restart_does_not_heat_the_chamber_before_the_go_ahead(lab, monkeypatch, worlds):
    seen = []
    before_answering(monkeypatch, "has lapsed", lambda _: seen.extend(setpoints_c(worlds)))
    stop_runs(monkeypatch, [5 * HOUR])
    assert spans(run(lab, "iec62281", FRESH, {"A": ("T-5", {})}), "short")
    assert lab.run().verdicts == {"T-5 A": "pass"}
    assert max(seen) < 25


def test_a_stopped_run_leaves_no_sample_at_75_c(lab, monkeypatch, worlds):
    stop_runs(monkeypatch, [3 * HOUR])
    run(lab, "iec62281", FRESH, {"A": ("T-2", {})})
    assert max(setpoints_c(worlds)) < 25


def test_the_heat_is_off_while_a_broken_test_waits_for_its_inspection(lab, monkeypatch, worlds):
    seen = []
    before_answering(monkeypatch, "make it safe", lambda _: seen.extend(setpoints_c(worlds)))
    lab.station(simulation={"faults": [{"instrument": "relays", "kind": "stuck"}]})
    ran = run(lab, "iec62281", FRESH, {"A": ("T-5", {})})
    assert ran.verdicts["T-5 A"] == "invalid"
    assert max(seen) < 25


def test_a_hot_sample_ends_the_short_circuit_of_its_neighbours(lab, worlds):
    samples = {"hot": ("T-5", {"damage": {"short": {"heats_to_c": 600.0}}}), "next": ("T-5", {})}
    ran = run(lab, "iec62281", FRESH, samples)
    assert (ran.verdicts["T-5 hot"], ran.verdicts["T-5 next"]) == ("fail", "invalid")
    assert "at sample hot" in ran.test("T-5 next")["reason"]
    shorts = spans(ran, "short")
    assert shorts["next"][1] - shorts["hot"][1] < 1
    assert {each["sample"] for each in prompts(ran, "make it safe")} == set(samples)
    assert "NOT CONFIRMED OFF" not in ran.output
    assert max(setpoints_c(worlds)) < 25


def test_the_door_stays_shut_while_a_neighbour_is_abused(lab):
    lab.station(chambers={name: {"fit_for": []} for name in ("bunker2", "bunker3")})
    samples = {
        "A": ("T-8", {}),
        "later": ("T-8", {"capacity_ah": 9.0}),
        "refused": ("T-8", {"observed": {"may_begin": False}}),
    }
    ran = run(lab, "iec62281", FRESH, samples)
    assert [ran.verdicts[f"T-8 {name}"] for name in samples] == ["pass", "pass", "invalid"]
    watched = spans(ran, "rest")
    shut = [(start_s, watched[name][1]) for name, (start_s, _) in spans(ran, "forced").items()]
    opened = [*prompts(ran, "bunker1"), *prompts(ran, "Inspect")]
    assert len(opened) >= 6
    assert not [p["text"] for p in opened for a, b in shut if a + 1 < p["at_s"] < b]


def test_an_urgent_prompt_says_that_a_neighbour_is_under_test(lab):
    fault = {"instrument": "relays", "kind": "stuck", "number": 1}
    lab.station(simulation={"faults": [fault]})
    ran = run(lab, "iec62281", FRESH, dict.fromkeys("AB", ("T-5", {})))
    assert sorted(ran.verdicts[f"T-5 {name}"] for name in "AB") == ["invalid", "pass"]
    (prompt,) = prompts(ran, "make it safe")
    assert "Keep the door shut" in prompt["text"]


def test_a_cell_that_was_struck_wrongly_is_still_watched_and_inspected(lab):
    low = {"observed": {"fall_cm": 50.0}}
    samples = {
        "A": ("T-6", low),
        "B": ("T-6", {**low, "damage": {"impact": {"heats_to_c": 600.0}}}),
    }
    ran = run(lab, "iec62281", FRESH, samples)
    assert (ran.verdicts["T-6 A"], ran.verdicts["T-6 B"]) == ("invalid", "fail")
    assert "fire" in missed(ran.test("T-6 B"))
    assert [round((b - a) / 3600) for a, b in spans(ran, "rest").values()] == [6, 6]


def repeat(lab, test):
    signed = ("--by", "Test engineer", "--reason", "Once more")
    assert lab.iecbat("repeat", "evidence", f"iec62281/{test}", *signed).status == 0


def test_a_repeat_undoes_neither_a_failure_nor_a_loss_of_mass(lab, monkeypatch):
    lab.station(meters={"mass_g": None})
    samples = dict.fromkeys("AB", ("T-3", {}))
    with monkeypatch.context() as patch:
        answering(patch, "A", venting=True)
        answering(patch, "B", sweeps_z=11)
        assert list(run(lab, "iec62281", FRESH, samples).verdicts.values()) == ["fail", "invalid"]
    repeat(lab, "T-3/A")
    repeat(lab, "T-3/B")
    answering(monkeypatch, "B", mass_g=69.9)
    ran = lab.run()
    assert ran.verdicts == {"T-3 A": "invalid", "T-3 B": "fail"}
    assert "A failed this test" in ran.test("T-3 A")["reason"]
    assert missed(ran.test("T-3 B")) == ["mass loss"]


def test_work_by_hand_is_timed_from_the_operator_s_word_after_a_restart(lab, monkeypatch):
    lab.station(chambers={"bunker1": {"shelf": 1}}, channels={"abuse": None})
    ask = PromptQueue.ask

    async def slowly(prompt_queue, prompt, step=None):
        if "Switch on" in prompt.text and first:
            await asyncio.sleep(first.pop())
        return await ask(prompt_queue, prompt, step)

    first = [1200]
    monkeypatch.setattr(PromptQueue, "ask", slowly)
    stop_runs(monkeypatch, [(5.2 + 25 / 60) * HOUR])
    assert run(lab, "iec62281", FRESH, {"A": ("T-8", {})}).verdicts["T-8 A"] == "pending"
    ran = lab.run()
    (on,), (off,) = prompts(ran, "Switch on"), prompts(ran, "Switch off")
    assert any(on["at_s"] < stop["at_s"] < off["at_s"] for stop in entries(ran.evidence, "stop"))
    assert off["at_s"] - on["at_s"] >= 1800
