"""A later release rewords every prompt, corrects a limit or adds a step. Old evidence lives on."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from emulated import entries
from released import unpack
from standards_support import stop_runs
from support import group

from pytest_iecbat import Band, Correction, Field, clause, days
from pytest_iecbat.evidence import build
from pytest_iecbat.procedure.execution import Execution
from pytest_iecbat.standards.iec61960 import clauses

TEST = "iec61960/7.2.1/A1"
WHO = ("--by", "Quality manager", "--reason", "After the upgrade")
STRICTER = Correction("limit", "The limit was 4 Ah, and is 6 Ah.")
RESTED = Correction("rest", "A rest was missing before the discharge.", changes_steps=True)


@pytest.fixture
def release(lab, monkeypatch):
    """Installs a build whose 7.2.1 is 90 days of storage and a discharge that gives about 5 Ah."""
    lab.campaign(groups=[group("A1", "7.2.1"), group("A2", "5.3")])

    def install(*corrections, limit_ah=4.0, storage_days=90):
        def has(record, correction):
            return correction in corrections and record.follows(correction)

        @clause("7.2.1", "Storage", corrections=corrections)
        async def test_rated_capacity(channel, chamber, record):
            async with chamber.holding(Band(15, 25)):
                await channel.charge()
                await channel.rest(days(storage_days))
                if has(record, RESTED):
                    await channel.rest(600)
                result = await channel.discharge(1.0)
            least_ah = 6.0 if has(record, STRICTER) else limit_ah
            assert record("capacity", result.capacity_ah, "Ah").at_least(least_ah)

        monkeypatch.setattr(clauses, "test_rated_capacity", test_rated_capacity)
        name = f"{len(corrections)}-{limit_ah}-{storage_days}"
        monkeypatch.setattr(build, "_digest", lambda: name)

    install()
    return install


def reword_every_prompt(monkeypatch):
    original = Execution.step

    def reworded(run, step):
        if hasattr(step, "text"):
            fields = tuple(
                Field(
                    f.name,
                    f.label[::-1],
                    f.type,
                    f.unit,
                    f.min,
                    f.max,
                    f.about,
                    optional=f.optional,
                    shared=f.shared,
                    holds=f.holds,
                )
                for f in step.fields
            )
            step = replace(step, text=f"Пожалуйста: {step.text[::-1]}", fields=fields)
        elif getattr(step, "of", ""):
            step = replace(step, of=step.of[::-1])
        return original(run, step)

    monkeypatch.setattr(Execution, "step", reworded)
    monkeypatch.setattr(build, "_digest", lambda: "reworded")


def seal(lab):
    """Returns a sealed copy of the evidence, with its report."""
    assert lab.iecbat("report", lab.evidence, "--no-allure").status == 0
    shutil.copytree(lab.evidence, "sealed")
    lab.iecbat("keygen", "lab.key")
    assert lab.iecbat("seal", "sealed", "--key", "lab.key").status == 0
    return ("verify", "sealed", "--key", "lab.pub")


def titles(lab, test=TEST, attempt=1):
    steps = entries(lab.evidence, "step")
    return [s["title"] for s in steps if (s["test"], s["attempt"]) == (test, attempt)]


def test_sealed_evidence_verifies_after_every_prompt_is_reworded(lab, monkeypatch):
    reword_every_prompt(monkeypatch)
    old = Path(__file__).with_name("format-1")
    # SQLite makes working files beside a journal that it reads, so never open the fixture itself.
    shutil.copytree(old, lab.evidence)
    ran = lab.iecbat("verify", lab.evidence, "--key", old.with_suffix(".pub"))
    assert ran.status == 0 and "Verified" in ran.output and "Notice" not in ran.output


@pytest.mark.parametrize("name", ["iec62620", "un38_3"])
def test_begun_tests_finish_after_every_prompt_is_reworded(lab, monkeypatch, name):
    due = unpack(lab, name)
    reword_every_prompt(monkeypatch)
    tests = lab.run().results["tests"]
    assert {test["id"]: test["verdict"] for test in tests} == due
    assert lab.iecbat("verify", lab.evidence).status == 0


def test_a_new_attempt_takes_the_new_wording(lab, release, monkeypatch):
    lab.run("-k", "5.3")
    reword_every_prompt(monkeypatch)
    assert lab.iecbat("repeat", lab.evidence, "iec61960/5.3/A2", *WHO).status == 0
    assert lab.run("-k", "5.3").verdicts["5.3 A2"] == "pass"
    first, second = (titles(lab, "iec61960/5.3/A2", attempt)[0] for attempt in (1, 2))
    assert "Пожалуйста" in second and "Пожалуйста" not in first


def test_a_corrected_limit_leaves_the_old_verdict_with_a_notice(lab, release):
    assert lab.run().verdicts["7.2.1 A1"] == "pass"
    verify = seal(lab)
    release(STRICTER)
    for ran in (lab.iecbat(*verify), lab.run("--iecbat-replay")):
        assert ran.status == 0, ran.output
        assert STRICTER.text in ran.output and "is pass, and would now be fail" in ran.output
    assert ran.verdicts["7.2.1 A1"] == "pass" and "now be fail" in ran.test("7.2.1 A1")["notice"]


def test_a_report_issued_now_follows_the_corrected_limit_and_says_so(lab, release):
    lab.run()
    release(STRICTER)
    lab.run("--iecbat-replay")
    ran = lab.iecbat("report", lab.evidence, "--no-allure")
    page = (lab.evidence / "report.html").read_text("utf-8")
    assert "IEC 61960:2003: fail" in ran.output and "Under the earlier rule" in ran.output
    assert STRICTER.text in page and "This report follows the corrected rule" in page
    issue = json.loads((lab.evidence / "report.json").read_text("utf-8"))
    assert issue["corrected_rules"] == ["iec61960/7.2.1/limit"]
    assert (ran := lab.iecbat("verify", lab.evidence)).status == 0, ran.output


def test_an_added_step_leaves_the_old_verdict_with_a_notice(lab, release):
    lab.run()
    verify = seal(lab)
    release(RESTED)
    ran = lab.iecbat(*verify)
    assert ran.status == 0 and "Verified" in ran.output and RESTED.text in ran.output


@pytest.mark.parametrize(
    ("correction", "steps_added", "verdict"), [(STRICTER, 0, "fail"), (RESTED, 1, "pass")]
)
def test_a_test_80_days_into_storage_ends_as_it_began_and_a_new_attempt_is_corrected(
    lab, release, monkeypatch, correction, steps_added, verdict
):
    stop_runs(monkeypatch, [80])
    assert lab.run().verdicts["7.2.1 A1"] == "pending"
    release(correction)
    ran = lab.run()
    assert ran.verdicts["7.2.1 A1"] == "pass" and correction.text in ran.output
    assert ran.results["elapsed_s"] < days(92)
    lab.iecbat("repeat", lab.evidence, TEST, *WHO)
    ran = lab.run()
    assert ran.verdicts["7.2.1 A1"] == verdict and "Notice" not in ran.output
    assert len(titles(lab, attempt=2)) == len(titles(lab)) + steps_added
    chosen = [e for e in entries(lab.evidence, "procedure") if e["test"] == TEST]
    assert [(e["revision"], e["corrections"]) for e in chosen] == [(1, []), (2, [correction.name])]
    assert lab.iecbat("verify", lab.evidence).status == 0


def test_an_undeclared_change_holds_up_that_test_alone_and_loses_no_storage(
    lab, release, monkeypatch
):
    stop_runs(monkeypatch, [80])
    lab.run("-k", "7.2.1")
    prompts = len(entries(lab.evidence, "prompt"))
    release(storage_days=91)
    ran = lab.run()
    assert ran.status == 1 and ran.verdicts == {"7.2.1 A1": "pending", "5.3 A2": "pass"}
    assert f"iecbat repeat DIR {TEST}" in ran.test("7.2.1 A1")["reason"]
    assert "A1" not in {each["sample"] for each in entries(lab.evidence, "prompt")[prompts:]}
    release()
    ran = lab.run()
    assert ran.status == 0 and ran.results["elapsed_s"] < days(92)


def test_after_an_undeclared_change_the_seal_is_sound_and_repeat_works(lab, release):
    build_then = lab.run().results["software"]
    verify = seal(lab)
    release(limit_ah=4.5)
    ran = lab.iecbat(*verify)
    assert ran.status == 0 and "seal and the chain are sound" in ran.output
    assert build_then in ran.output and "Verified" not in ran.output
    assert "NOT VERIFIED" in lab.iecbat("verify", lab.evidence).output
    assert lab.iecbat("repeat", lab.evidence, TEST, *WHO).status == 0
    assert lab.run().status == 0


def test_an_undeclared_change_clears_no_failure(lab, release):
    release(limit_ah=6.0)
    assert lab.run().verdicts["7.2.1 A1"] == "fail"
    release()
    ran = lab.run()
    assert ran.verdicts["7.2.1 A1"] == "fail" and "the test has changed" in ran.output


def test_an_older_build_does_not_go_on_with_a_corrected_attempt(lab, release, monkeypatch):
    release(STRICTER)
    stop_runs(monkeypatch, [1])
    lab.run()
    release()
    assert "correction 'limit', which this version" in lab.run().test("7.2.1 A1")["reason"]


def test_an_edit_of_the_campaign_that_changes_a_figure_in_a_prompt_is_refused(lab):
    lab.write(
        "test_own.py",
        """
        from pytest_iecbat import clause

        @clause("L-1", "By hand", samples=["X1"])
        async def test_by_hand(operator, sample):
            await operator.ask(f"Draw {sample.it_a} A for a minute.")
        """,
    )
    assert lab.run("-k", "by_hand").status == 0
    lab.campaign(product={"rated_capacity_ah": 4.5})
    ran = lab.run("-k", "by_hand")
    assert ran.status == pytest.ExitCode.USAGE_ERROR and "Draw 4.5 A" in ran.output


def test_a_correction_must_be_listed_by_its_clause(lab):
    lab.write(
        "test_own.py",
        """
        from pytest_iecbat import Correction, clause

        @clause("L-1", "Forgetful", samples=["X1"])
        async def test_forgetful(record):
            record.follows(Correction("new", "Something new."))
        """,
    )
    test = lab.run("-k", "forgetful").test("L-1 X1")
    assert test["verdict"] == "invalid" and "list the correction 'new'" in test["reason"]
