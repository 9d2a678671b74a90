"""A report can be made again, and one that was changed is named."""

import json
import os
import shutil

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from prepared import prepared
from reported import report
from support import group

from pytest_iecbat.audit.seal import Seal
from pytest_iecbat.audit.verify import verify
from pytest_iecbat.evidence.journal import Journal

FILES = ("report.html", "report.pdf", "report.json")


@pytest.fixture
def reported(lab):
    return prepared(lab, run_and_report)


def run_and_report(lab):
    lab.campaign(groups=[group("A1", "5.1 7.2.1 7.2.3")])
    lab.run("-k", "not 7.2.3")
    report(lab, "--issued", "2031-02-03")


def edit(path, old, new):
    data = path.read_bytes()
    assert old in data
    path.write_bytes(data.replace(old, new, 1))


def test_the_same_journal_gives_the_same_bytes_anywhere(reported):
    copy = shutil.copytree(reported.evidence, reported.folder / "elsewhere")
    reported.iecbat("report", copy, "--no-allure", "--issued", "2031-02-03", "--output", "again")
    for name in FILES:
        assert (reported.folder / "again" / name).read_bytes() == (copy / name).read_bytes()


@pytest.mark.parametrize(
    ("name", "old", "new", "named"),
    [
        ("report.html", b"INCOMPLETE", b"PASS", "report.html is not what"),
        ("report.pdf", b"2031", b"2032", "report.pdf is not what"),
        ("report.json", b'"head": "', b'"head": "0', "of another journal"),
        ("report.json", b"{", b"[", "report.json is missing or damaged"),
    ],
)
def test_a_changed_file_is_named(reported, name, old, new, named):
    edit(reported.evidence / name, old, new)
    [problem] = verify(reported.evidence).problems
    assert named in problem


def test_of_another_build_the_verdicts_are_compared(reported):
    path = reported.evidence / "report.json"
    path.write_text(json.dumps(json.loads(path.read_bytes()) | {"software": "0.0.1+0"}))
    found = verify(reported.evidence)
    assert not found.problems and "not its visible text" in " ".join(found.limits)
    edit(reported.evidence / "report.html", b"pending", b"pass")
    assert "iec61960/7.2.3/A1 is pass" in verify(reported.evidence).problems[0]


def test_a_report_goes_out_of_date_with_new_results_and_not_with_an_idle_run(reported):
    reported.run("-k", "not 7.2.3")
    assert verify(reported.evidence).problems == []
    reported.run()
    assert "run `iecbat report` again" in verify(reported.evidence).problems[0]


def test_a_report_that_is_replaced_by_another_is_kept(reported):
    first = {name: (reported.evidence / name).read_bytes() for name in FILES}
    report(reported, "--issued", "2031-02-03")
    assert not (reported.evidence / "earlier-reports").exists()
    report(reported, "--issued", "2031-03-04")
    [kept] = (reported.evidence / "earlier-reports").glob("2031-02-03-*")
    assert {path.name: path.read_bytes() for path in kept.iterdir()} == first


def test_a_seal_is_not_broken(reported):
    with Journal(reported.evidence) as journal:
        Seal.make(journal, Ed25519PrivateKey.generate()).write(reported.evidence)
    refused = reported.iecbat("report", reported.evidence)
    assert refused.status == 2 and "--output" in refused.output
    report(reported, "--output", "copy")
    assert verify(reported.evidence).problems == []


def test_without_allure_it_says_how_to_get_it(reported, monkeypatch):
    monkeypatch.setenv("PATH", os.devnull)
    ran = reported.iecbat("report", reported.evidence)
    assert ran.status == 0 and "npm install --global allure" in ran.output


@pytest.mark.skipif(not shutil.which("allure"), reason="Allure is not installed")
def test_with_allure_it_is_rendered(reported):
    assert "allure open" in reported.iecbat("report", reported.evidence).output
    assert (reported.evidence / "allure-report" / "index.html").is_file()
