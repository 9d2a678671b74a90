"""Old evidence replays only while its clauses ask for the same steps, word for word.

requests-1.json holds a digest of what each clause of each example asked for in format 1. A clause
that changes needs a way to accept its old steps first.
"""

import hashlib
import json
from pathlib import Path

import pytest

from pytest_iecbat.bench.history import History
from pytest_iecbat.bench.survey import survey
from pytest_iecbat.cli.init import example
from pytest_iecbat.standards.plan import Plan

RELEASED = json.loads(Path(__file__).with_name("requests-1.json").read_text("utf-8"))


def digests(name):
    cases = reversed(Plan.load(example(name)).cases)
    one_of_each = {(c.label.clause, c.label.variant, c.label.state): c for c in cases}.values()
    found = {}
    for job in survey((case, History(case.id)) for case in one_of_each):
        if steps := [[each.step.kind, each.step.request()] for each in job.ahead]:
            text = json.dumps(steps, sort_keys=True)
            found[job.case.id] = hashlib.sha256(text.encode()).hexdigest()[:12]
    return found


@pytest.mark.parametrize("name", RELEASED)
def test_clauses_ask_for_the_steps_that_old_journals_hold(name):
    found = digests(name)
    assert {test: found.get(test) for test in RELEASED[name]} == RELEASED[name]
