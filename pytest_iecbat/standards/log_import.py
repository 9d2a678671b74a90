"""Matches logs from other cyclers to a campaign's tests, and writes those tests into the journal."""

import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pytest_iecbat.clock import VirtualClock
from pytest_iecbat.config.campaign import Group
from pytest_iecbat.config.files import suggest
from pytest_iecbat.config.logs import Hints, RecordedLog
from pytest_iecbat.errors import ConfigError, MismatchError
from pytest_iecbat.evidence.entries import CampaignCopy, Label, LogJudged, RepeatAsked, RunBegun
from pytest_iecbat.evidence.journal import Journal, Key
from pytest_iecbat.evidence.writer import Writer
from pytest_iecbat.logs.ambient import open_with_ambient
from pytest_iecbat.logs.judging.journaling import file_test, keep_original
from pytest_iecbat.logs.log import digest
from pytest_iecbat.procedure import campaign_record
from pytest_iecbat.procedure.case import Case
from pytest_iecbat.procedure.history import History
from pytest_iecbat.procedure.verdict import replay
from pytest_iecbat.standards.plan import Plan
from pytest_iecbat.standards.recorded_plan import check_edit


@dataclass(frozen=True)
class AssignedLog:
    """A log and the tests that the user says it holds. The log's paths are relative to `folder`."""

    log: RecordedLog
    folder: Path
    cases: list[Case]


def listed(plan: Plan) -> list[AssignedLog]:
    """Return the logs that the campaign file lists. Raises `ConfigError` if two hold the same test."""
    assigned_logs, taken = [], dict[str, int]()
    for number, log in enumerate(plan.campaign.logs, 1):
        where = f"{plan.file.source}: logs[{number}]"
        assigned_logs.append(
            AssignedLog(log, Path(plan.file.source).parent, cases_of(plan, log, where))
        )
        for case in assigned_logs[-1].cases:
            if (other := taken.setdefault(case.id, number)) != number:
                raise ConfigError(
                    f"{where}: logs[{other}] already holds {case.label}. "
                    "Remove one, or give each its variant."
                )
    return assigned_logs


def cases_of(plan: Plan, log: RecordedLog, where: str, *, any_sample: bool = False) -> list[Case]:
    """Return the tests that `log` is said to hold. `where` is the prefix of any error message.

    With `any_sample`, a sample outside the plan is accepted if the campaign has no `[[groups]]` for
    the standard.
    """
    found: list[Case] = []
    for name in log.clauses:
        standard, number = _clause(plan, name, where)
        of_clause = [
            c for c in plan.cases if (c.label.standard, c.label.clause) == (standard, number)
        ]
        cases = [case for case in of_clause if case.sample.id == log.sample]
        if not cases and any_sample and all(g.standard != standard for g in plan.campaign.groups):
            cases = unplanned(plan, standard, number, log.sample)
        if not cases:
            samples = ", ".join(dict.fromkeys(case.sample.id for case in of_clause)) or "none"
            raise ConfigError(
                f"{where}: the campaign does not plan {number} on sample {log.sample}, but on: "
                f"{samples}. Name one of those, or add the sample to [[groups]]."
            )
        found += cases
    wanted = (log.variant or "").replace(" ", "")
    chosen = [c for c in found if not wanted or c.label.variant.replace(" ", "") in ("", wanted)]
    if wanted and not any(case.label.variant for case in chosen):
        variants = dict.fromkeys(case.label.variant for case in found if case.label.variant)
        raise ConfigError(f"{where}: no test is for '{log.variant}'. {suggest(wanted, variants)}")
    return list({case.id: case for case in chosen}.values())


def unplanned(plan: Plan, standard: str, clause: str, sample: str) -> list[Case]:
    """The tests of a clause on a sample that is not in the plan."""
    group = Group(standard=standard, samples=(sample,), clauses=(clause,))
    campaign = plan.campaign.model_copy(update={"groups": (group,)})
    cases = Plan(replace(plan.file, campaign=campaign)).cases
    return [
        case for case in cases if (case.label.standard, case.label.clause) == (standard, clause)
    ]


def _clause(plan: Plan, name: str, where: str) -> tuple[str, str]:
    known = [(standard, n) for standard, each in plan.standards.items() for n in each.clauses()]
    found = [pair for pair in known if name in (pair[1], ":".join(pair))]
    if len(found) != 1:
        names = ", ".join(":".join(pair) for pair in found or known)
        problem = "is in several standards" if found else "is no clause of the campaign's standards"
        raise ConfigError(f"{where}: '{name}' {problem}. Use one of: {names}.")
    return found[0]


def take_in_listed(
    plan: Plan, selected: Collection[str], labels: Sequence[Label], writer: Writer, simulated: bool
) -> None:
    """Journal each test whose id is in `selected` and for which the campaign file lists a log.

    The other arguments are as in `take_in`.
    """
    for assigned in listed(plan):
        cases = [case for case in assigned.cases if case.id in selected]
        take_in(plan, replace(assigned, cases=cases), labels, writer, simulated)


def take_in(
    plan: Plan,
    assigned: AssignedLog,
    labels: Sequence[Label],
    writer: Writer,
    simulated: bool = False,
) -> None:
    """Judge and journal the tests of the `assigned` log that the journal does not hold yet.

    `labels` are all planned tests. `simulated` says whether the run's station is simulated.
    """
    hints, path = assigned.log, assigned.folder / assigned.log.file
    with Journal(writer.folder) as journal:
        histories = [History.load(journal, case.id) for case in assigned.cases]
        if not histories or (not path.exists() and all(each.outcome for each in histories)):
            return
        source = _source(assigned)
        lenient = len(histories) > 1 and hints not in plan.campaign.logs
        pairs = zip(assigned.cases, histories, strict=True)
        due = [pair for pair in pairs if _is_due(*pair, source, journal, lenient)]
        changes = campaign_record.changes_since(journal, plan.file)
        if changes and (due or "logs" in changes):
            judged_anew = {case.id for case, _ in due}
            check_edit(journal, plan, (c for c in plan.cases if c.id not in judged_anew))
        if not due:
            if "logs" in changes:
                # Journal the edited file, because it may declare the cycler of a log judged
                # earlier.
                _begin_run(plan, labels, writer, journal, campaign_record.is_simulated(journal))
                writer.commit()
            return
        with open_with_ambient(path, hints, assigned.folder) as (log, ambient):
            simulated = simulated or log.simulated or campaign_record.is_simulated(journal)
            if (
                log.simulated
                and journal.last(RunBegun)
                and not campaign_record.is_simulated(journal)
            ):
                raise MismatchError(
                    f"{path}: is from a simulated run, and {journal.folder} holds real evidence. "
                    "Name a new evidence folder."
                )
            campaign_record.check_simulated_or_real(journal, simulated)
            _begin_run(plan, labels, writer, journal, simulated)
            for sheet in filter(None, (log, ambient.chamber)):
                keep_original(sheet, writer, journal)
            for case, history in due:
                if history.steps or history.outcome:
                    why = RepeatAsked("iecbat", f"judged anew from {path.name}")
                    writer.write(time.time(), why, Key(case.id, history.attempt + 1))
                writer.commit()
                VirtualClock().run(file_test(case, log, ambient, source, writer, journal))


def _begin_run(
    plan: Plan, labels: Sequence[Label], writer: Writer, journal: Journal, simulated: bool
) -> None:
    file, run = (plan.file.source, plan.file.text), RunBegun(simulated=simulated)
    campaign_record.begin_run(writer, journal, time.time(), {CampaignCopy: file}, labels, run)


def _source(assigned: AssignedLog) -> dict[str, Any]:
    """Return the log's hash and all settings that decide how the log is read and judged."""
    log = assigned.log
    keys = {*Hints.model_fields, "instrument"}
    hints = log.model_dump(mode="json", include=keys, exclude_defaults=True)
    if log.ambient_file:
        hints["ambient_file"] = digest(assigned.folder / log.ambient_file)
    return {"sha256": digest(assigned.folder / log.file), **hints}


def _reads_alike(then: dict[str, Any], now: dict[str, Any]) -> bool:
    """Whether two results of `_source` agree. A cycler that was undeclared may be declared later."""
    return then == {k: v for k, v in now.items() if k != "instrument" or k in then}


def _is_due(
    case: Case, history: History, source: dict[str, Any], journal: Journal, lenient: bool
) -> bool:
    """Whether the test must be judged from the log that `source` describes.

    A log may replace an earlier log that measured nothing. To replace any other attempt, a person
    must ask for a repeat.
    """
    then, entry = history.outcome, journal.last(LogJudged, case.id)
    if not history.steps:
        return not then or replay(case, history).verdict == "pending"
    recorded = entry is not None and entry.key.attempt == history.attempt
    same = bool(recorded and entry and _reads_alike(entry.body.source, source))
    if recorded and not (then and (then.measurements or then.verdict != "invalid")):
        return not (same and then) or bool(replay(case, history).mismatch)
    # A clause's other variants may each have come from a log of their own.
    if same or (recorded and lenient and case.label.variant):
        return False
    raise MismatchError(
        f"{journal.folder}: already holds {case.label}, from "
        f"{'another log, or one read otherwise' if recorded else 'the bench'}. "
        "Ask for a new attempt with `iecbat repeat`, or name a new evidence folder."
    )
