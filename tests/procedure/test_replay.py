"""Whatever part of a journal has survived, replay gives no false pass and resuming repeats nothing."""

import asyncio
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pytest_iecbat import Band, clause
from pytest_iecbat.config.files import BUNDLED
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.evidence.outcome import StepResult
from pytest_iecbat.evidence.readings import Extremes, Summary
from pytest_iecbat.evidence.writer import Writer
from pytest_iecbat.procedure.execution import Execution
from pytest_iecbat.procedure.history import History
from pytest_iecbat.procedure.sample import Sample
from pytest_iecbat.procedure.verdict import execute, replay
from pytest_iecbat.standards.plan import Plan

PLAN = Plan.load(BUNDLED / "portable-cell.toml")


class PowerCut(BaseException):
    pass


def case_of(body):
    return PLAN.own_cases(clause("L", "T")(body).iecbat_clause, body)[0]


def resting(durations, window=None):
    async def body(chamber, record):
        async with chamber.holding(Band(15, 25)):
            total = sum(
                [(await chamber.rest(at_least=s, at_most=window)).duration_s for s in durations]
            )
        assert record("total", total, "s").at_least(200)

    return case_of(body)


def run(folder, case, cut_after=None, pause_s=0.0, air_c=20.0, unwatched_s=0.0):
    """A bench of pure arithmetic. Returns the steps that it was asked to take."""
    taken = []

    async def perform(execution, key, step):
        if key.step > len(execution.history.steps):
            writer.write(0, step.entry(step.basis(60.0), 0), key)
        if len(taken) == cut_after:
            raise PowerCut
        taken.append(key.step)
        start_s = execution.results[-1].end_s + pause_s if execution.results else 1.0
        air = Extremes(air_c, start_s, air_c, start_s)
        summary = Summary(2, ambient_c=air, unwatched_s=unwatched_s, first_gap_at_s=start_s)
        result: StepResult = replace(
            step.estimate(Sample("", case.sample.product), start_s, 0), summary=summary
        )
        writer.write(0, result, key)
        return result

    with Writer(folder, sync=False) as writer, Journal(folder) as journal:
        try:
            asyncio.run(execute(Execution(case, History.load(journal, case.id), perform)))
        except PowerCut:
            return taken
    return taken


def replayed(folder, case):
    with Journal(folder) as journal:
        return replay(case, History.load(journal, case.id))


@given(
    st.lists(st.integers(1, 99), min_size=1, max_size=6), st.lists(st.integers(0, 3), max_size=4)
)
def test_any_series_of_crashes_ends_as_an_unbroken_run(tmp_path_factory, durations, cuts):
    folder, case, taken = tmp_path_factory.mktemp("journal"), resting(durations), []
    for cut in cuts:
        taken += run(folder, case, cut)
        assert (replayed(folder, case).verdict == "pending") == (len(taken) <= len(durations))
    taken += run(folder, case)
    assert taken == list(range(1, len(durations) + 2))
    assert replayed(folder, case).verdict == ("pass" if sum(durations) >= 200 else "fail")


@given(st.lists(st.integers(1, 99), min_size=1, max_size=5), st.data())
def test_any_edited_step_is_named(tmp_path_factory, durations, data):
    run(folder := tmp_path_factory.mktemp("journal"), resting(durations))
    index = data.draw(st.integers(0, len(durations) - 1))
    edited = [s + (i == index) for i, s in enumerate(durations)]
    for changed, words in ((edited, "{} was recorded as"), (durations[:index], "takes step {}")):
        outcome = replayed(folder, resting(changed))
        assert outcome.verdict == "pending" and words.format(index + 2) in outcome.reason


@pytest.mark.parametrize(
    ("bench", "verdict"),
    [
        ({"air_c": 25.0}, "pass"),
        ({"air_c": 25.01}, "invalid"),
        ({"air_c": 14.99}, "invalid"),
        ({"unwatched_s": 900}, "pass"),
        ({"unwatched_s": 901}, "invalid"),
        # The window runs from the end of the step before to the start of the step after.
        ({"pause_s": 201.9}, "pass"),
        ({"pause_s": 202.1}, "invalid"),
    ],
)
def test_conditions_just_inside_and_just_outside(tmp_path, bench, verdict):
    case = resting([3600, 3600], window=4000)
    run(tmp_path, case, **bench)
    assert replayed(tmp_path, case).verdict == verdict


def test_catching_a_missed_condition_brings_no_pass(tmp_path):
    async def body(chamber, record):
        try:
            async with chamber.holding(Band(15, 25)):
                await chamber.rest(10)
        except Exception:
            record("all the same", 1).at_least(0)

    run(tmp_path, case := case_of(body), air_c=30.0)
    assert replayed(tmp_path, case).verdict == "invalid"
