"""How one run on a simulated station gives out its channels and chambers."""

import asyncio

import pytest
from scarce import SCARCE, journaled, moves_of, overlap, small, span
from support import group

from pytest_iecbat import days, hours
from pytest_iecbat.runtime.engine import Engine
from pytest_iecbat.simulation.scripted_operator import ScriptedOperator

HEAD = "from pytest_iecbat import Band, clause, days, hours\n"
OWN_ONLY = {"campaign": {"standards": []}}


def run(lab, station, *groups):
    lab.write("station.toml", station)
    lab.campaign(groups=list(groups))
    ran = lab.run()
    assert set(ran.verdicts.values()) == {"pass"}, ran.output
    assert not [each for test in ran.results["tests"] for each in test.get("deviations", ())]
    return ran.evidence


def waits(evidence, sample):
    bodies = [each.body for each in journaled(evidence, "waiting")]
    return [body["why"] for body in bodies if body["sample"] == sample]


def test_samples_and_clauses_run_side_by_side_and_none_is_moved(lab):
    groups = group("A1 A2", "7.2.1 7.2.2 7.2.3"), group("B1", "7.2.3")
    evidence = run(lab, small(3, 2), *groups)
    assert overlap(span(evidence, "7.2.1/A1"), span(evidence, "7.2.3/B1"))
    assert span(evidence, "7.2.2/A1") == pytest.approx(span(evidence, "7.2.2/A2"), abs=hours(1))
    assert [len(moves_of(evidence, sample)) for sample in ("A1", "A2", "B1")] == [2, 2, 2]


def test_the_longest_chain_goes_first_and_the_other_says_what_it_waits_for(lab):
    evidence = run(lab, small(1), group("A1", "7.2.3"), group("B1", "7.3"))
    assert span(evidence, "7.3/B1")[1] <= span(evidence, "7.2.3/A1")[0]
    assert waits(evidence, "A1") == [
        "Waiting for a channel in chamber1: in use by this campaign.",
        "",
    ]


@pytest.mark.parametrize(("low_c", "shared"), [(23.0, True), (23.1, False)])
def test_a_chamber_is_shared_if_the_bands_have_two_degrees_in_common(lab, low_c, shared):
    lab.write(
        "test_own.py",
        HEAD
        + "".join(
            f"@clause('L{n}', 'Keep', samples='U{n}')\nasync def test_{n}(chamber):\n"
            f"    async with chamber.holding(Band{band}):\n        await chamber.rest(hours(9))\n"
            for n, band in enumerate([(15, 25), (low_c, 33)])
        ),
    )
    lab.write("station.toml", small(1))
    lab.campaign(**OWN_ONLY)
    assert lab.run().status == 0
    assert overlap(span(lab.evidence, "U0"), span(lab.evidence, "U1")) == shared


def source(range_a, percent_of_range):
    cycler = SCARCE["instruments"]["cycler"]
    ranges = [each for each in cycler["accuracy"] if each["quantity"] != "current_a"]
    current = {"quantity": "current_a", "range": range_a, "percent_of_range": percent_of_range}
    return cycler | {"accuracy": [*ranges, current]}


def test_a_channel_is_chosen_by_range_and_by_accuracy(lab):
    """7.2.1 needs 2.5 A and 1 A, 7.2.3 needs 5 A as well; all to 1 %."""
    sources = {"coarse": source(120, 0.1), "low": source(3, 0.01), "right": source(10, 0.01)}
    channels = {name: {"instrument": name, "chambers": ["chamber1"]} for name in sources}
    station = small(instruments=sources | {"cycler": None}, channels=channels | {"ch": None})
    evidence = run(lab, station, group("A1", "7.2.1"), group("B1", "7.2.3"))
    assert moves_of(evidence, "A1")[0] == ("chamber1", "low")
    assert moves_of(evidence, "B1")[0] == ("chamber1", "right")


@pytest.mark.parametrize(
    ("changes", "clause", "reason"),
    [
        ({"instruments": {"cycler": source(120, 0.1)}}, "7.2.1", "needs ±1 %"),
        ({"instruments": {"cycler": source(4.9, 0.01)}}, "7.2.3", "reaches 4.9 A, not 5 A"),
        ({"chambers": {"chamber1": {"min_c": -18.9}}}, "7.2.2", "not -20 ± 2 °C"),
        ({"channels": None}, "7.2.1", "Add a chamber and a channel"),
    ],
)
def test_a_station_that_cannot_run_a_test_says_why_before_any_step(lab, changes, clause, reason):
    lab.write("station.toml", small(**changes))
    lab.campaign(groups=[group("A1", f"5.3 {clause}")])
    ran = lab.run()
    assert ran.status == pytest.ExitCode.USAGE_ERROR
    assert f"cannot run iec61960 {clause}" in ran.output and reason in ran.output
    assert not journaled(lab.evidence, "step")


def test_a_step_that_was_not_foreseen_is_refused_on_an_unfit_channel(lab):
    body = (
        "@clause('L', 'T')\nasync def test_it(channel, request):\n    await channel.discharge(0.01)"
    )
    lab.write("test_own.py", HEAD + body)
    lab.write("station.toml", small(instruments={"cycler": source(10, 0.01)}))
    lab.campaign(**OWN_ONLY)
    ran = lab.run()
    assert ran.verdicts == {"L L-1": "invalid"}
    assert "holds 0.01 A to ±10 %" in ran.test("L L-1")["reason"]


def test_tests_that_run_in_their_turn_do_not_block_each_other(lab):
    body = "@clause('L', 'T', samples=['U', 'V'])\nasync def test_it(channel, request):\n"
    lab.write("test_own.py", f"{HEAD}{body}    await channel.charge()")
    lab.write("station.toml", small(1))
    lab.campaign(**OWN_ONLY)
    assert lab.run().verdicts == {"L U": "pass", "L V": "pass"}


def test_a_stored_sample_lends_its_channel_and_has_it_back_in_time(lab):
    evidence = run(lab, small(1, moves=True), group("B1 B2", "7.3"), group("E1", "7.2.1"))
    on, shelf = ("chamber1", "ch"), ("chamber1", None)
    assert moves_of(evidence, "B1") == [on, shelf, on, None]
    assert overlap(span(evidence, "E1"), span(evidence, "B1"))
    assert span(evidence, "B2")[1] - span(evidence, "B1")[0] < days(40)


def test_nobody_is_moved_unless_a_channel_is_wanted(lab):
    assert len(moves_of(run(lab, small(2, moves=True), group("B1 B2", "7.3")), "B1")) == 2


def test_more_samples_than_channels_go_into_warm_storage_together(lab):
    evidence = run(lab, small(1, moves=True), group("C1 C2 C3", "7.4"))
    ends = [end for sample in ("C1", "C2", "C3") for end in span(evidence, sample)]
    assert max(ends) - min(ends) < days(95)


def test_a_storage_chamber_with_no_channel_serves_only_if_samples_may_be_moved(lab):
    changes = {
        "chambers": {"chamber1": {"max_c": 30}},
        "channels": {"ch": {"chambers": ["chamber1"]}},
    }
    lab.write("station.toml", small(1, 2, **changes))
    lab.campaign(groups=[group("C1", "7.4")])
    assert "Or set station.moves = true" in lab.run().output
    evidence = run(lab, small(1, 2, moves=True, **changes), group("C1", "7.4"))
    on = ("chamber1", "ch")
    assert moves_of(evidence, "C1") == [on, None, ("chamber2", None), None, on, None]
    chambers = [each.body["chamber"] for each in journaled(evidence, "site")]
    assert chambers == ["chamber1", "chamber2", "chamber1"]


def test_a_run_stopped_at_any_move_takes_up_its_positions(lab, monkeypatch):

    engines, start, answer = [], Engine.run, ScriptedOperator.__call__

    def stop_after(operator, prompt):
        if prompt.kind in ("load", "unload"):
            asyncio.get_running_loop().call_later(hours(1), engines[-1].stop, "test", "a move")
        return answer(operator, prompt)

    monkeypatch.setattr(Engine, "run", lambda engine: engines.append(engine) or start(engine))
    monkeypatch.setattr(ScriptedOperator, "__call__", stop_after)
    body = """
@clause('L', 'Store', samples=['U', 'V'])
async def test_it(channel, chamber):
    async with chamber.holding(Band(15, 25)):
        await channel.charge()
    async with chamber.holding(Band(38, 42)):
        await channel.rest(days(20))
    async with chamber.holding(Band(15, 25)):
        await channel.discharge(1.0, measured=False)
"""
    lab.write("test_own.py", HEAD + body)
    lab.write("station.toml", small(1, moves=True))
    lab.campaign(**OWN_ONLY)
    while (ran := lab.run()).status == pytest.ExitCode.INTERRUPTED:
        assert len(engines) < 12
    assert len(engines) > 2 and ran.verdicts == {"L U": "pass", "L V": "pass"}, ran.output
    on = ("chamber1", "ch")
    assert moves_of(lab.evidence, "U") == [on, ("chamber1", None), on, None]
    assert span(lab.evidence, "V")[1] - span(lab.evidence, "U")[0] < days(22)
