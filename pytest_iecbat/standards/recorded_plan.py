"""Rebuilds the plan from the journal's copy of the campaign file, and checks later edits of that file."""

from collections.abc import Iterable
from dataclasses import replace

from pytest_iecbat.config.campaign import parse_campaign
from pytest_iecbat.errors import EvidenceError, MismatchError
from pytest_iecbat.evidence.entries import CampaignCopy
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.procedure import campaign_record
from pytest_iecbat.procedure.case import Case
from pytest_iecbat.procedure.history import History
from pytest_iecbat.procedure.revisions import changed_by_edit
from pytest_iecbat.standards.plan import Plan
from pytest_iecbat.standards.registry import standard_names


def recorded_plan(journal: Journal) -> Plan:
    """The plan of the campaign file that the journal holds."""
    if not (copy := campaign_record.copy_of(journal, CampaignCopy)):
        raise EvidenceError(f"{journal.folder}: no run has begun here. Run pytest first.")
    return Plan(parse_campaign(copy[1], copy[0], standard_names()))


def check_edit(journal: Journal, plan: Plan, cases: Iterable[Case]) -> None:
    """Raise `MismatchError` if an edit of the campaign file contradicts what `cases` have recorded.

    Otherwise the edited file would enter the journal as the description of the whole campaign.
    """
    if not campaign_record.changes_since(journal, plan.file):
        return
    old = recorded_plan(journal)
    old_cases = {case.id: case for case in old.cases}
    for case in cases:
        history = History.load(journal, case.id)
        before = old_cases.get(case.id) or replace(
            case,
            sample=replace(case.sample, product=old.product_of(case.sample.id)),
            decision_rule=old.campaign.campaign.decision_rule,
        )
        if history.has_begun and (change := changed_by_edit(before, case, history)):
            raise MismatchError(
                f"{case.label}: {change}. Undo the edit of the campaign file, or first ask for a "
                f"new attempt with `iecbat repeat DIR {case.id}`."
            )
