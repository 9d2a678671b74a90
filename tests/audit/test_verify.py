import json
import shutil
import sqlite3
import subprocess
import sysconfig
import zipfile
from contextlib import closing

import pytest
from prepared import prepared
from support import ROOT, group

from pytest_iecbat.evidence.journal import Key, link
from pytest_iecbat.evidence.readings import unpack

TEST = "iec61960/7.2.1/A2"


@pytest.fixture
def unsealed(lab):
    return prepared(lab, run_two_samples)


@pytest.fixture
def sealed(unsealed):
    return prepared(unsealed, seal_and_pack)


def run_two_samples(lab):
    lab.campaign(
        groups=[group("A1 A2", "7.2.1")], simulation={"samples": {"A2": {"capacity_ah": 4.9}}}
    )
    assert lab.run().verdicts["7.2.1 A2"] == "fail"


def seal_and_pack(lab):
    assert lab.iecbat("keygen", "lab.key").status == 0
    ran = lab.iecbat("seal", "evidence", "--key", "lab.key", "--archive", "evidence.zip")
    assert ran.status == 0, ran.output


def sql(lab, statement, *values):
    with closing(sqlite3.connect(lab.evidence / "journal.sqlite")) as db, db:
        return db.execute(statement, values).fetchall()


def rechain(lab):
    """What a careful forger would do."""
    head = b""
    for seq, at_s, kind, *key, body, _, data in sql(lab, "SELECT * FROM entries ORDER BY seq"):
        head = link(head, seq, at_s, kind, Key(*key), body, data)
        sql(lab, "UPDATE entries SET hash = ? WHERE seq = ?", head, seq)


def edit_json(path, change):
    found = json.loads(path.read_text("utf-8"))
    change(found)
    path.write_text(json.dumps(found))


def allure_file(lab):
    files = (lab.evidence / "allure-results").glob("*-result.json")
    return next(path for path in files if json.loads(path.read_text())["fullName"] == TEST)


def change_reading(lab):
    query = "SELECT seq, data FROM entries WHERE kind = 'readings' AND test = ? AND step = 5"
    ((seq, data),) = sql(lab, query, TEST)
    rows = unpack(data).copy()
    rows["current_a"][10] *= 1.005
    sql(lab, "UPDATE entries SET data = ? WHERE seq = ?", rows.tobytes(), seq)


def change_verdict(lab):
    def change(results):
        next(test for test in results["tests"] if test["id"] == TEST).update(verdict="pass")

    edit_json(lab.evidence / "results.json", change)


def change_allure(lab):
    edit_json(allure_file(lab), lambda result: result.update(status="passed"))


def change_attachment(lab):
    source = json.loads(allure_file(lab).read_text())["attachments"][-1]["source"]
    path = lab.evidence / "allure-results" / source
    path.write_text(path.read_text().replace(",-1,", ",-1.1,", 1))


TAMPERING = [
    (change_reading, f"(readings of {TEST}, step 5) has been changed"),
    (change_verdict, f"results.json: tests.{TEST}.verdict is 'pass', but the journal gives 'fail'"),
    (change_allure, f"Allure result of {TEST}: status is 'passed', but the journal gives 'failed'"),
    (change_attachment, "its attachment 'Raw data (simulated), Battery Data Format'"),
    (lambda lab: allure_file(lab).unlink(), f"Allure result of {TEST}: it is missing"),
    (lambda lab: sql(lab, "DELETE FROM entries WHERE seq = 20"), "journal entry 20 is missing"),
    (lambda lab: sql(lab, "DROP INDEX by_kind"), "tables are not those of its format"),
]


@pytest.mark.parametrize("state", ["unsealed", "sealed"])
@pytest.mark.parametrize(("tamper", "named"), TAMPERING)
def test_each_change_is_named(request, state, tamper, named):
    tamper(lab := request.getfixturevalue(state))
    ran = lab.iecbat("verify", "evidence")
    assert ran.status == 1 and named in ran.output


def test_unsealed_evidence_is_consistent_but_unsigned(unsealed):
    ran = unsealed.iecbat("verify", "evidence")
    assert ran.status == 0 and "Consistent but unsigned" in ran.output and "SIMULATED" in ran.output


def test_an_archive_verifies_with_no_station_campaign_or_folder(sealed):
    shutil.rmtree(sealed.evidence)
    for name in ("station.toml", "campaign.toml", "lab.key"):
        (sealed.folder / name).unlink()
    ran = sealed.iecbat("verify", "evidence.zip", "--key", "lab.pub")
    assert ran.status == 0 and "Verified: consistent, and signed" in ran.output
    assert "nobody has vouched for" in sealed.iecbat("verify", "evidence.zip").output


def test_a_cut_tail_is_named(sealed):
    sql(sealed, "DELETE FROM entries WHERE seq = (SELECT max(seq) FROM entries)")
    ran = sealed.iecbat("verify", "evidence", "--key", "lab.pub")
    assert ran.status == 1 and "the journal's tail is cut" in ran.output


def test_a_reading_changed_and_chained_again_shows_in_the_capacity_and_the_seal(sealed):
    change_reading(sealed)
    rechain(sealed)
    output = sealed.iecbat("verify", "evidence", "--key", "lab.pub").output
    assert f"{TEST}, step 5: capacity_ah is " in output
    assert "not the one that was sealed" in output


def test_another_key_a_removed_seal_and_an_edited_seal_are_refused(sealed):
    sealed.iecbat("keygen", "other.key")
    assert (
        "the seal is by the key" in sealed.iecbat("verify", "evidence", "--key", "other.pub").output
    )
    edit_json(sealed.evidence / "seal.json", lambda seal: seal["statement"].update(simulated=False))
    assert (
        "signature does not hold" in sealed.iecbat("verify", "evidence", "--key", "lab.pub").output
    )
    (sealed.evidence / "seal.json").unlink()
    ran = sealed.iecbat("verify", "evidence", "--key", "lab.pub")
    assert ran.status == 1 and "has no seal.json" in ran.output


@pytest.mark.parametrize("software", [{}, {"software": "another build"}])
def test_no_edit_makes_simulated_evidence_real(unsealed, software):
    lab = unsealed
    edit_json(
        lab.evidence / "results.json", lambda found: found.update(simulated=False, **software)
    )
    assert "results.json: simulated is False" in lab.iecbat("verify", "evidence").output

    lab.station(simulation=None)
    assert lab.run("--iecbat-replay").results["simulated"] is True

    edit = "UPDATE entries SET data = CAST(replace(data, '[simulation]\nlink = \"memory\"', '') AS BLOB)"
    sql(lab, f"{edit} WHERE kind = 'station'")
    assert "(station) has been changed" in lab.iecbat("verify", "evidence").output

    sql(lab, "UPDATE entries SET body = replace(body, '\"simulated\":true', '\"simulated\":false')")
    rechain(lab)
    lab.run("--iecbat-replay")
    assert "claims to be real, but cycler is an emulator" in lab.iecbat("verify", "evidence").output


def test_inconsistent_evidence_is_not_sealed(unsealed):
    unsealed.iecbat("keygen", "lab.key")
    change_verdict(unsealed)
    assert "not sealed" in unsealed.iecbat("seal", "evidence", "--key", "lab.key").output
    assert not (unsealed.evidence / "seal.json").exists()


def test_work_after_a_seal_needs_a_new_one_and_the_old_is_kept(sealed):
    sealed.run()
    assert "were added after the seal" in sealed.iecbat("verify", "evidence").output
    assert sealed.iecbat("seal", "evidence", "--key", "lab.key").status == 0
    assert sealed.iecbat("verify", "evidence", "--key", "lab.pub").status == 0
    assert len(list((sealed.evidence / "earlier-seals").iterdir())) == 1


def test_a_key_with_a_passphrase(unsealed, monkeypatch):
    monkeypatch.setenv("IECBAT_PASSPHRASE", "right")
    unsealed.iecbat("keygen", "lab.key")
    assert "never replaced" in unsealed.iecbat("keygen", "lab.key").output
    assert unsealed.iecbat("seal", "evidence", "--key", "lab.key").status == 0
    monkeypatch.setenv("IECBAT_PASSPHRASE", "wrong")
    assert "passphrase is wrong" in unsealed.iecbat("seal", "evidence", "--key", "lab.key").output


def test_no_code_in_the_evidence_runs(unsealed):
    for name in ("conftest.py", "json.py", "pytest_iecbat.py"):
        (unsealed.evidence / name).write_text("open('ran', 'w')")
    command = shutil.which("iecbat", path=sysconfig.get_path("scripts"))
    subprocess.run([command, "verify", "."], cwd=unsealed.evidence, check=True)
    assert not (unsealed.evidence / "ran").exists()


def write_report(lab):
    lab.iecbat("report", "evidence", "--no-allure")
    assert lab.iecbat("verify", "evidence").status == 0


@pytest.mark.parametrize("name", ["report.html", "report.pdf"])
def test_a_changed_report_is_named(unsealed, name):
    prepared(unsealed, write_report)
    path = unsealed.evidence / name
    path.write_bytes(path.read_bytes().replace(b"EC-2170", b"EC-2171") + b" ")
    ran = unsealed.iecbat("verify", "evidence")
    assert ran.status == 1 and name in ran.output


def test_a_replay_leaves_a_seal_whole(sealed, monkeypatch):
    sealed.run("--iecbat-replay")
    monkeypatch.setattr("pytest_iecbat.plugin.publisher.build_id", lambda: "9.9")
    assert "is sealed" in sealed.run("--iecbat-replay").output
    assert sealed.iecbat("verify", "evidence", "--key", "lab.pub").status == 0


def test_results_that_a_correction_has_left_behind_are_explained(unsealed):
    unsealed.iecbat("repeat", "evidence", TEST, "--by", "Test engineer", "--reason", "Loose lead")
    assert "may only be out of date" in unsealed.iecbat("verify", "evidence").output
    unsealed.run("--iecbat-replay")
    assert unsealed.iecbat("verify", "evidence").status == 0


def test_results_that_a_killed_run_has_left_behind_are_explained(unsealed):
    change_verdict(unsealed)
    assert "out of date" not in unsealed.iecbat("verify", "evidence").output
    sql(unsealed, "DELETE FROM entries WHERE kind = 'end'")
    assert "alive or was killed" in unsealed.iecbat("verify", "evidence").output


def test_a_run_that_journals_no_campaign_publishes_the_journal_s(unsealed):
    unsealed.campaign(
        groups=[group("A1 A2 A3", "7.2.1")], simulation={"samples": {"A2": {"capacity_ah": 4.9}}}
    )
    new = "@clause('L', 'T')\nasync def test_it(record):\n    record('x', 2).at_least(1)"
    unsealed.write("test_new.py", f"from pytest_iecbat import clause\n{new}")
    for options in (["--iecbat-replay", "--iecbat-campaign=campaign.toml"], ["-m", "metrology"]):
        assert list(unsealed.run(*options).verdicts) == ["7.2.1 A1", "7.2.1 A2"]
        assert unsealed.iecbat("verify", "evidence").status == 0


def test_alluredir_leaves_no_stale_results_in_the_evidence(unsealed):
    unsealed.iecbat("repeat", "evidence", TEST, "--by", "Test engineer", "--reason", "Loose lead")
    unsealed.run("--alluredir=elsewhere")
    assert unsealed.iecbat("verify", "evidence").status == 0


@pytest.mark.parametrize(
    "name", ["allure-report.pdf", "inbox-final.pdf", "seal.json.pdf", "inbox/a.pdf", "report.lock"]
)
def test_a_file_named_like_a_working_file_cannot_be_added_after_the_seal(sealed, name):
    (sealed.evidence / name).parent.mkdir(exist_ok=True)
    (sealed.evidence / name).write_text("PASS")
    ran = sealed.iecbat("verify", "evidence")
    assert ran.status == 1 and f"{name} was added after the seal" in ran.output


def test_what_a_seal_does_not_cover_is_named(lab):
    old = ROOT / "tests" / "evidence" / "format-1"
    shutil.copytree(old, lab.evidence)
    (lab.evidence / "allure-report").mkdir()
    for name in ("inbox-final.pdf", ".DS_Store", "allure-report/index.html"):
        (lab.evidence / name).write_text("PASS")
    ran = lab.iecbat("verify", "evidence", "--key", old.with_suffix(".pub"))
    assert ran.status == 0
    assert "does not cover: .DS_Store, allure-report/, inbox-final.pdf." in ran.output


@pytest.mark.filterwarnings("ignore:Duplicate name")
@pytest.mark.parametrize(
    "name", ["results.json", "Results.JSON", "./results.json", "/results.json"]
)
def test_an_archive_with_two_members_for_one_file_is_refused(sealed, name):
    with zipfile.ZipFile("evidence.zip") as true, zipfile.ZipFile("two.zip", "w") as forged:
        forged.writestr(name, "PASS")
        for member in true.infolist():
            forged.writestr(member, true.read(member))
    ran = sealed.iecbat("verify", "two.zip", "--key", "lab.pub")
    assert ran.status != 0 and "cannot be unpacked" in ran.output


def test_an_archive_with_too_many_members_is_refused(sealed, monkeypatch):
    monkeypatch.setattr("pytest_iecbat.audit.archive.MOST_MEMBERS", 3)
    assert "more than 3 members" in sealed.iecbat("verify", "evidence.zip").output


def test_seal_says_what_it_could_not_check(unsealed):
    unsealed.iecbat("report", "evidence", "--no-allure")
    issue = json.loads((unsealed.evidence / "report.json").read_text("utf-8"))
    (unsealed.evidence / "report.json").write_text(json.dumps(issue | {"typst": "0"}))
    unsealed.iecbat("keygen", "lab.key")
    assert (
        "report.pdf was not compared"
        in unsealed.iecbat("seal", "evidence", "--key", "lab.key").output
    )


def test_a_journal_that_went_back_behind_a_seal_is_neither_sealed_nor_verified(sealed):
    journal, seal = sealed.evidence / "journal.sqlite", ("seal", "evidence", "--key", "lab.key")
    before = journal.read_bytes()
    sealed.run()
    assert sealed.iecbat(*seal).status == 0
    for each in sealed.evidence.glob("journal.sqlite*"):
        each.unlink()
    journal.write_bytes(before)
    sealed.run("-k", "A1")
    ran = sealed.iecbat(*seal)
    assert ran.status != 0 and "seal.json signed entry" in ran.output
    (sealed.evidence / "seal.json").rename(sealed.evidence / "earlier-seals" / "moved.json")
    assert "moved.json signed entry" in sealed.iecbat("verify", "evidence").output


def test_nothing_is_derived_from_a_broken_chain_in_silence(unsealed):
    results = (unsealed.evidence / "results.json").read_bytes()
    sql(unsealed, "DELETE FROM entries WHERE kind = 'outcome' AND test = ?", TEST)
    for ran in (unsealed.run("--iecbat-replay"), unsealed.iecbat("report", "evidence")):
        assert ran.status != 0 and "is missing. Restore the folder from a backup" in ran.output
    assert (unsealed.evidence / "results.json").read_bytes() == results
    ran = unsealed.run("-k", "A1")
    assert ran.status == 1 and "cannot be relied on" in ran.output


def test_a_folder_that_has_lost_its_journal_is_refused(unsealed):
    for each in unsealed.evidence.glob("journal.sqlite*"):
        each.unlink()
    ran = unsealed.run()
    assert "journal.sqlite is missing" in ran.output and ran.verdicts["7.2.1 A2"] == "fail"
    (unsealed.evidence / "journal.sqlite").touch()
    assert "Restore a backup" in unsealed.iecbat("verify", "evidence").output
