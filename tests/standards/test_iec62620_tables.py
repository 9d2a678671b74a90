"""Every cell of Tables 2 to 6, read off the steps and limits that the clause tests really ask for."""

import asyncio
from datetime import date

import pytest
from standards_support import applicable, conclude, exempt, plan
from support import group

from pytest_iecbat.errors import ConfigError
from pytest_iecbat.evidence.outcome import Measurement, Outcome
from pytest_iecbat.procedure.execution import Execution
from pytest_iecbat.procedure.history import History
from pytest_iecbat.procedure.verdict import execute
from pytest_iecbat.standards.iec62620.age import within_months
from pytest_iecbat.standards.iec62620.standard import low_grade_c, standby_grade_c
from pytest_iecbat.units import Band

RATED_AH, HOUR, DAY = 40.0, 3600, 86400


def industrial(rate_type="M", kind=None, product=None, **declared):
    """`rate_type` may be "S8" and the like."""
    limits = {"max_discharge_current_a": 200.0, "max_pulse_current_a": 800.0}
    base = {"rate_type": rate_type[0], "low_temperature_c": -7, "fast_cycling": None}
    kind = kind or ("battery" if rate_type[0] == "S" else "cell")
    return plan(
        "industrial-cell",
        product={"kind": kind, "limits": limits, **(product or {})},
        iec62620={**base, "time_base_h": int(rate_type[1:] or 5), **declared},
    )


def asked(planned, number):
    """For each variant of a clause: its steps, and its lower limits as shares of the rating."""

    def follow(case):
        steps = []

        async def estimate(run, key, step):
            run.estimated = True
            steps.append(step)
            return step.estimate(case.sample, 0.0, run.cycle)

        outcome, _ = asyncio.run(execute(Execution(case, History(case.id), estimate)))
        shares = [m.min / RATED_AH for m in outcome.measurements if m.min]
        return [step for step in steps if step.kind != "settle"], shares

    return [follow(c) for c in planned.cases if c.label.clause == number and not exempt(c)]


def rates(steps):
    return [step.current_a / RATED_AH for step in steps if step.kind == "discharge"]


def rests(steps):
    return [(step.at_least_s, step.at_most_s) for step in steps if step.kind == "rest"]


# The type; Table 2 as {It: share}; Table 4; Table 5
COLUMNS = [
    ("S8", {1 / 8: 1.0}, None, (1 / 40, 1 / 8)),
    ("S10", {1 / 10: 1.0}, None, (1 / 50, 1 / 10)),
    ("S20", {1 / 20: 1.0}, None, (1 / 100, 1 / 20)),
    ("S240", {1 / 240: 1.0}, None, (1 / 1200, 1 / 240)),
    ("E", {0.2: 1.0}, None, (0.04, 0.2)),
    ("M", {0.2: 1.0, 1.0: 0.95}, 6, (0.2, 1.0)),
    ("H", {0.2: 1.0, 1.0: 0.95, 5.0: 0.90}, 20, (1.0, 5.0)),
]


@pytest.mark.parametrize(("rate_type", "table_2", "table_4", "table_5"), COLUMNS)
def test_tables_2_to_5(rate_type, table_2, table_4, table_5):
    planned, rated_it = industrial(rate_type), min(table_2)
    for number, band, rest_h in (
        ("6.3.1", Band(20, 30), (1, 4)),
        ("6.3.2", Band(-9, -5), (16, 24)),
    ):
        for (steps, shares), rate in zip(asked(planned, number), table_2, strict=True):
            assert rates(steps) == pytest.approx([rated_it, rate])
            assert shares == pytest.approx([table_2[rate] if number == "6.3.1" else 0.70])
            assert rests(steps) == [(rest_h[0] * HOUR, rest_h[1] * HOUR)]
            assert [step.band for step in steps] == [Band(20, 30)] * 2 + [band] * 2
            assert steps[-1].until_v == 2.8

    pulsed = [(steps[3].levels, shares) for steps, shares in asked(planned, "6.3.3")]
    assert pulsed == ([(((table_4 * RATED_AH, 5),), [0.95])] if table_4 else [])

    [(steps, _)] = asked(planned, "6.5.3")
    (i1_a, first_s), (i2_a, second_s) = steps[-1].levels
    assert (i1_a / RATED_AH, i2_a / RATED_AH, first_s, second_s) == pytest.approx((*table_5, 30, 5))
    assert steps[-2].current_a * steps[-2].for_s / HOUR == pytest.approx(RATED_AH / 2)


@pytest.mark.parametrize(
    ("rate_type", "attempts"), [("S10", [1]), ("E", [5]), ("M", [5, 1]), ("H", [5, 1, 1])]
)
def test_five_attempts_are_for_0_2_it_alone(rate_type, attempts):
    figures = industrial(rate_type).standards["iec62620"].declared.figures
    assert [rate.attempts for rate in figures.rates] == attempts


def test_the_conditioning_cycle_comes_before_5_it_alone():
    tests = asked(industrial("H", conditioning_cycle=True), "6.3.1")
    assert [rates(steps) for steps, _ in tests] == [[0.2, 0.2], [0.2, 1.0], [0.2, 0.2, 5.0]]


@pytest.mark.parametrize(
    ("kinds", "types", "clauses"),
    [
        ("cell cell-block", "E", "6.3.1 6.3.2 6.4 6.5.2 6.5.3 6.6.1 6.6.2"),
        ("cell cell-block", "M H", "6.3.1 6.3.2 6.3.3 6.4 6.5.2 6.5.3 6.6.1 6.6.2"),
        ("battery", "S8 E", "6.3.1 6.3.2 6.5.3 6.6.1 6.6.2"),
        ("battery", "M H", "6.3.1 6.3.2 6.3.3 6.5.3 6.6.1 6.6.2"),
    ],
)
def test_table_6(kinds, types, clauses):
    for kind in kinds.split():
        for rate_type in types.split():
            for uses, dropped in (("cycle standby", ""), ("cycle", "6.6.2"), ("standby", "6.6.1")):
                planned = industrial(rate_type, kind, applications=uses.split())
                assert applicable(planned) == {"7.2", *clauses.split()} - {dropped}
                assert len({case.label.clause for case in planned.cases}) == 9


def test_retention_and_recovery():
    [(steps, shares)] = asked(industrial(), "6.4")
    assert (shares, rates(steps)) == ([0.85, 0.90], [0.2] * 4)
    assert rests(steps) == [(28 * DAY, pytest.approx(28.028 * DAY)), (HOUR, 4 * HOUR)]


@pytest.mark.parametrize(
    ("rate_type", "fast", "rated_it", "cycling_it"),
    [("S10", False, 0.1, 0.1), ("M", False, 0.2, 0.2)]
    + [(rate_type, True, 0.2, it) for rate_type, it in (("E", 0.5), ("M", 1.0), ("H", 1.0))],
)
def test_500_cycles(rate_type, fast, rated_it, cycling_it):
    [(steps, shares)] = asked(industrial(rate_type, fast_cycling=fast), "6.6.1")
    assert (rates(steps), shares) == ([rated_it, *[cycling_it] * 500, rated_it, rated_it], [0.60])


def test_90_days_at_constant_voltage():
    [(steps, shares)] = asked(industrial(standby_temperature_c=57), "6.6.2")
    assert [step.band for step in steps[:4]] == [Band(20, 30), *[Band(55, 59)] * 2, Band(20, 30)]
    assert (steps[2].voltage_v, steps[2].for_s, shares) == (4.2, 90 * DAY, [0.85])
    assert rests(steps) == [(8 * HOUR, 16 * HOUR), (HOUR, 4 * HOUR)]


def test_grades():
    targets = [[-27], [-30], [-30, -20, -10], [-7], [0.5]]
    assert [low_grade_c(each) for each in targets] == [-20, -30, -10, 0, 10]
    assert [standby_grade_c(each) for each in (57, 47, 50, 49.9)] == [50, 40, 50, 40]


def test_a_grade_needs_every_test_of_its_clause():
    cycled = {"6.6.1": Outcome("pass", measurements=(Measurement("retention", 71.29, "%"),))}
    found = conclude(industrial(), cycled)
    assert (found.verdict, list(found.figures.values())) == ("pass", ["cell", 0, 40, 71.29])
    assert "71.2 %" in found.statement
    for verdict in ("pending", "invalid"):
        found = conclude(industrial(), dict.fromkeys(("6.3.2", "6.6.1", "6.6.2"), Outcome(verdict)))
        assert (found.verdict, list(found.figures.values())) == (
            "incomplete",
            ["cell", *[None] * 3],
        )


def test_every_sample_must_have_its_age_checked():
    clauses = "6.3.1 6.3.2 6.3.3 6.4 6.5.2 6.5.3 6.6.2"
    groups = [group("A", "7.2", "iec62620"), group("A B", clauses, "iec62620")]
    planned = plan("industrial-cell", groups=groups, iec62620={"applications": ["standby"]})
    found = conclude(planned, {})
    assert found.verdict == "incomplete"
    assert found.outstanding == ("7.2 is not planned for B, so their age is not known.",)


@pytest.mark.parametrize(
    ("made", "last_day"),
    [("2025-03-15", "2025-09-15"), ("2025-08-31", "2026-02-28"), ("2025-07-01", "2026-01-01")],
)
def test_six_months(made, last_day):
    made, last_day = date.fromisoformat(made), date.fromisoformat(last_day)
    assert within_months(made, last_day, 6)
    assert not within_months(made, last_day + date.resolution, 6)


def test_tolerances_can_be_set_and_the_report_says_whose_they_are():
    usual = industrial().standards["iec62620"]
    assert (usual.tolerances.current, usual.tolerances.time) == (0.01, 0.001)
    assert "those of IEC 61960" in usual.notes()[-1]
    planned = industrial(tolerances={"current_percent": 0.5, "temperature_c": 1})
    assert planned.cases[0].tolerances.current == 0.005
    assert asked(planned, "6.3.2")[0][0][-1].band == Band(-8, -6)
    assert "set by the campaign" in planned.standards["iec62620"].notes()[-1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rate_type": "S10", "kind": "cell"}, "batteries only"),
        ({"rate_type": "S5"}, "8 or 10 or 20 or 240"),
        ({"rate_type": "M10"}, "time_base_h of 5"),
        ({"rate_type": "S10", "fast_cycling": True}, "Remove fast_cycling"),
        ({"conditioning_cycle": True}, "only type H"),
        ({"low_temperature_c": {"0.2": -20, "1.0": None}}, '"0.2", "1.0", each once'),
        ({"low_temperature_c": {"1": -5}}, "each once"),
        ({"low_temperature_c": "cold"}, "low_temperature_c: is 'cold'. Give a number"),
        ({"low_temperature_c": 20}, "Check its sign"),
        ({"standby_temperature_c": None}, "needs standby_temperature_c"),
        ({"standby_temperature_c": 68}, "max_temperature_c"),
        ({"standby_voltage_v": 4.3}, "standby_voltage_v: 4.3 V"),
        ({"applications": []}, "applications"),
        ({"part_of": "Rack"}, "only a battery"),
        ({"product": {"limits": {"max_pulse_current_a": 239.0}}}, r"240 A \(6 It\)"),
        ({"product": {"limits": {"max_discharge_current_a": 39.0}}}, r"40 A \(1 It\)"),
    ],
)
def test_a_declaration_that_cannot_be_tested_is_refused(changes, message):
    with pytest.raises(ConfigError, match=message):
        industrial(**changes)
