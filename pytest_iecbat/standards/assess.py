"""Derives a campaign's findings from its journal, with no instrument and no pytest run."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from pytest_iecbat.bench import dossier
from pytest_iecbat.bench.case import Label
from pytest_iecbat.bench.execute import holds_up, replay
from pytest_iecbat.bench.history import History
from pytest_iecbat.bench.metrology.gauges import station_in
from pytest_iecbat.bench.outcome import Outcome
from pytest_iecbat.config.campaign import parse_campaign
from pytest_iecbat.diagnostics import describe, log
from pytest_iecbat.drivers.base import Identity
from pytest_iecbat.errors import EvidenceError
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.report.findings import (
    Conclusion,
    Finding,
    Findings,
    Instrument,
    StandardFindings,
)
from pytest_iecbat.standards.base import Standard
from pytest_iecbat.standards.plan import Plan
from pytest_iecbat.standards.recorded import unplanned
from pytest_iecbat.standards.registry import standard_names
from pytest_iecbat.standards.tolerances import judge_tolerances, qualified


def recorded_plan(journal: Journal) -> Plan:
    """The plan of the campaign file that the journal holds."""
    if not (copy := dossier.copy_of(journal, "campaign")):
        raise EvidenceError(f"{journal.folder}: no run has begun here. Run pytest first.")
    return Plan(parse_campaign(copy[1], copy[0], standard_names()))


def assess(
    journal: Journal,
    plan: Plan | None = None,
    labels: Sequence[Label] | None = None,
    known: Mapping[str, Finding] | None = None,
) -> Findings:
    """Every test, the bench's tolerances and the conclusions."""
    plan = plan or recorded_plan(journal)
    labels = dossier.planned_labels(journal) if labels is None else labels
    tests = replay_all(journal, plan, labels, known or {})
    standards = {}
    for name, standard in plan.standards.items():
        its = [each for each in tests if each.label.standard == name]
        bench = judge_tolerances(journal, name, standard, its)
        tests.insert(tests.index(its[-1]) + 1 if its else 0, bench)
        conclusion = qualified(_conclusion(standard, its), bench)
        standards[name] = StandardFindings(
            standard.title, conclusion, standard.notes(), standard.language
        )
    station, instruments = _equipment(journal)
    simulated = dossier.is_simulated(journal)
    return Findings(plan.file, station, simulated, *_span(journal), instruments, standards, tests)


def _conclusion(standard: Standard, tests: Sequence[Finding]) -> Conclusion:
    """A fault in one standard's rules must not keep any test from running, or from its results."""
    try:
        return standard.conclude(tests)
    except Exception as error:
        log.warning("%s could not be concluded.", standard.title, exc_info=error)
        return Conclusion("incomplete", f"No conclusion could be drawn: {describe(error)}.")


def replay_all(
    journal: Journal, plan: Plan, labels: Sequence[Label], known: Mapping[str, Finding]
) -> list[Finding]:
    """Replay every planned test that is not `known` already.

    A laboratory's own test is not replayed, since its code is not here: the journal's outcome stands.
    """
    cases = {case.id: case for case in plan.cases}
    tests, held_up = [], dict[str, str]()
    for label in [*(c.label for c in plan.cases), *(x for x in labels if x.id not in cases)]:
        case, finding = cases.get(label.id), known.get(label.id)
        if not case and label.standard in plan.standards:
            # `iecbat judge` takes any sample where the campaign names none.
            others = unplanned(plan, label.standard, label.clause, label.sample)
            case = next((each for each in others if each.id == label.id), None)
        if not finding:
            history = History.load(journal, label.id)
            outcome = replay(case, history) if case else recorded_outcome(history)
            if outcome.verdict == "pending" and not history.steps and label.sample in held_up:
                outcome = replace(outcome, reason=held_up[label.sample])
            finding = Finding(label, outcome, history)
        if (
            case
            and finding.outcome.verdict != "pending"
            and (why := holds_up(case, finding.outcome))
        ):
            held_up.setdefault(label.sample, why)
        tests.append(finding)
    return tests


def recorded_outcome(history: History) -> Outcome:
    return history.outcome or Outcome(
        "pending", f"Not {'finished' if history.steps else 'started'}."
    )


def _span(journal: Journal) -> tuple[float, float]:
    # A log with no date counts from 1970, so its times serve only where there are no others.
    query = """SELECT min(at_s), max(at_s) FROM entries WHERE kind IN ('step', 'readings', 'result')
        GROUP BY at_s > 1e8 ORDER BY 1 DESC"""
    begun = journal.latest("begin")
    begun_s = begun.at_s if begun else 0.0
    return journal.db.execute(query).fetchone() or (begun_s, begun_s)


def _equipment(journal: Journal) -> tuple[str, dict[str, Instrument]]:
    """The station's name, and each instrument as it was when it last answered."""
    station, instruments = None, {}
    for entry in journal.entries("station", "run"):
        if entry.kind == "station":
            station = station_in(journal, entry)
        elif station:
            for name, identity in entry.body.get("instruments", {}).items():
                instruments[name] = Instrument(
                    name, Identity(**identity), station.instruments[name]
                )
    return station.station.name if station else "", instruments
