"""What the test report says, in HTML and in PDF."""

import struct
import zlib
from datetime import date

from attended import own_tests
from cycler_logs import Schedule
from pypdf import PdfReader
from reported import HOSTILE, report, squeezed
from support import bundled, group

from pytest_iecbat.evidence.attachments import Attachment
from pytest_iecbat.evidence.journal import Key
from pytest_iecbat.evidence.writer import Writer
from pytest_iecbat.procedure.answers import Answer
from pytest_iecbat.report.document.pdf import is_drawable

WHO = ("--by", "Test engineer", "--reason", "A lead was loose")


def test_it_carries_the_items_of_iso_17025(lab):
    lab.campaign(groups=[group("A1 A2 A3", "8.2.1 7.2.1 7.6.1")])
    certificate = {"calibrated": date(2020, 3, 4), "calibration_due": date(2999, 3, 4)}
    lab.station(
        instruments={"cycler": {"serial_number": "SN-41", "certificate": "C-9", **certificate}}
    )
    measured = lab.run().test("7.2.1 A2")["measurements"][0]
    made = report(lab, "--issued", "2031-02-03")

    details = bundled("portable-cell")["report"]
    first = made.pages[0]
    for text in (
        *("Test report", details["number"], "2031-02-03", "IEC 61960:2003", "EC-2170"),
        *(
            details[party][key]
            for party in ("laboratory", "customer")
            for key in ("name", "address")
        ),
        *("INCOMPLETE", "7.2.1 has 3 of the", "Simple acceptance", "Head of laboratory"),
        "relate only to the samples tested",
    ):
        assert squeezed(text) in first
    assert not made.lacks(
        *(details["condition"], details["sampling"], str(details["received"]), "A1 to A3"),
        *(f"{measured['value']:.4f} ± 0.005", "The clause is for batteries", "SN-41", "C-9"),
        *("2020-03-04", "2999-03-04", "pytest-iecbat 0.", "No conformity with Table 2"),
    )
    for number, page in enumerate(pages := made.pages, 1):
        assert "SIMULATED" in page and f"Page{number}of{len(pages)}" in page
        assert details["number"] in page and "DRAFT" not in page
    assert "Endofthereport" in pages[-1]
    assert "accredit" not in made.text.lower()


def test_a_missing_item_makes_a_draft_until_it_is_supplied(lab):
    lab.campaign(groups=[group("A1", "5.1")], report={"authorised_by": None, "received": None})
    lab.run()
    made = report(lab)
    assert all("DRAFT" in page for page in made.pages)
    assert not made.lacks("Date of receipt missing", "report.authorised_by")
    assert "report.received" in made.output

    lab.campaign(groups=[group("A1", "5.1")])
    assert "DRAFT" not in report(lab, "--details", "campaign.toml").text
    assert "DRAFT" not in report(lab).text
    assert lab.iecbat("verify", lab.evidence).status == 0

    lab.campaign(campaign={"id": "ANOTHER"})
    refused = lab.iecbat("report", lab.evidence, "--details", "campaign.toml")
    assert refused.status == 2 and "is not the campaign DEMO-CELL" in refused.output


def test_attempts_acceptances_and_moving_air_are_stated(lab):
    lab.campaign(groups=[group("A1", "7.2.1")], simulation={"capacity_ah": 4.8})
    chambers = {name: {"still_air": False} for name in bundled("sim")["chambers"]}
    lab.station(chambers=chambers, station={"clock_ppm": 2000})
    first_ah = lab.run().value("7.2.1 A1")
    lab.iecbat("repeat", lab.evidence, "iec61960/7.2.1/A1", *WHO)
    lab.run()
    assert not report(lab).lacks("Not accepted", "accuracy-time")
    lab.iecbat("accept", lab.evidence, "iec61960/4/station", "accuracy-time", *WHO)
    assert not report(lab).lacks(
        *("FAIL", "Attempt 1 was fail", f"capacity: {first_ah:.3f} ± ", "Capacity, attempt 5"),
        *("Accepted by Test engineer", "A lead was loose", "Not declared as still air"),
        "Accepted deviations: 1. Repeated tests: 1.",
    )


def test_marginal_results_are_flagged_under_the_rule_in_force(lab):
    own_tests(
        lab,
        """
@pytest.mark.parametrize("value", [5.04, 5.3])
@clause("LAB-1", "Length", samples=["U1"], notes=["Measured with the cap on."])
async def test_it(record, value):
    record("length", value, "mm", uncertainty=0.1).at_least(5)
""",
    )
    lab.campaign(campaign={"standards": [], "decision_rule": "guard-band"})
    lab.run()
    made = report(lab)
    assert not made.lacks(
        *("Guard band (ILAC G8, w = U)", "5.04 ± 0.10 †", "not by its guard band"),
        *("uncertainty of a limit: 1.", "Measured with the cap on.", "Passed: 1 of 2."),
    )
    assert "5.30 ± 0.10 Pass" in made.text


def test_a_recorded_log_is_marked_and_its_instrument_is_asked_for(lab):
    Schedule().attempts(5.1).save(lab.folder / "a1.csv")
    log = {"sample": "A1", "file": "a1.csv", "clauses": ["7.2.1"]}
    lab.campaign(groups=[group("A1", "7.2.1")], logs=[log])
    named = ("--campaign=campaign.toml", "--clause=7.2.1", "--sample=A1", "--evidence=evidence")
    assert lab.iecbat("judge", "a1.csv", *named).status == 0
    made = report(lab)
    assert not made.lacks("Outside results", "judged from: a1.csv", "DRAFT", "logs.instrument")
    assert not made.lacks("Dates of testing missing", "logs.started")
    assert "SIMULATED" not in made.text + "".join(made.pages)


def test_users_text_stays_text_and_names_no_file(lab):
    sample = "../<b>&#[$"
    party = {"name": HOSTILE, "address": f"{HOSTILE}\nbell\a 電池 {'W' * 300}"}
    lab.campaign(
        product={"model": HOSTILE},
        report={"number": HOSTILE, "remarks": HOSTILE, "customer": party},
        groups=[{"standard": "iec61960", "samples": [sample], "clauses": ["8.2.1", "7.2.1"]}],
        simulation={"observed": {"instrument": HOSTILE}},
    )
    lab.run()
    before = set(lab.folder.rglob("*"))
    made = report(lab)
    assert not made.lacks(f"Remarks {HOSTILE}", f"serial number: {HOSTILE}", sample)
    assert "<img src=x" not in made.source and "<b>&#" not in made.source
    added = {path.name for path in set(lab.folder.rglob("*")) - before if "sqlite" not in path.name}
    assert added == {"report.html", "report.pdf", "report.json"}


def png():
    def chunk(kind, data):
        return (
            struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        )

    head = chunk(b"IHDR", struct.pack(">IIBBBBB", 1, 1, 8, 0, 0, 0, 0))
    return (
        b"\x89PNG\r\n\x1a\n" + head + chunk(b"IDAT", zlib.compress(b"\0\x80")) + chunk(b"IEND", b"")
    )


def test_a_photograph_is_shown_and_a_damaged_one_is_only_listed(lab, monkeypatch):
    files = [Attachment.of("label.png", png()), Attachment.of("torn.png", png()[:40])]
    assert [is_drawable(each.read()) for each in files] == [True, False]
    made_by = Answer.__init__
    monkeypatch.setattr(
        Answer, "__init__", lambda self, by, values, *_, **__: made_by(self, by, values, files)
    )
    lab.campaign(groups=[group("A1", "5.3")])
    lab.run()
    made = report(lab)
    assert not made.lacks("label.png, sample A1", "Attached: torn.png", files[1].sha256)
    assert made.source.count("data:image/png") == 1


def test_it_is_written_while_a_run_holds_the_journal(lab):
    lab.campaign(groups=[group("A1", "7.2.1 7.3")])
    lab.run("-k", "7.2.1")
    with Writer(lab.evidence) as writer:
        writer.append(writer.last_s, "resume", {}, Key("iec61960/7.3/A1", 1, 1))
        made = report(lab)
    assert not made.lacks("Interim test report", "Pending: 7.3 on A1")


def test_the_pdf_uses_only_its_own_embedded_fonts(lab):
    lab.campaign(groups=[group("A1", "7.2.1")], iec61960={"edition": "GOST R IEC 61960-2007"})
    lab.run()
    assert "this PC's fonts" not in report(lab).output
    pages = PdfReader(lab.evidence / "report.pdf").pages
    fonts = {f["/BaseFont"] for page in pages for f in page["/Resources"]["/Font"].values()}
    assert fonts and all(
        any(n in font for n in ("Libertinus", "NewCM", "DejaVuSansMono")) for font in fonts
    )


def test_iec_62281_has_items_a_to_k_and_attests_only_a_drop_that_was_done(lab):
    lab.campaign("transport-battery", groups=[group("K1", "P-1", "iec62281", state="as packed")])
    packaging = bundled("transport-battery")["iec62281"]["packaging"]
    lab.run()
    assert not report(lab).lacks(
        *packaging.values(),
        *("h) Construction", "e) Largest charge voltage", "k) Statement. The package was tested"),
    )
    lab.evidence = lab.folder / "other"
    groups = [group("A1", "6.1.4", "iec62281", state="first cycle, fully charged")]
    lab.campaign("transport-battery", groups=groups, iec62281={"packaging": None})
    lab.run("--iecbat-evidence=other")
    assert not report(lab).lacks("none is attested", "iec62281.packaging.manufacturer", "DRAFT")


def test_un_38_3_ends_with_its_test_summary_on_a_page_of_its_own(lab):
    groups = [group("A1", "T-1", "un38_3", state="first cycle, fully charged")]
    lab.campaign("un38_3-battery", groups=groups)
    lab.run()
    page, campaign = report(lab).pages[-1], bundled("un38_3-battery")
    details = campaign["report"]
    for text in (
        *("Test summary of 38.3.5", "does not show that the type has passed", "T-1 Altitude Pass"),
        *(*details["manufacturer"].values(), *details["laboratory"].values(), details["number"]),
        *(campaign["un38_3"]["manual_revision"], "5200 g; 756 Wh", "Head of laboratory"),
    ):
        assert squeezed(text) in page
