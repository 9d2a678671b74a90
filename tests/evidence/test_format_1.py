"""Evidence of format 1 opens in every version. Never write the folder again to make these pass."""

import shutil
from pathlib import Path

import pytest
from emulated import entries

from pytest_iecbat.evidence.entries import CampaignCopy, StationCopy
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.procedure.campaign_record import copy_of

FOLDER = Path(__file__).with_name("format-1")


@pytest.fixture
def old(lab):
    shutil.copytree(FOLDER, lab.evidence)
    return lab


def test_it_verifies_with_its_seal(old):
    ran = old.iecbat("verify", old.evidence, "--key", FOLDER.with_suffix(".pub"))
    assert ran.status == 0, ran.output
    assert "Verified" in ran.output and "IEC 61960:2003: fail" in ran.output


def test_it_gives_a_report(old):
    assert old.iecbat("report", old.evidence, "--no-allure", "--output", "new").status == 0
    assert "To confirm the failure" in Path("new/report.html").read_text("utf-8")


def test_its_campaign_goes_on_and_repeats_no_step(old):
    with Journal(old.evidence) as journal:
        for kind in (CampaignCopy, StationCopy):
            old.write(f"{kind.KIND}.toml", copy_of(journal, kind)[1])
    verdicts, steps = old.iecbat("status", old.evidence).verdicts, entries(old.evidence, "step")
    assert (verdicts["7.2.2 A2"], verdicts["7.2.2 A3"]) == ("fail", "pending")
    assert old.run().verdicts == verdicts | {"7.2.2 A3": "pass"}
    new = entries(old.evidence, "step")[len(steps) :]
    assert {step["test"] for step in new} == {"iec61960/7.2.2/A3"}
