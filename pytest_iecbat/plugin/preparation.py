"""Checks the collected tests against the journal and dry-runs them, before anything is energised."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from pytest_iecbat.config.campaign import OWN_TESTS
from pytest_iecbat.errors import MismatchError
from pytest_iecbat.evidence.entries import Label, LogJudged
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.plugin import user_fixtures
from pytest_iecbat.plugin.collection import Collection
from pytest_iecbat.procedure import campaign_record
from pytest_iecbat.procedure.dry_run import PlannedTest, dry_run
from pytest_iecbat.procedure.history import History
from pytest_iecbat.report.findings import Finding
from pytest_iecbat.standards.assess import replay_all
from pytest_iecbat.standards.plan import Plan
from pytest_iecbat.standards.recorded_plan import check_edit


def planned_labels(journal: Journal, collection: Collection) -> list[Label]:
    """Return the labels of all planned tests.

    Two kinds of test stay planned once they have begun, even if they were not collected: the
    laboratory's own tests, and tests that `iecbat judge` took from a log for a standard that has no
    `[[groups]]`. Any other test that has begun and is no longer planned raises `MismatchError`.
    """
    cases = [*collection.plan.cases, *collection.planned.values()]
    labels = {case.id: case.label for case in cases}
    collection.plan.check_simulated_samples({case.sample.id for case in cases})
    ungrouped = collection.plan.standards.keys() - {
        g.standard for g in collection.plan.campaign.groups
    }
    for label in campaign_record.planned_labels(journal):
        if label.id not in labels and History.load(journal, label.id).counts:
            judged = label.standard in ungrouped and journal.last(LogJudged, label.id)
            if label.standard != OWN_TESTS and not judged:
                raise MismatchError(
                    f"{journal.folder}: holds {label}, which the campaign no longer "
                    "plans. Evidence is never dropped: put it back, or use a new folder."
                )
            labels[label.id] = label
    return list(labels.values())


def dry_run_selected(
    journal: Journal, collection: Collection, labels: Sequence[Label], live: bool
) -> tuple[list[PlannedTest], dict[str, Finding]]:
    """Dry-run the selected tests. Return them, and the journal's finding for every test by its id.

    `labels` are all planned tests. `live` says whether the tests will run on a station. Only then
    are the user's fixtures set up.
    """
    values = {}
    if live:
        shared = user_fixtures.SharedFixtures()
        next(iter(collection.selected)).config.pluginmanager.register(shared)
        values = shared.set_up(collection.selected)
    planned_tests, unreplayable = [], set()
    for item, case in collection.selected.items():
        in_turn = live and user_fixtures.must_wait_its_turn(item)
        lacks_fixtures = (in_turn or not live) and user_fixtures.takes_fixtures(item)
        if not live:
            user_fixtures.drop(item)
        bound = user_fixtures.bind(item, case, values.get(item, {}))
        history = History.load(journal, case.id)
        if lacks_fixtures:
            unreplayable.add(case.id)
            ended = history.outcome and history.outcome.verdict != "invalid"
            planned_test = PlannedTest(bound, history, outcome=history.outcome if ended else None)
        else:
            (planned_test,) = dry_run([(bound, history)])
        planned_tests.append(replace(planned_test, in_turn=in_turn or lacks_fixtures))
    replayable = {case.id: case for case in collection.plan.cases}
    replayable |= {
        planned_test.case.id: planned_test.case
        for planned_test in planned_tests
        if planned_test.case.id not in unreplayable
    }
    check_edit(journal, collection.plan, replayable.values())
    known = {
        each.case.id: Finding(each.case.label, each.outcome, each.history)
        for each in planned_tests
        if each.outcome
    }
    found = replay_all(journal, collection.plan, labels, known)
    return planned_tests, {finding.label.id: finding for finding in found}


@contextmanager
def naming_changes(journal: Journal, plan: Plan) -> Iterator[None]:
    """Add the edits of the campaign file to the message of a `MismatchError` raised in the block."""
    try:
        yield
    except MismatchError as error:
        changes = campaign_record.changes_since(journal, plan.file).values()
        listed = "".join(f"\nIn the campaign file, {change}." for change in changes)
        raise MismatchError(f"{error}{listed}") from None
