"""Whole campaigns, and what becomes of a short circuit when the run dies."""

import os
import signal
import socket
import struct
import tomllib

import pytest
import tomli_w
from emulated import PATIENCE_S, Emulated, entries, free_ports, until
from support import group, merged
from transport_lab import CELL, PRIMARY, campaign, plan, product, run

from pytest_iecbat.evidence.outcome import Outcome
from pytest_iecbat.report.findings import Finding

FRESH = product(CELL, PRIMARY)


def test_two_standards_in_one_campaign_over_sockets(lab):
    lab.station(simulation={"link": "loopback"})
    text = campaign(
        "iec62281",
        FRESH,
        groups=[group("A1 A2", "T-1 T-3 T-5", "iec62281"), group("B1", "T-4", "un38_3")],
    )
    changes = {"campaign": {"standards": ["iec62281", "un38_3"], "decision_rule": "guard-band"}}
    lab.write("campaign.toml", tomli_w.dumps(merged(tomllib.loads(text), changes)))
    ran = lab.run("-k", "not A2")

    assert ran.status == 0, ran.output
    found = [ran.verdicts[name] for name in ("T-1 A1", "T-3 A1", "T-5 A1", "T-4 B1", "T-1 A2")]
    assert found == ["pass", "pass", "pass", "pass", "pending"]
    iec, un = ran.results["standards"].values()
    assert (iec["conclusion"], un["conclusion"]) == ("incomplete", "incomplete")
    assert "Sample A1 does not go through the whole sequence up to T-5." in iec["outstanding"]
    assert un["classification"]["energy_wh"] == 18


def conclusion(found, standard="iec62281"):
    findings = [Finding(case.label, Outcome("pass"), None) for case in found.cases]
    return found.standards[standard].conclude(findings)


def test_only_the_whole_table_on_samples_of_their_own_is_a_pass():
    whole = plan("iec62281", FRESH)
    assert conclusion(whole).verdict == "pass"

    groups = [each.model_dump() for each in whole.groups]
    impact = next(each for each in groups if "T-6" in each["clauses"])
    impact["samples"] = ("A01", *impact["samples"][1:])
    reused = conclusion(plan("iec62281", FRESH, groups=groups))
    assert reused.outstanding == ("Sample A01 is in two groups; each needs samples of its own.",)

    impact["samples"] = impact["samples"][1:]
    assert "4 of the 5" in conclusion(plan("iec62281", FRESH, groups=groups)).outstanding[0]


def test_reports_say_what_the_profiles_rest_on():
    assert "not today's transport law" in plan("iec62281", CELL).standards["iec62281"].notes()[0]
    notes = plan("un38_3", CELL).standards["un38_3"].notes()
    assert "secondary sources" in notes[0]
    assert any(note.startswith("To confirm: Mass loss at exactly 1 g") for note in notes)


def test_an_observation_can_be_given_in_a_later_run(lab):
    assert run(lab, "iec62281", FRESH, {"A": ("T-5", {"unanswered": ["fire"]})}).status == 1
    ran = run(lab, "iec62281", FRESH, {"A": ("T-5", {})})
    assert ran.verdicts["T-5 A"] == "pass"
    assert sum(step["kind"] == "short" for step in entries(ran.evidence, "step")) == 1


def closed(port):
    """The first relay, read with none of the product's code."""
    with socket.create_connection(("127.0.0.1", port), PATIENCE_S) as link:
        link.sendall(struct.pack(">HHHBBHH", 1, 0, 6, 1, 1, 0, 1))
        with link.makefile("rb") as replies:
            return bool(replies.read(10)[9])


@pytest.mark.skipif(os.name == "nt", reason="it sends POSIX signals")
@pytest.mark.parametrize("way", ["SIGKILL", "SIGTERM"])
def test_the_relay_opens_when_the_run_dies_and_is_not_closed_again(lab, way):
    lab.write("campaign.toml", campaign("iec62281", FRESH, groups=[group("A", "T-5", "iec62281")]))
    station = Emulated(lab, {"speed": 1500}, channels=1, poll_s=30, max_poll_s=3000)
    (port,) = free_ports(1)
    changes = {
        "instruments": {"relays": {"driver": "modbus-relay", "address": f"tcp://127.0.0.1:{port}"}},
        "chambers": {"chamber1": {"fit_for": ["abuse"]}},
        "channels": {"ch": {"attached": {"short": {"instrument": "relays"}}}},
    }
    written = tomllib.loads((lab.folder / "station.toml").read_text("utf-8"))
    lab.write("station.toml", tomli_w.dumps(merged(written, changes)))
    with station:
        first = station.pytest()
        until(lambda: first.poll() is not None or closed(port))
        assert first.poll() is None, first.stdout.read()
        first.send_signal(getattr(signal, way))
        until(lambda: not closed(port))
        first.communicate(timeout=PATIENCE_S)

        output = station.pytest().communicate(timeout=PATIENCE_S)[0]
        assert "the run was stopped" in output
        assert not closed(port)
    assert entries(lab.evidence, "outcome")[-1]["verdict"] == "invalid"
