"""The page in Chromium, beside a run in real time on emulators in another process."""

import os
import re
import shutil

import pytest
from attended import BY, IECBAT, entries, own_tests, started, status, until
from emulated import Emulated

pytest.importorskip("waitress", reason="the extra 'web' is not installed")
webdriver = pytest.importorskip("selenium.webdriver", reason="selenium is not installed")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
DRIVER = shutil.which("chromedriver")
pytestmark = pytest.mark.skipif(
    not (CHROMIUM and DRIVER), reason="chromium or chromedriver is absent"
)

FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
--disable-component-update --disable-sync --window-size=820,1180"""
TEST = """
@clause("LAB-1", "Inspect, then discharge", samples=["U1", "U2"])
async def test_it(operator, channel, record):
    seen = await operator.ask(
        "Weigh the sample, and look for <b>leaks</b>.",
        Field("mass_g", "Mass", float, "g", 1, 500),
        Field("leaks", "It leaks", about=False),
    )
    record("leaks", seen["leaks"]).equals(False)
    await operator.go_ahead("Discharge the sample.")
    await channel.discharge(1.0)
"""


class Tablet:
    def __init__(self, driver):
        self.driver = driver

    def find(self, css):
        return until(lambda: self.driver.find_elements("css selector", css))

    def text(self):
        return self.driver.execute_script("return document.body?.innerText ?? ''")

    def wait_for(self, words):
        until(lambda: words in self.text())

    def open(self, css):
        """Follow a link on a page that may be redrawn at any moment."""
        script = "const a = document.querySelector(arguments[0]); a?.click(); return !!a"
        until(lambda: self.driver.execute_script(script, css))
        self.find("form")

    def submit(self, expect, **typed):
        for name, text in typed.items():
            self.find(f"[name={name}]")[0].send_keys(text)
        self.find(".actions button")[0].click()
        self.wait_for(expect)


@pytest.fixture
def tablet(tmp_path):
    options = webdriver.ChromeOptions()
    options.binary_location = CHROMIUM
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [*FLAGS.split(), f"--user-data-dir={tmp_path / 'profile'}"]:
        options.add_argument(flag)
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    if as_root:
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as driver:
        yield Tablet(driver)


def test_an_operator_s_day(lab, tablet):
    own_tests(lab, TEST)
    (photo := lab.folder / "cells.jpg").write_bytes(b"\xff\xd8" + bytes(2_000_000))
    log = lab.folder / "serve.log"
    with (
        Emulated(lab, {"scripted_operator": False}, watchdog=True) as station,
        started(*IECBAT, "serve", "evidence", "--port", "0", log=log) as server,
    ):
        run = station.pytest()
        printed = until(lambda: re.search(r"(http://\S+)/unlock\?token=(\S+)", log.read_text()))
        tablet.driver.get(printed[1])
        tablet.open(".call.observe:not(.gathering)")
        tablet.submit("A run is alive", token=printed[2])

        tablet.open(".call.observe")
        assert "look for <b>leaks</b>." in tablet.text()
        for box, mass in zip(tablet.find("[name$=mass_g]"), ("69.1", "68.9"), strict=True):
            box.send_keys(mass)
        tablet.submit("'It leaks' needs an answer", by=BY)
        tablet.find("button[value=no]")[0].click()
        tablet.submit("Recorded.", photos=str(photo))
        answers = [entry.body for entry in entries(lab, "answer")]
        assert [each["values"] for each in answers] == [
            {"mass_g": 69.1, "leaks": False},
            {"mass_g": 68.9, "leaks": False},
        ]
        assert [(a["by"], a["files"][0]["name"]) for a in answers] == [(BY, "cells.jpg")] * 2

        tablet.open(".call.go-ahead:not(.gathering)")
        tablet.find("[name=sure]")[0].click()
        tablet.submit("Recorded.", by=BY)
        tablet.open(".call.load:not(.gathering)")
        assert "channel ch2" in tablet.text() and not station.live()
        tablet.submit("Recorded.", by=BY)

        tablet.wait_for("-1.000 A")
        drawn = "return [...document.images].filter(each => each.naturalHeight > 300).length"
        until(lambda: tablet.driver.execute_script(drawn) == 2)
        assert tablet.driver.execute_script("return document.body.scrollWidth <= innerWidth")
        until(lambda: station.live() == [1, 2])

        tablet.open(".button.stop")
        tablet.submit("asked to stop", by=BY, reason="A smell of solvent")
        run.communicate(timeout=60)
        assert not station.live() and not status(lab).alive
        tablet.wait_for(f"Stopped by {BY}. Reason: A smell of solvent")

        server.kill()
        tablet.wait_for("No contact with the server")
