"""Several standards in one campaign, one of them a third party's."""

import re

import pytest
from support import ROOT, group

from pytest_iecbat.standards.registry import standard_names


@pytest.fixture
def acme(lab, monkeypatch):
    """The example of the docs, installed as a package is."""
    page = (ROOT / "docs/adding-a-standard.md").read_text("utf-8")
    code, entry_point = re.findall(r"```(?:python|toml)\n(.*?)```", page, re.DOTALL)
    (lab.folder / "site/acme-1.0.dist-info").mkdir(parents=True)
    lab.write("site/acme_standard.py", code)
    lab.write("site/acme-1.0.dist-info/METADATA", "Name: acme\nVersion: 1.0\n")
    entry_point = entry_point.replace("project.entry-points.", "").replace('"', "")
    lab.write("site/acme-1.0.dist-info/entry_points.txt", entry_point)
    monkeypatch.syspath_prepend(lab.folder / "site")
    standard_names.cache_clear()
    yield
    standard_names.cache_clear()


def test_each_standard_has_its_samples_and_its_conclusion(lab, acme):
    lab.campaign(
        "industrial-cell",
        campaign={"standards": ["iec61960", "iec62620", "acme"]},
        product={"designation": "INP27/148/91"},
        acme={"promised": 0.95},
        groups=[group("A1", "7.2.1"), group("X1", "7.2 6.5.2", "iec62620")],
        simulation={"samples": {"X1": {"ac_resistance_ohm": 0.002}}},
    )
    selected = lab.run("--strict-markers", "-m", "acme")
    assert [name for name, v in selected.verdicts.items() if v == "pass"] == ["4.1 B1", "4.1 B2"]
    standards = lab.run().results["standards"]
    assert {name: each["conclusion"] for name, each in standards.items()} == {
        "iec61960": "incomplete",
        "iec62620": "fail",
        "acme": "pass",
    }
    assert selected.test("4.1 B1")["measurements"][0]["min"] == 38.0
