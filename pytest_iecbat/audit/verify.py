"""Verifies evidence (hash chain, seal and derived results), and lists what could not be checked."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from pytest_iecbat.audit import derived, seal
from pytest_iecbat.audit.recompute import step_differences
from pytest_iecbat.errors import IecbatError
from pytest_iecbat.evidence.build import build_id
from pytest_iecbat.evidence.chain import breaks
from pytest_iecbat.evidence.entries import (
    DeviationAccepted,
    RepeatAsked,
    RunBegun,
    RunEnded,
    StationCopy,
)
from pytest_iecbat.evidence.files import read_json
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.metrology.traceability import station_in
from pytest_iecbat.report import allure, results
from pytest_iecbat.report.check import report_differences
from pytest_iecbat.report.document.issue import Issue
from pytest_iecbat.report.findings import Finding, Findings
from pytest_iecbat.standards.assess import assess, assess_for_report, recorded_outcome
from pytest_iecbat.stored import Body


@dataclass
class Verification:
    """The result of verifying evidence. `problems` lists the faults that were found."""

    problems: list[str] = field(default_factory=list)
    limits: list[str] = field(default_factory=list)
    """What could not be checked."""
    not_recomputed: list[str] = field(default_factory=list)
    """Sealed tests whose code has changed since. Their verdicts are taken from the journal."""
    findings: Findings | None = None
    sealed: seal.Seal | None = None


def verify(folder: Path, trusted: Ed25519PublicKey | None = None) -> Verification:
    """Check the evidence in `folder`. If `trusted` is given, there must be a seal made with that key."""
    found = Verification()
    with Journal(folder) as journal, journal.one_state():
        found.problems += breaks(journal)
        try:
            _check_seal(journal, trusted, found)
            found.problems += seal.contradicted_seals(journal, with_latest=False)
            check_contents(journal, found)
        except IecbatError as error:
            found.problems.append(str(error))
        except Exception as error:
            # Entries that were changed or removed can be wrong in any way.
            found.problems.append(
                f"the journal cannot be replayed: {type(error).__name__}: {error}"
            )
    return found


def _check_seal(journal: Journal, trusted: Ed25519PublicKey | None, found: Verification) -> None:
    try:
        found.sealed = seal.Seal.read(journal.folder)
    except ValueError:
        found.problems.append(f"{seal.FILE_NAME} is not a seal")
    else:
        if found.sealed:
            found.problems += found.sealed.differences(journal, trusted)
            if others := found.sealed.not_covered(journal.folder):
                found.limits.append(f"The seal does not cover: {', '.join(others)}.")
        elif trusted:
            found.problems.append(f"a key was given, but the evidence has no {seal.FILE_NAME}")


def check_contents(journal: Journal, found: Verification) -> None:
    """Recompute everything that is derived from the journal, and add each difference to `found`."""
    stored = read_json(journal.folder / results.FILE_NAME)
    exact = stored.get("software") == build_id()
    findings = assess(journal)
    if changed := [each for each in findings.tests if each.outcome.mismatch]:
        _note_unreplayable(changed, None if exact else stored.get("software"), found)
    as_journaled = {f.label.id: replace(f, outcome=recorded_outcome(f.history)) for f in changed}
    found.findings = findings = assess(journal, known=as_journaled) if changed else findings
    if not exact:
        found.limits.append(
            "Another build of pytest-iecbat wrote the files, so their verdicts and values were "
            "compared, and not their wording, plots and raw-data copies."
        )
    found.problems += _simulation_marks(journal, findings)
    for finding in findings.tests:
        found.problems += step_differences(journal, finding.history)
    if stale := list(derived.results_differences(stored, findings, exact)):
        found.problems += [*_why_stale(journal), *stale]
    if (folder := journal.folder / allure.FOLDER_NAME).is_dir():
        found.problems += derived.allure_differences(folder, journal, findings, exact)
    else:
        found.limits.append("The folder holds no Allure results.")
    reported = findings
    if (issue := Issue.read(journal.folder)) and any(f.superseded for f in findings.tests):
        reported = assess_for_report(journal, issue.corrected_rules, as_journaled)
    found.problems += report_differences(journal, reported, found.limits)
    if own := [f.label.id for f in findings.tests if f.label.standard not in findings.standards]:
        found.limits.append(
            "The laboratory's own tests were not replayed, since no code is run from evidence. "
            f"Their verdicts are the journal's: {', '.join(own)}."
        )


def _note_unreplayable(
    changed: list[Finding], other_build: str | None, found: Verification
) -> None:
    """Add the tests that this build cannot replay to `found`.

    They count as problems, unless another build wrote the evidence and a valid seal shows that the
    journal is not at fault.
    """
    sealed_by_another = other_build and found.sealed and not found.problems
    for finding in changed:
        text = f"{finding.label}: {finding.outcome.mismatch}."
        if other_build:
            text += f" To recompute it, use the build that wrote it: {other_build}."
        (found.not_recomputed if sealed_by_another else found.problems).append(text)


def _why_stale(journal: Journal) -> Iterator[str]:
    ended = journal.last(RunEnded)
    # Only a run on a station journals its end.
    types: list[type[Body]] = [DeviationAccepted, RepeatAsked]
    if journal.last(StationCopy):
        types.append(RunBegun)
    if later := list(journal.read(*types, after=ended.seq if ended else 0)):
        kind = later[-1].kind
        why = (
            "a run is alive or was killed"
            if kind == RunBegun.KIND
            else f"`iecbat {kind}` has been used"
        )
        yield f"{why}, so the results may only be out of date: run `pytest --iecbat-replay`"


def _simulation_marks(journal: Journal, findings: Findings) -> Iterator[str]:
    if findings.simulated:
        return
    for entry in journal.read(StationCopy):
        if station_in(journal, entry).simulation:
            yield f"the evidence claims to be real, but its station (entry {entry.seq}) is simulated"
    for instrument in findings.instruments.values():
        if instrument.identity.emulated:
            yield f"the evidence claims to be real, but {instrument.name} is an emulator"
