"""The decision rule acts on pytest's verdict."""

import pytest
from attended import own_tests
from support import group

from pytest_iecbat.evidence.outcome import Measurement
from pytest_iecbat.metrology.decision import is_marginal

LIMITS = """
@pytest.mark.parametrize("value", [4.999, 5.0, 5.099, 5.101, 5.899, 5.901, 6.001])
@clause("LAB-1", "Between", samples=["U1"])
async def test_it(record, value):
    assert record("length", value, "mm", uncertainty=0.1).between(5, 6)
"""
GUARDED = {"decision_rule": "guard-band"}


def own(lab, text, **heading):
    own_tests(lab, text)
    lab.campaign(campaign={"standards": [], **heading})


@pytest.mark.parametrize(("heading", "due"), [({}, "fpppppf"), (GUARDED, "fffppff")])
def test_each_limit_just_inside_and_just_outside(lab, heading, due):
    own(lab, LIMITS, **heading)
    ran = lab.run()
    assert "".join(verdict[0] for verdict in ran.verdicts.values()) == due
    assert f"{due.count('f')} failed, {due.count('p')} passed" in ran.output


def test_a_guard_band_fails_a_capacity_that_simple_acceptance_passes(lab):
    def run(folder, rated_ah=5.0, **heading):
        changes = {"product": {"rated_capacity_ah": rated_ah}, "campaign": heading}
        lab.campaign(groups=[group("A1", "7.2.1")], **changes)
        lab.evidence = lab.folder / folder
        return lab.run(f"--iecbat-evidence={folder}")

    # The current follows the rating, and the capacity the current, so it takes two to get close.
    close_ah = round(run("first").value("7.2.1 A1") - 0.03, 3)
    close_ah = round(run("second", close_ah).value("7.2.1 A1") - 0.003, 4)
    assert run("simple", close_ah).status == 0

    ran = run("guarded", close_ah, **GUARDED)
    assert ran.status == 1 and "with the guard band" in ran.test("7.2.1 A1")["reason"]
    assert ran.value("7.2.1 A1") > close_ah and ran.value("7.2.1 A1", "capacity, attempt 5")

    changed = run("guarded", close_ah)
    assert changed.status == 4 and "campaign.decision_rule was guard-band" in changed.output


def test_a_guard_band_needs_an_uncertainty_or_a_person_s_acceptance(lab):
    text = """
@clause("LAB-1", "Plain", samples=["U1"])
async def test_it(record):
    record("count", 3).at_least(3)
    record("length", 5.5, "mm").at_least(5)
"""
    own(lab, text, **GUARDED)
    assert "[uncertainty-2]" in lab.run().test("LAB-1 U1")["reason"]
    who = ("--by", "Test engineer", "--reason", "It is a gauge block")
    lab.iecbat("accept", lab.evidence, "custom/LAB-1/U1", "uncertainty-2", *who)
    assert lab.run().verdicts == {"LAB-1 U1": "pass"}


@pytest.mark.parametrize(
    ("value", "due"), [(4.89, False), (4.91, True), (5.09, True), (5.11, False)]
)
def test_a_result_is_marginal_on_either_side_of_its_limit(value, due):
    assert is_marginal(Measurement("x", value, min=5.0, uncertainty=0.1)) == due
