"""What the manual shows, runs."""

import json
import re
import shlex
import tomllib

import pytest
from support import ROOT, group

from pytest_iecbat.cli.schema import Kind, schema

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]


def test_the_laboratorys_own_test(lab):
    source = (DOCS / "examples" / "test_laboratory.py").read_text("utf-8")
    assert source in (DOCS / "writing-a-test.md").read_text("utf-8")
    lab.write("test_laboratory.py", source)
    ran = lab.run("test_laboratory.py")
    assert (ran.status, ran.verdicts["LAB-1 U1"], ran.verdicts["LAB-1 U2"]) == (0, "pass", "pass")


def test_the_readme_shows_a_clause_as_it_ships():
    (shown,) = blocks("../README.md", "python")
    assert shown in (ROOT / "pytest_iecbat/standards/iec61960/clauses.py").read_text("utf-8")


def test_the_service_and_the_pipeline(lab):
    lab.campaign(groups=[group("A1", "7.2.1")])
    for name in ("iecbat@.service", "github-actions.yml"):
        text = (DOCS / "examples" / name).read_text("utf-8").replace("$RUNNER_TEMP/", "")
        arguments = re.search(r"bin/pytest((?:\s+--\S+)+)", text)[1]
        assert lab.run(*shlex.split(arguments)).status == 0
    assert list((lab.folder / "allure-results").glob("*-result.json"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_and_their_options_exist(lab, page):
    shown = re.findall(r"(?:^|`)iecbat (\w+)([^`\n#|]*)", page.read_text("utf-8"), re.MULTILINE)
    for command, rest in dict.fromkeys(shown):
        described = lab.iecbat(command, "--help")
        assert described.status == 0, command
        for option in re.findall(r"(?<= )--[\w-]+", rest):
            assert option in described.output, f"{command} {option}"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def test_the_station_and_the_group_of_the_reference(lab):
    lab.write("station.toml", blocks("station.md", "toml")[0] + "[simulation]\n")
    lab.write(
        "station.toml",
        (lab.folder / "station.toml").read_text().replace("\n", "\nmax_poll_s = 900\n", 1),
    )
    lab.campaign(**tomllib.loads(blocks("campaign.md", "toml")[0]))
    ran = lab.run()
    assert (ran.verdicts["7.2.2 SN-0041"], ran.verdicts["7.2.2 SN-0042"]) == ("pass", "pass")


@pytest.mark.parametrize("kind", Kind)
def test_every_key_is_in_the_manual(kind):
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    whole = json.loads(schema(kind))
    keys = {
        key for table in (whole, *whole["$defs"].values()) for key in table.get("properties", ())
    }
    assert {key for key in keys if not re.search(rf"\b{key}\b", manual)} == set()
