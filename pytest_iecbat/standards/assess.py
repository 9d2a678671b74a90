"""Derives a campaign's findings from its journal, with no instrument and no pytest run."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from pytest_iecbat.diagnostics import describe, log
from pytest_iecbat.drivers.base import Identity
from pytest_iecbat.evidence.entries import EvidenceBegun, Label, RunBegun, StationCopy
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.evidence.outcome import Outcome
from pytest_iecbat.metrology.traceability import station_in
from pytest_iecbat.procedure import campaign_record
from pytest_iecbat.procedure.case import Case
from pytest_iecbat.procedure.history import History
from pytest_iecbat.procedure.revisions import superseded
from pytest_iecbat.procedure.verdict import holds_up, replay
from pytest_iecbat.report.findings import (
    Conclusion,
    Finding,
    Findings,
    Instrument,
    StandardFindings,
    rule_id,
)
from pytest_iecbat.standards.base import Standard
from pytest_iecbat.standards.log_import import unplanned
from pytest_iecbat.standards.plan import Plan
from pytest_iecbat.standards.recorded_plan import recorded_plan
from pytest_iecbat.standards.tolerances import judge_tolerances, qualified


def assess(
    journal: Journal,
    plan: Plan | None = None,
    labels: Sequence[Label] | None = None,
    known: Mapping[str, Finding] | None = None,
) -> Findings:
    """Return the findings on every test, on the bench's tolerances and on each standard.

    The verdicts are as recorded, without later corrections of the rules. `plan` and `labels` (the
    planned tests) default to those in the journal. `known` holds findings that need no replay, by
    test id.
    """
    plan = plan or recorded_plan(journal)
    labels = campaign_record.planned_labels(journal) if labels is None else labels
    return _concluded(journal, plan, replay_all(journal, plan, labels, known or {}))


def assess_for_report(
    journal: Journal,
    rules: Collection[str] | None = None,
    known: Mapping[str, Finding] | None = None,
) -> Findings:
    """Like `assess`, but judges the tests by the corrected rules.

    By default all corrections apply. To reproduce an earlier report, give the ids of the `rules`
    that the report followed.
    """
    plan, tests = recorded_plan(journal), []
    for finding in replay_all(journal, plan, campaign_record.planned_labels(journal), known or {}):
        label, old = finding.label, finding.superseded
        if old and rules is not None and (case := case_of(plan, label)):
            applies = [each for each in old.rules if rule_id(label, each) in rules]
            old = superseded(case, finding.history, finding.outcome, applies.__contains__)
        tests.append(Finding(label, old.corrected, finding.history, old) if old else finding)
    return _concluded(journal, plan, tests)


def _concluded(journal: Journal, plan: Plan, tests: list[Finding]) -> Findings:
    standards = {}
    for name, standard in plan.standards.items():
        of_standard = [each for each in tests if each.label.standard == name]
        bench = judge_tolerances(journal, name, standard, of_standard)
        tests.insert(tests.index(of_standard[-1]) + 1 if of_standard else 0, bench)
        conclusion = qualified(_conclusion(standard, of_standard), bench)
        standards[name] = StandardFindings(
            standard.title, conclusion, standard.notes(), standard.language
        )
    station, instruments = _equipment(journal)
    simulated = campaign_record.is_simulated(journal)
    return Findings(plan.file, station, simulated, *_span(journal), instruments, standards, tests)


def _conclusion(standard: Standard, tests: Sequence[Finding]) -> Conclusion:
    """Return the standard's conclusion, or "incomplete" if the standard's code raises an error.

    Such an error must not keep any test from running or from getting its results.
    """
    try:
        return standard.conclude(tests)
    except Exception as error:
        log.warning("%s could not be concluded.", standard.title, exc_info=error)
        return Conclusion("incomplete", f"No conclusion could be drawn: {describe(error)}.")


def replay_all(
    journal: Journal, plan: Plan, labels: Sequence[Label], known: Mapping[str, Finding]
) -> list[Finding]:
    """Return a finding for every planned test, replaying the tests whose ids are not in `known`.

    A laboratory's own test is not replayed, because its code is not available here. Its outcome is
    taken from the journal.
    """
    cases = {case.id: case for case in plan.cases}
    tests, held_up = [], dict[str, str]()
    for label in [*(c.label for c in plan.cases), *(x for x in labels if x.id not in cases)]:
        case, finding = cases.get(label.id) or case_of(plan, label), known.get(label.id)
        if not finding:
            history = History.load(journal, label.id)
            outcome = replay(case, history) if case else recorded_outcome(history)
            if outcome.verdict == "pending" and not history.steps and label.sample in held_up:
                outcome = replace(outcome, reason=held_up[label.sample])
            finding = Finding(label, outcome, history)
        if case and finding.outcome.verdict != "pending":
            if why := holds_up(case, finding.outcome, finding.history):
                held_up.setdefault(label.sample, why)
            finding = replace(
                finding, superseded=superseded(case, finding.history, finding.outcome)
            )
        tests.append(finding)
    return tests


def case_of(plan: Plan, label: Label) -> Case | None:
    """Return the case for a label, or None if there is none, as for a laboratory's own test.

    The sample need not be in the plan: `iecbat judge` accepts any sample if the campaign names
    none.
    """
    if label.standard not in plan.standards:
        return None
    planned = next((each for each in plan.cases if each.id == label.id), None)
    others = () if planned else unplanned(plan, label.standard, label.clause, label.sample)
    return planned or next((each for each in others if each.id == label.id), None)


def recorded_outcome(history: History) -> Outcome:
    """Return the outcome that the journal holds, or a pending outcome if it holds none."""
    return history.outcome or Outcome(
        "pending", f"Not {'finished' if history.steps else 'started'}."
    )


def _span(journal: Journal) -> tuple[float, float]:
    begun = journal.last(EvidenceBegun)
    begun_s = begun.at_s if begun else 0.0
    return journal.span() or (begun_s, begun_s)


def _equipment(journal: Journal) -> tuple[str, dict[str, Instrument]]:
    """Return the station's name, and each instrument as it was in the last run that identified it."""
    station, instruments = None, {}
    copies = list(journal.read(StationCopy))
    for run in journal.read(RunBegun):
        if earlier := [copy for copy in copies if copy.seq < run.seq]:
            station = station_in(journal, earlier[-1])
            for name, found in run.body.instruments.items():
                identity = Identity(found.model, found.serial_number)
                instruments[name] = Instrument(name, identity, station.instruments[name])
    return station.station.name if station else "", instruments
