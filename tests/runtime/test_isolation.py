"""An error in a test, a plot or a derived file costs at most that test or that file."""

import shutil

import pytest
from accidents import alarms, beside_the_tests, diagnostic_log

from pytest_iecbat.evidence.inbox import Message
from pytest_iecbat.plugin.publisher import Publisher
from pytest_iecbat.report import allure
from pytest_iecbat.scheduling.client import ReservationClient
from pytest_iecbat.scheduling.scheduler import Scheduler

TESTS = """
import asyncio

@clause("LAB-1", "Slips", samples=["U1"])
async def test_slips(channel, record):
    await channel.rest(at_least=600)
    {slip}

@clause("LAB-2", "Goes on", samples=["U2"])
async def test_goes_on(channel):
    await channel.discharge(0.5)
"""
NAN, INF = 'float("nan")', 'float("inf")'


@pytest.mark.parametrize(
    ("slip", "verdict"),
    [
        (f"record.plot('p', 'x', 'y', c=([1, 2, 3], [1, {NAN}, 2]))", "pass"),
        (f"record.plot('p', 'x', 'y', c=([1, {INF}, 3], [1, 2, -{INF}]))", "pass"),
        (f"record.plot('p', 'x', 'y', c=([1], [{NAN}]), d=([], []))", "pass"),
        ("record.plot('p', 'x', 'y', c=([1, 2], [-1e308, 1e308]))", "pass"),
        ("record.plot('p', 'x', 'y', c=([1, 2, 3], [1, 2]))", "invalid"),
        ("record.note(object)", "pass"),
        ("record.note('\\ud800')", "invalid"),
        (f"record('a', 1.0).equals({NAN})", "invalid"),
        ("record('a', 1.0).equals(object)", "invalid"),
        (f"await channel.rest(at_least={NAN})", "invalid"),
        ("raise ExceptionGroup('two', [KeyError(), OSError()])", "invalid"),
    ],
)
def test_what_a_test_records_or_raises_costs_at_most_that_test(lab, own, slip, verdict):
    own(TESTS.format(slip=slip))
    for _ in range(2):
        ran = lab.run()
        assert ran.verdicts == {"LAB-1 U1": verdict, "LAB-2 U2": "pass"}, ran.output
        assert ran.status == (verdict != "pass") and len(ran.allure) == 2


def test_a_removed_results_folder_is_written_again(lab, own, monkeypatch):
    report = Publisher.report

    def report_and_remove(publisher, finding):
        report(publisher, finding)
        if finding.label.sample == "U1":
            shutil.rmtree(lab.evidence / "allure-results")

    monkeypatch.setattr(Publisher, "report", report_and_remove)
    own(TESTS.format(slip=""))
    ran = lab.run()
    assert ran.status == 0 and "allure-results was removed" in ran.output
    assert lab.iecbat("verify", lab.evidence).status == 0


@pytest.mark.parametrize("name", ["results.json", "allure-results"])
def test_a_file_that_cannot_be_written_is_a_warning(lab, own, name):
    own(TESTS.format(slip=""))
    lab.evidence.mkdir()
    path = lab.evidence / name
    path.mkdir() if name.endswith(".json") else path.touch()
    ran = lab.run()
    assert ran.status == 0 and "Warning: Could not write" in ran.output


def test_a_plot_that_cannot_be_drawn_leaves_the_verdict_in_allure(lab, own, monkeypatch):
    monkeypatch.setattr(allure, "plots", lambda *_: 1 / 0)
    own(TESTS.format(slip=""))
    ran = lab.run()
    assert ran.status == 0 and {each["status"] for each in ran.allure.values()} == {"passed"}
    assert "ZeroDivisionError" in ran.output and "Traceback" in diagnostic_log(lab)


def test_another_plugins_bug_stops_no_sample(lab, own):
    own(TESTS.format(slip=""))
    lab.write(
        "conftest.py",
        """
        def pytest_runtest_logreport(report):
            assert "U1" not in report.nodeid or report.when != "teardown"
        """,
    )
    ran = lab.run()
    assert (
        set(ran.verdicts.values()) == {"pass"} and "Could not report custom/LAB-1/U1" in ran.output
    )


def test_a_bug_in_moving_one_sample_stops_no_other(lab, own, monkeypatch):
    leave = Scheduler.leave
    monkeypatch.setattr(Scheduler, "leave", lambda p, s, k: 1 / 0 if s == "U1" else leave(p, s, k))
    own(TESTS.format(slip=""))
    assert lab.run().verdicts["LAB-2 U2"] == "pass"
    assert "Sample U1 cannot go on in this run" in alarms(lab, "warning")[0]


def test_a_message_that_makes_no_sense_is_dropped(lab, own, monkeypatch):
    async def post(engine, bench):
        body = dict.fromkeys(("test", "attempt", "deviation", "by", "reason"), "x")
        assert engine._take(Message(lab.folder / "odd.json", "accept", body))

    beside_the_tests(monkeypatch, post)
    own(TESTS.format(slip=""))
    ran = lab.run()
    assert ran.status == 0 and "odd.json cannot be understood" in ran.output


def test_a_part_that_all_tests_need_ends_the_run_with_outputs_off(lab, own, worlds, monkeypatch):
    wake = ReservationClient.wake

    def fails_later(client):
        return 1 / 0 if any(cell.driven for cell in worlds[-1].cells.values()) else wake(client)

    with monkeypatch.context() as patch:
        patch.setattr(ReservationClient, "wake", fails_later)
        own(TESTS.format(slip="").replace("(0.5)", "(0.5, measured=False)"))
        ran = lab.run()
    assert ran.status == 4 and "failed with ZeroDivisionError" in ran.output
    assert not any(cell.driven for cell in worlds[-1].cells.values())
    assert lab.run().status == 0
