"""Evidence and reservations that the first release left half way through each standard."""

import pytest
from emulated import entries
from released import unpack


def steps_begun(lab):
    return [(each["test"], each["attempt"], each["step"]) for each in entries(lab.evidence, "step")]


@pytest.mark.parametrize("name", ["iec61960", "iec62620", "iec62281", "un38_3"])
def test_it_resumes_to_the_same_verdicts_and_repeats_no_step(lab, name):
    due = unpack(lab, name)
    before = steps_begun(lab)
    ran = lab.run()
    assert {test["id"]: test["verdict"] for test in ran.results["tests"]} == due, ran.output
    after = steps_begun(lab)
    assert before and len(set(after)) == len(after) > len(before)
    assert lab.iecbat("verify", lab.evidence).status == 0
