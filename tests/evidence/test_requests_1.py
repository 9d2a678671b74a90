"""An attempt that began under revision 1 of its clause is still asked for the same steps.

requests-1.json holds a digest of what each clause of each example asked for in the first release.
requests-1-without-wording.json, made by the same release, serves for the clauses that have prompts.
Never write either again: a clause that changes its steps declares a `Correction`.
"""

import hashlib
import json
from pathlib import Path

import pytest

from pytest_iecbat.cli.init import example
from pytest_iecbat.evidence.outcome import Outcome
from pytest_iecbat.procedure.dry_run import dry_run
from pytest_iecbat.procedure.history import History
from pytest_iecbat.standards.plan import Plan


def released(name):
    return json.loads(Path(__file__).with_name(f"{name}.json").read_text("utf-8"))


RELEASED, WITHOUT_WORDING = released("requests-1"), released("requests-1-without-wording")


def digest(planned_test, ignore_wording):
    steps = [each.step for each in planned_test.ahead]
    requests = [
        [step.kind, step.without_wording(step.request()) if ignore_wording else step.request()]
        for step in steps
    ]
    return hashlib.sha256(json.dumps(requests, sort_keys=True).encode()).hexdigest()[:12]


@pytest.mark.parametrize("name", RELEASED)
def test_clauses_ask_for_the_steps_that_old_journals_hold(name):
    cases = [case for case in Plan.load(example(name)).cases if case.id in RELEASED[name]]
    # An attempt that has begun and has journaled no revision follows the first.
    planned_tests = dry_run((case, History(case.id, outcome=Outcome("invalid"))) for case in cases)
    found = {
        planned_test.case.id: digest(planned_test, planned_test.case.id in WITHOUT_WORDING[name])
        for planned_test in planned_tests
    }
    assert found == RELEASED[name] | WITHOUT_WORDING[name]
