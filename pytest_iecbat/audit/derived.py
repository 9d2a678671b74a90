"""Compares results.json and the Allure results with what is recomputed from the journal.

Files written by this same build must match in every detail. Another build may use other wording and
plots, so in its files only the verdicts, values and limits are compared.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pytest_iecbat.audit.recompute import differences
from pytest_iecbat.evidence.files import holds, read_json
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.report import allure
from pytest_iecbat.report.findings import Finding, Findings
from pytest_iecbat.report.results import FILE_NAME, results


def results_differences(stored: dict[str, Any], findings: Findings, exact: bool) -> Iterator[str]:
    """Yield each difference between `stored`, which is read from results.json, and `findings`.

    `exact` is true if this build wrote the file, so that every detail must match.
    """
    try:
        found = _comparable(stored, exact)
    except (KeyError, TypeError, AttributeError):
        yield f"{FILE_NAME} is missing, or not in its format"
    else:
        due = _comparable(results(findings), exact)
        yield from (f"{FILE_NAME}: {text}" for text in differences(found, due))


def _comparable(found: dict[str, Any], exact: bool) -> dict[str, Any]:
    # A live run knows better than a replay why a test is pending, so that reason is not compared.
    tests = {
        t["id"]: t | {"reason": ""} if t["verdict"] == "pending" else t for t in found["tests"]
    }
    whole = found | {"tests": tests, "number of tests": len(found["tests"])}
    if exact:
        return whole
    keys = ("standard", "clause", "sample", "verdict")
    return {
        **{key: whole[key] for key in ("campaign", "simulated", "number of tests")},
        "standards": {name: each["conclusion"] for name, each in found["standards"].items()},
        "tests": {
            name: {key: test[key] for key in keys}
            | {"measurements": [[m["value"], m["min"], m["max"]] for m in test["measurements"]]}
            for name, test in tests.items()
        },
    }


def allure_differences(
    folder: Path, journal: Journal, findings: Findings, exact: bool
) -> Iterator[str]:
    """Yield each difference between the Allure results in `folder` and `findings`.

    `exact` is true if this build wrote the files, so that every detail must match.
    """
    unseen = {path.name for path in folder.glob("*-result.json")}
    for finding in findings.tests:
        name = f"{allure.history_id(findings, finding)}-result.json"
        found: Iterator[str] | list[str] = []
        if name in unseen:
            unseen.remove(name)
            found = _allure_test(folder / name, journal, findings, finding, exact)
        elif finding.history.counts:
            found = ["it is missing"]
        yield from (f"Allure result of {finding.label.id}: {text}" for text in found)
    for name in sorted(unseen):
        yield f"Allure result {name} belongs to no planned test"
    if exact:
        for name, text in allure.campaign_files(findings).items():
            if not holds(folder / name, [text.encode()]):
                yield f"Allure's {name} is not what the journal gives"


def _allure_test(
    path: Path, journal: Journal, findings: Findings, finding: Finding, exact: bool
) -> Iterator[str]:
    stored, derived = read_json(path), allure.allure_result(findings, finding)
    listed = stored.pop("attachments", [])
    if finding.outcome.verdict == "pending":
        stored["statusDetails"] = derived["statusDetails"]
    if not exact:
        stored, derived = (
            {
                "status": each.get("status"),
                "simulated": "SIMULATED" in str(each.get("descriptionHtml")),
            }
            for each in (stored, derived)
        )
    yield from differences(stored, derived)
    if not exact or (not listed and finding.outcome.verdict == "pending"):
        return
    due = []
    for attachment, data in allure.attachments(journal, findings, finding):
        due.append(attachment)
        if not holds(file := path.with_name(attachment["source"]), data):
            yield f"its attachment '{attachment['name']}' ({file.name}) is not what the journal gives"
    yield from differences(listed, due, "attachments")
