"""Commands find the campaign and the station where pytest does."""

import json
import tomllib

import pytest
from support import group

INI = "iecbat_campaign = cells.toml\niecbat_station = sim\n"
TOML = 'iecbat_campaign = "cells.toml"\niecbat_station = "sim"\n'


@pytest.fixture(autouse=True)
def two_campaigns(lab):
    lab.campaign(campaign={"id": "CELLS"}, groups=[group("A1", "7.2.1")])
    (lab.folder / "campaign.toml").rename(lab.folder / "cells.toml")
    lab.campaign(groups=[group("A1", "7.2.1 7.2.2")])
    lab.station(station={"name": "own"})
    (lab.folder / "pytest.ini").unlink()


def planned(lab, *arguments):
    plan = json.loads(lab.iecbat("plan", "--json", *arguments).output)
    return plan["campaign"], plan["station"]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("pytest.ini", f"[pytest]\n{INI}log_format = %(message)s\n"),
        ("setup.cfg", f"[tool:pytest]\n{INI}"),
        ("pyproject.toml", f"[tool.pytest.ini_options]\n{TOML}"),
        ("pytest.toml", f"[pytest]\n{TOML}"),
    ],
)
def test_pytests_configuration_serves_from_a_folder_below(lab, monkeypatch, name, text):
    lab.write(name, text)
    (lab.folder / "below").mkdir()
    lab.write("below/pyproject.toml", "[tool.ruff]\n")
    monkeypatch.chdir("below")
    assert planned(lab) == ("CELLS", "sim")
    assert planned(lab, "--station", "../station.toml") == ("CELLS", "own")


def test_options_and_the_usual_names(lab):
    assert planned(lab) == ("DEMO-CELL", "own")
    assert planned(lab, "cells.toml") == planned(lab, "--campaign=cells.toml") == ("CELLS", "own")
    assert "named twice" in lab.iecbat("check", "cells.toml", "--campaign=campaign.toml").output


@pytest.mark.parametrize("command", ["check", "plan", "release"])
def test_the_wrong_folder_is_named(lab, monkeypatch, command):
    (lab.folder / "empty").mkdir()
    monkeypatch.chdir("empty")
    ran = lab.iecbat(command)
    assert (ran.status, "empty has no" in ran.output) == (2, True)


def test_a_plan_leaves_out_what_the_station_cannot_run(lab):
    known = tomllib.loads((lab.folder / "station.toml").read_text("utf-8"))["chambers"]
    lab.station(chambers={name: {"min_c": 10} for name in known})
    ran = lab.iecbat("plan", "--json")
    plan = json.loads(ran.output)
    assert (ran.status, plan["samples"][0]["clauses"]) == (1, ["7.2.1"])
    assert [each["clause"].split()[1] for each in plan["left_out"]] == ["7.2.2"]
