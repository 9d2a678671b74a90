"""The HTML report in Chromium."""

import os
import shutil

import pytest
from reported import HOSTILE, report
from support import group

webdriver = pytest.importorskip("selenium.webdriver", reason="selenium is not installed")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
DRIVER = shutil.which("chromedriver")
FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
--disable-component-update --disable-sync --window-size=1300,800"""
IN_VIEW = """const box = arguments[0].getBoundingClientRect();
return box.height > 0 && box.top >= 0 && box.bottom <= innerHeight"""


@pytest.fixture
def browser(tmp_path):
    if not (CHROMIUM and DRIVER):
        pytest.skip("chromium or chromedriver is absent")
    options = webdriver.ChromeOptions()
    options.binary_location = CHROMIUM
    flags = [*FLAGS.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    for flag in [*flags, "--host-resolver-rules=MAP * ~NOTFOUND"]:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as driver:
        yield driver


def test_a_reader_goes_from_the_conclusion_to_a_failing_sample_s_plots(lab, browser):
    lab.campaign(
        product={"model": HOSTILE},
        groups=[group("A1 <i>&", "7.2.1 7.2.2")],
        simulation={"samples": {"<i>&": {"cold_capacity": 0.25}}},
    )
    lab.run()
    report(lab)
    alone = shutil.copy(lab.evidence / "report.html", lab.folder / "alone.html")
    browser.get(alone.as_uri())
    run = browser.execute_script

    def find(selector):
        return browser.find_elements("css selector", selector)

    assert run(IN_VIEW, find(".box.fail strong")[0])
    assert "Not met: 7.2.2 on <i>&" in find(".box.fail")[0].text
    assert HOSTILE in find(".facts")[0].text and browser.title.startswith("SIMULATED")
    assert not find("script, main i, img:not([src^='data:'])")
    assert run("return performance.getEntriesByType('resource').length") == 0
    assert run("return [...document.links].every(a => document.querySelector(a.hash))")

    browser.find_element("link text", "7.2.2").click()
    assert run(IN_VIEW, find("h3:target")[0]) and run(IN_VIEW, find(".marks")[0])
    assert [cell.text[:3] for cell in find("td .missed")] == ["1.3"]

    fold = find("details")[-1]
    picture = fold.find_element("tag name", "img")
    assert not run("return arguments[0].checkVisibility()", picture)
    fold.find_element("tag name", "summary").click()
    assert run("return arguments[0].checkVisibility()", picture)
    assert run("return [...document.images].every(image => image.naturalWidth > 0)")

    browser.set_window_size(420, 800)
    assert run("return document.documentElement.scrollWidth <= innerWidth")
