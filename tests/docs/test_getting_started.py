"""The commands of getting-started.md, as written there and in its order."""

import re
import shlex
import signal
import sys
from contextlib import ExitStack
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest
from attended import BY, IECBAT, PYTEST, called, entries, started, status
from emulated import free_ports, until
from support import ROOT

PAGE = (ROOT / "docs" / "getting-started.md").read_text("utf-8")
_, *BLOCKS = re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL)
"""The first installs the package."""


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_the_first_afternoon(lab, monkeypatch):
    """The run on the emulators is stopped in its first discharge, and resumed for a moment."""
    for name in ("pytest.ini", "campaign.toml", "station.toml"):
        (lab.folder / name).unlink()
    lab.evidence = lab.folder / "practice" / "evidence" / "DEMO-CELL-practice"
    said = {}
    with ExitStack() as stack:

        def start(name, *command):
            log = lab.folder / f"{name}.log"
            return stack.enter_context(started(*command, log=log)), log

        for line in "".join(BLOCKS).splitlines():
            match words := shlex.split(line, comments=True):
                case ["cd", folder]:
                    monkeypatch.chdir(folder)
                case ["iecbat", "simulate"]:
                    use_free_ports(Path("station.toml"))
                    wait_for("Ready", start("simulate", *IECBAT, *words[1:])[1])
                case ["iecbat", "serve", *_]:
                    _, log = start("serve", *IECBAT, *words[1:], "--port=0")
                    with build_opener(ProxyHandler({})).open(
                        wait_for(r"http://[^/]+/", log)
                    ) as page:
                        assert "DEMO-CELL" in page.read().decode()
                case ["pytest", "-k", _]:
                    stop_and_resume(lab, lambda words=words: start("run", *PYTEST, *words[1:])[0])
                case [program, *arguments]:
                    ran = {"pytest": lab.run, "iecbat": lab.iecbat}[program](*arguments)
                    assert ran.status == ("exits 1" in line), ran.output
                    said[arguments[0]] = ran.output
    assert "35 passed" in said["--iecbat-station=sim"]
    assert "switch-off are proved" in said["check"]
    assert re.search(r"Left out.*\n.*7\.2\.2.*not -20", said["plan"])
    assert re.search(r"A1 .*room desk", said["status"])
    assert "Verified" in said["verify"]


def use_free_ports(path):
    ports = iter(free_ports(3))
    path.write_text(re.sub(r"1555\d", lambda _: str(next(ports)), path.read_text("utf-8")), "utf-8")


def wait_for(pattern, log):
    return until(lambda: re.search(pattern, log.read_text("utf-8")))[0]


def stop_and_resume(lab, start):
    def discharging():
        now = status(lab)
        return now.alive and (reading := now.samples[0].reading) and reading["current_a"] < -0.99

    run = start()
    assert lab.iecbat("answer", lab.evidence, called(lab, "load").id, "--by", BY).status == 0
    until(discharging)
    run.send_signal(signal.SIGINT)
    assert run.wait(60) == 2
    assert "0.0000 A, off" in lab.iecbat("check").output

    run = start()
    until(lambda: entries(lab, "resume") and discharging())
    run.send_signal(signal.SIGINT)
    assert run.wait(60) == 2
    assert len(entries(lab, "prompt")) == 1
