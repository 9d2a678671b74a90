"""The webhook, against a receiver on loopback."""

import json
import os
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from attended import BY, INSPECTION, PYTEST, called, own_tests, prompt_queue_only, started, until

from pytest_iecbat.evidence.writer import Writer
from pytest_iecbat.plugin.webhook import Webhook

SECRET = "hook-secret-4711"
CHARGE = """
@clause("LAB-5", "Charge", samples=["U1"])
async def test_charge(channel):
    await channel.charge()
"""


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.got.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
        self.server.willing.wait()
        self.send_response(self.server.status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def receiver(monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Receiver) as server:
        server.got, server.status, server.willing = [], 204, threading.Event()
        server.willing.set()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("LAB_HOOK", f"http://127.0.0.1:{server.server_port}/{SECRET}")
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.willing.set()
        server.shutdown()


def test_tells_of_a_prompt_once_and_of_the_end(lab, receiver):
    own_tests(lab, INSPECTION)
    prompt_queue_only(lab, 'webhook = "env:LAB_HOOK"')
    with started(*PYTEST, log=lab.folder / "run.log") as run:
        until(lambda: receiver.got)
        values = ("U1:mass_g=69", "U2:mass_g=69", "leaks=no", "instrument=x")
        lab.iecbat("answer", lab.evidence, called(lab).id, *values, "--by", BY)
        assert run.wait(60) == 0
    prompt, end = receiver.got
    assert (prompt["event"], prompt["samples"]) == ("prompt", ["U1", "U2"])
    assert "Weigh the sample" in prompt["text"]
    assert end["text"] == "DEMO-CELL on desk, end: The run has ended: 2 pass."
    files = [path for path in lab.folder.rglob("*") if path.is_file()]
    assert not [path for path in files if SECRET.encode() in path.read_bytes()]


def test_tells_of_a_trip_and_that_it_is_simulated(lab, receiver):
    own_tests(lab, CHARGE)
    fault = {"instrument": "cycler", "kind": "hot", "size": 80, "after_s": 600}
    lab.station(station={"webhook": "env:LAB_HOOK"}, simulation={"faults": [fault]})
    ran = lab.run()
    assert [each["event"] for each in receiver.got] == ["trip", "end"]
    assert "(SIMULATED), trip: Sample U1 in chamber" in receiver.got[0]["text"]
    assert "trip     Sample U1" in ran.output


@pytest.mark.parametrize(
    ("status", "why"), [(500, "status 500"), (302, "status 302"), (0, "in time")]
)
def test_a_bad_receiver_neither_stalls_nor_fails_the_run(lab, receiver, status, why):
    own_tests(lab, INSPECTION)
    lab.station(station={"webhook": "env:LAB_HOOK"})
    receiver.status = status or 204
    if not status:
        receiver.willing.clear()
    ran = lab.run()
    assert ran.status == 0
    assert "not told of the end" in ran.output and why in ran.output
    assert SECRET not in ran.output


@pytest.mark.parametrize(
    ("webhook", "why"), [("env:NO_SUCH_HOOK", "NO_SUCH_HOOK is not set"), (SECRET, "give an http")]
)
def test_a_wrong_setting_is_refused_before_the_run(lab, webhook, why):
    lab.station(station={"webhook": webhook})
    ran = lab.run()
    assert ran.status == pytest.ExitCode.USAGE_ERROR
    assert why in ran.output and SECRET not in ran.output


def test_a_trip_waits_behind_no_other_notice(lab, receiver):
    receiver.willing.clear()
    with Writer(lab.evidence) as writer:
        webhook = Webhook(os.environ["LAB_HOOK"], lab.evidence, "C", "lab", simulated=False)
        writer.append(0, "stop", {"by": "Test engineer", "reason": "A test"})
        for sample in ("A1", "A2"):
            writer.append(
                0, "trip", {"sample": sample, "chamber": "c", "channel": None, "why": "hot"}
            )
    until(lambda: len(receiver.got) == 3, 5)
    receiver.willing.set()
    webhook.close(None)
    assert sorted(each["event"] for each in receiver.got) == ["stop", "trip", "trip"]


def test_every_post_names_an_output_until_it_is_confirmed_off(lab, receiver, monkeypatch):
    own_tests(lab, CHARGE)
    fault = {"instrument": "cycler", "kind": "dropped", "after_s": 600}
    lab.station(station={"webhook": "env:LAB_HOOK"}, simulation={"faults": [fault]})
    for _ in range(2):
        receiver.got.clear()
        lab.run()
        assert "danger" in [each["event"] for each in receiver.got]
        assert receiver.got[-1]["not_confirmed_off"] == ["cycler output 1"]
        assert "NOT CONFIRMED OFF" in receiver.got[-1]["text"]
    lab.station(station={"webhook": "env:LAB_HOOK"})
    lab.run()
    assert "off" in [each["event"] for each in receiver.got]
    assert receiver.got[-1]["not_confirmed_off"] == []
