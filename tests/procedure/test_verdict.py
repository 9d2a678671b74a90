"""From what a body does to its verdict, with a performer that needs no bench."""

import asyncio
import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from support import bundled

from pytest_iecbat import Correction, Sample, clause
from pytest_iecbat.clock import VirtualClock
from pytest_iecbat.config.product import Product
from pytest_iecbat.errors import EvidenceError, Interrupted, Invalid, NotApplicable, Pending
from pytest_iecbat.evidence.entries import Label, ProcedureChosen
from pytest_iecbat.evidence.journal import Key
from pytest_iecbat.evidence.outcome import Measurement, Outcome, Plot, StepResult
from pytest_iecbat.metrology.decision import is_marginal
from pytest_iecbat.procedure.case import Case, Tolerances
from pytest_iecbat.procedure.clause import clause_of
from pytest_iecbat.procedure.dry_run import dry_run
from pytest_iecbat.procedure.execution import Execution
from pytest_iecbat.procedure.history import History, RecordedStep
from pytest_iecbat.procedure.steps.rest import Rest
from pytest_iecbat.procedure.verdict import execute, holds_up, is_a_bug, replay

SAMPLE = Sample("A1", Product.model_validate(bundled("portable-cell")["product"]))
GUARDED = {"decision_rule": "guard-band"}


def case_of(body, options=None, **more):
    marked = clause("L", "T", **options or {})(body)
    return Case(
        Label("custom", "L", "A1", "T"), SAMPLE, clause_of(marked), body, Tolerances(), **more
    )


def outcome_of(body, ended="done", history=None, **more):
    async def perform(execution, key, step):
        return StepResult(1, 2, ended=ended, why="the link broke")

    execution = Execution(case_of(body, **more), history or History("L"), perform)
    return VirtualClock().run(execute(execution))[0]


def recording(does, **more):
    async def body(record):
        does(record)

    return outcome_of(body, **more)


def resting(steps, then=lambda record: None):
    async def body(channel, record):
        for _ in range(steps):
            await channel.rest(at_least=1)
        then(record)

    return body


def recorded(steps, outcome):
    rest = Rest(at_least_s=1, at_most_s=None)
    begun = rest.entry(rest.basis(1), 0)
    taken = [RecordedStep(Key("L", 1, n + 1), 1, begun, StepResult(1, 2)) for n in range(steps)]
    return History("L", steps=taken, outcome=outcome)


@pytest.mark.parametrize(
    ("error", "verdict", "reason"),
    [
        (Pending("Later."), "pending", "Later."),
        (Invalid("Too warm."), "invalid", "Too warm."),
        (Interrupted("Broken."), "invalid", "Broken."),
        (NotApplicable("A cell."), "not_applicable", "A cell."),
        (AssertionError("One\ntwo\nthree"), "fail", "One"),
        (AssertionError(), "fail", "An assertion failed."),
        (KeyError("x"), "invalid", "The test raised KeyError: 'x'"),
        (SystemExit(), "invalid", "The test raised SystemExit"),
        (asyncio.CancelledError(), "invalid", "The test raised CancelledError"),
    ],
)
def test_what_a_body_raises(error, verdict, reason):
    async def body():
        raise error

    outcome = outcome_of(body)
    assert outcome.verdict == verdict and outcome.reason.startswith(reason)
    assert "two" not in outcome.reason and outcome.faulty_step == 0


def test_only_a_bug_is_unforeseen_and_only_the_evidence_failing_ends_the_run():
    async def body():
        raise EvidenceError("The disk is full.")

    assert is_a_bug(KeyError()) and not is_a_bug(AssertionError())
    with pytest.raises(EvidenceError):
        outcome_of(body)


def test_a_pass_needs_a_step_or_a_limit():
    assert recording(lambda record: record("a", 1)).verdict == "invalid"
    assert recording(lambda record: record("a", 1).at_least(1)).verdict == "pass"
    assert outcome_of(resting(1)) == Outcome("pass")


def test_an_exempt_product_takes_no_step():
    outcome = outcome_of(resting(1), options={"exempt": lambda sample: f"{sample.id} is a cell."})
    assert outcome == Outcome("not_applicable", "A1 is a cell.")


def test_a_broken_step_is_never_a_pass():
    async def body(channel):
        with pytest.raises(Interrupted):
            await channel.rest(1)

    assert "did not do it again" in outcome_of(body, "void").reason
    assert outcome_of(resting(1), "fault").faulty_step == 1


def test_a_step_that_is_not_awaited_makes_the_test_invalid():
    async def body(channel):
        channel.rest(1).close()

    assert "not awaited" in outcome_of(body).reason


@pytest.mark.parametrize(
    ("limit", "arguments", "meets", "misses"),
    [
        ("at_least", [0.7 * 3], [2.1], [2.0999]),
        ("at_most", [2], [2], [2.0001]),
        ("between", [1, 2], [1, 2], [0.999, 2.001]),
        ("equals", [2], [2, 2.0], [3]),
        ("equals", [2.5], [2.5], [2]),
        ("equals", [False], [False], [True]),
        ("equals", ["dry"], ["dry"], ["wet", True]),
    ],
)
def test_a_missed_limit_fails_whether_or_not_it_is_asserted(limit, arguments, meets, misses):
    for value in (*meets, *misses):
        outcome = recording(lambda record, v=value: getattr(record("a", v), limit)(*arguments))
        assert outcome.verdict == ("pass" if value in meets else "fail")
        assert outcome.verdict == "pass" or outcome.reason.startswith("a: ")


def test_a_second_limit_does_not_undo_the_first():
    def twice(record):
        record("other", 1)
        value = record("a", 1)
        assert not value.at_least(2) and not value.at_least(0)

    assert recording(twice).measurements[1].min == 2


@pytest.mark.parametrize(
    "does",
    [
        lambda record: record("a", math.nan),
        lambda record: record("a", 1).at_least(math.inf),
        lambda record: record("a", 1).equals(math.nan),
        lambda record: record("a", 1).equals("one"),
        lambda record: record("a", 1, uncertainty=-0.1),
        lambda record: record("a", 1, uncertainty=math.inf),
        lambda record: record.condition(0, "Too low."),
        lambda record: record.note("\ud800"),
        lambda record: record.follows(Correction("new", "Not listed.")),
    ],
)
def test_what_is_no_measurement_makes_the_test_invalid(does):
    assert outcome_of(resting(1, does)).verdict == "invalid"


def test_all_that_is_recorded_reaches_the_outcome():
    def does(record):
        record.condition(1, "Met.")
        assert list(record.cycles(2)) == [1, 2] and next(record.cycles()) == 1
        record("a", 2, "g", uncertainty=0, attempt=3)
        record("b", 2.5).equals(2.5)
        for _ in range(2):
            record.note("Noted.")
            record.deviation("Stated.")
        record.plot("p", "x", "y", c=([1], [2]))

    outcome = outcome_of(resting(1, does))
    assert outcome.verdict == "pass" and outcome.notes == ("Noted.",)
    assert outcome.measurements == (
        Measurement("a", 2, "g", step=1, uncertainty=0, attempt=3),
        Measurement("b", 2.5, expected=2.5, step=1),
    )
    assert [each.id for each in outcome.deviations] == ["stated-1", "stated-2"]
    assert outcome.plots[0].curves == (("c", (1,), (2,)),)


def test_a_guard_band_moves_limits_inwards_but_not_an_expected_value():
    def judged(value, limit, **rule):
        return recording(
            lambda r: getattr(r("a", value, uncertainty=0.5), limit)(2), **rule
        ).verdict

    assert [judged(v, "at_least", **GUARDED) for v in (2.5, 2.49)] == ["pass", "fail"]
    assert judged(2.0, "at_least") == judged(2.0, "equals", **GUARDED) == "pass"
    assert (
        recording(lambda r: r("a", 2.0, uncertainty=0.5).equals(2), **GUARDED).measurements[0].guard
        == 0
    )


def test_a_guard_band_with_no_uncertainty_needs_a_person():
    def unknown(record):
        assert record.reaches(2.0, 2) and not record.reaches(1.9, 2)
        record("a", 2.0).at_least(2)

    outcome = recording(unknown, **GUARDED)
    assert outcome.verdict == "invalid" and "[uncertainty-1]" in outcome.reason
    assert outcome.deviations[0].step == 1 and "'a'" in outcome.reason
    accepted = History("L", accepted={"uncertainty-1": ("Quality manager", "It is exact")})
    assert recording(unknown, history=accepted, **GUARDED).verdict == "pass"
    assert recording(lambda r: r("a", 1.0).at_least(2), **GUARDED).verdict == "fail"
    assert recording(lambda r: r("a", 2).at_least(2), **GUARDED).verdict == "pass"
    assert recording(lambda r: r("a", 2.0).equals(2), **GUARDED).verdict == "pass"


def test_a_result_within_its_uncertainty_of_a_limit_is_marginal():
    marginal = [
        is_marginal(Measurement("a", v, min=2, max=9, uncertainty=0.5))
        for v in (1.5, 1.6, 2.4, 2.5, 9)
    ]
    assert marginal == [False, True, True, False, True]
    assert not is_marginal(Measurement("a", 2, min=2))
    assert not is_marginal(Measurement("a", "2", min=2, uncertainty=1))


@pytest.mark.parametrize(
    ("verdict", "more", "held"),
    [
        ("pass", {"ends_sample_on_failure": True}, None),
        ("fail", {}, None),
        ("fail", {"ends_sample_on_failure": True}, "and failed."),
        ("invalid", {}, "and is invalid."),
        ("pending", {}, "and is pending."),
        ("invalid", {"options": {"in_order": False}}, None),
    ],
)
def test_which_verdicts_hold_up_a_sample_s_later_tests(verdict, more, held):
    why = holds_up(case_of(resting(1), **more), Outcome(verdict), recorded(1, Outcome("pass")))
    assert why.endswith(held) if held else why is None


def test_a_finished_test_whose_code_has_changed_holds_up_no_other():
    changed, case = Outcome("pending", mismatch="changed"), case_of(resting(1))
    assert holds_up(case, changed, recorded(1, Outcome("pass"))) is None
    assert holds_up(case, changed, recorded(1, None))


THEN = Outcome("pass", measurements=(Measurement("a", 2.0, min=1.0, step=1), Measurement("b", 5)))


@pytest.mark.parametrize(
    ("steps", "does", "mismatch"),
    [
        (1, lambda r: r("renamed", 2.0 + 1e-13, uncertainty=1, attempt=2).at_least(1), ""),
        (1, lambda r: r("a", 2.0).at_least(1.5), "now gives a: 2"),
        (1, lambda r: r("a", 2.1).at_least(1), "now gives a: 2.1"),
        (1, lambda r: None, "now gives no such measurement"),
        (1, lambda r: (r("a", 2.0).at_least(1), r("c", 0).at_least(1)), "now gives fail"),
        (0, lambda r: r("a", 2.0).at_least(1), "no longer takes step 1"),
        (2, lambda r: None, "it ended after step 1"),
    ],
)
def test_a_recorded_pass_stands_only_while_the_code_gives_it(steps, does, mismatch):
    outcome = replay(case_of(resting(steps, does)), recorded(1, THEN))
    assert mismatch in outcome.mismatch and bool(mismatch) == bool(outcome.mismatch)
    assert outcome.verdict == ("pending" if mismatch else "pass") and mismatch in outcome.reason


def test_a_recorded_failure_stands_and_an_invalid_test_may_yet_be_accepted():
    failed = replay(case_of(resting(1)), recorded(1, Outcome("fail", "It leaked.")))
    assert (failed.verdict, failed.reason) == ("fail", "It leaked.") and failed.mismatch
    assert replay(case_of(resting(1)), recorded(1, Outcome("invalid"))).verdict == "pass"


def test_a_correction_is_followed_only_by_attempts_that_began_with_it():
    new = Correction("new", "Something new.")
    case = case_of(resting(1, lambda r: r("new", r.follows(new))), {"corrections": [new]})
    old = recorded(1, None)
    assert replay(case, old).measurements[0].value is False
    assert replay(case, replace(old, procedure=ProcedureChosen(2, ("new",)))).measurements[0].value
    assert (
        "'later'" in replay(case, replace(old, procedure=ProcedureChosen(3, ("later",)))).mismatch
    )


def test_a_limit_returns_its_measurement_but_in_a_dry_run_is_always_met():
    found = []

    def does(record):
        found.append(record("a", 1).at_least(2))
        found.extend(record("b", 2).equals(each) for each in (2, np.float32(2)))
        list(record.cycles(1))

    case = case_of(resting(1, does))
    execution = Execution(case, recorded(1, None))
    VirtualClock().run(execute(execution))
    dry_run([(case, History("L"))])
    assert not found[0] and found[3] and execution.cycle == 0
    assert [type(each.expected) for each in found[1:3]] == [int, float]


def test_a_stopped_test_takes_no_further_step_though_it_catches_the_stop():
    steps, stopped = [], []

    async def body(channel):
        with suppress(asyncio.CancelledError):
            await asyncio.sleep(60)
        try:
            await channel.rest(1)
        except BaseException as error:
            stopped.append(type(error))

    async def stop_it():
        task = asyncio.create_task(execute(Execution(case_of(body), History("L"), steps.append)))
        await asyncio.sleep(1)
        task.cancel()
        await asyncio.sleep(1)

    VirtualClock().run(stop_it())
    assert not steps and stopped == [asyncio.CancelledError]


def test_a_value_that_is_not_finite_is_named():
    assert "Give its size" in recording(lambda r: r("a", 1, uncertainty=math.inf)).reason
    curve = Plot("p", "x", "y", (("c", (math.nan,), (1.0,)),))
    assert "cannot be stored" in recording(lambda r: r._execution.plots.append(curve)).reason


def test_a_limit_that_is_added_to_a_finished_test_is_a_mismatch():
    case = case_of(resting(1, lambda record: record("a", 2.0).between(1, 3)))
    assert replay(case, recorded(1, THEN)).mismatch
