"""results.json: the verdicts, for programs."""

import json
from pathlib import Path
from typing import Any

from pytest_iecbat.evidence.build import build_id
from pytest_iecbat.evidence.files import RESULTS_NAME, write_whole
from pytest_iecbat.evidence.journal import FORMAT
from pytest_iecbat.report.findings import Finding, Findings
from pytest_iecbat.stored import to_stored

FILE_NAME = RESULTS_NAME


def results(findings: Findings) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "campaign": findings.campaign.campaign.campaign.id,
        "simulated": findings.simulated,
        "software": build_id(),
        "decision_rule": findings.campaign.campaign.campaign.decision_rule,
        "elapsed_s": findings.end_s - findings.start_s,
        "standards": {
            name: {
                "title": standard.title,
                "conclusion": standard.conclusion.verdict,
                "statement": standard.conclusion.statement,
                "outstanding": list(standard.conclusion.outstanding),
                **standard.conclusion.figures,
            }
            for name, standard in findings.standards.items()
        },
        "tests": [_test(finding) for finding in findings.tests],
    }


def write_results(folder: Path, findings: Findings) -> None:
    text = json.dumps(results(findings), indent=1, ensure_ascii=False)
    write_whole(folder / FILE_NAME, text.encode() + b"\n")


def _test(finding: Finding) -> dict[str, Any]:
    label, outcome = finding.label, finding.outcome
    keys = ("name", "value", "unit", "min", "max", "expected", "uncertainty", "guard")
    return {
        "id": label.id,
        "standard": label.standard,
        "clause": label.clause,
        "variant": label.variant,
        "sample": label.sample,
        "attempt": finding.history.attempt,
        "verdict": outcome.verdict,
        "reason": outcome.reason,
        "measurements": [_only(to_stored(each), keys) for each in outcome.measurements],
        "notes": list(outcome.notes),
        **({"notice": finding.notice} if finding.notice else {}),
        "deviations": [to_stored(deviation) for deviation in outcome.deviations],
    }


def _only(stored: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: stored[key] for key in keys}
