"""`iecbat plan` and `iecbat release`."""

import json
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pytest
from scarce import journaled, small
from support import group

from pytest_iecbat import days
from pytest_iecbat.config.station import load_station
from pytest_iecbat.scheduling.store import CONTENTS, open_store

BY = ("--by", "Test engineer")


def test_the_plan_is_within_a_tenth_of_the_simulated_run(lab):
    lab.write("station.toml", small(1))
    lab.campaign(groups=[group("A1 A2", "7.2.1 7.2.2"), group("B1", "7.2.3")])
    plan = json.loads(lab.iecbat("plan", "--json").output)
    assert not lab.evidence.exists()
    assert plan["duration_s"] == pytest.approx(lab.run().results["elapsed_s"], rel=0.1)
    assert "days for a channel in chamber1" in plan["bottleneck"]
    assert [call["what"] for call in plan["operator"]] == ["load", "unload"] * 3
    assert {bar["label"] for bar in plan["chambers"]} == {"20 °C", "-20 °C"}


def test_a_real_station_is_planned_with_no_connection(lab, monkeypatch):
    monkeypatch.setattr("socket.create_connection", None)
    unreachable = {name: {"address": f"tcp://{name}.invalid:502"} for name in ("cycler", "f4t-1")}
    lab.write("station.toml", small(simulation=None, instruments=unreachable))
    lab.campaign(campaign={"id": "<b>&"}, groups=[group("B1", "5.3 7.3")])
    ran = lab.iecbat("plan", "--svg", "plan.svg")
    assert "B1 (cell): iec61960 5.3, 7.3" in ran.output and "5.3 Marking × 1" in ran.output
    assert "after 28." in ran.output and "More equipment would not help" in ran.output
    words = list(ElementTree.parse("plan.svg").getroot().itertext())
    assert "Plan of <b>& on station small" in words and "B1 7.3" in words


def test_a_campaign_that_needs_no_position_has_a_plan(lab):
    lab.campaign(groups=[group("A1", "5.3")])
    assert "no test takes time" in lab.iecbat("plan", "--svg", "plan.svg").output


def test_a_chamber_too_slow_for_thermal_cycling_is_refused(lab):
    """From 75 °C to -40 °C in 30 min is 3.83 °C a minute."""
    lab.campaign("transport-battery")
    for ramp, status in ((3.9, 0), (3.8, 1)):
        lab.station(chambers={f"bunker{n}": {"ramp_c_per_min": ramp} for n in (1, 2, 3)})
        ran = lab.iecbat("plan")
        assert ran.status == status
    assert "T-2" in ran.output and "Use a faster chamber" in ran.output


def test_a_vacuum_chamber_is_not_opened_while_it_is_pumped_down(lab):
    lab.campaign("transport-battery")
    plan = json.loads(lab.iecbat("plan", "--json").output)
    bars = [bar for bar in plan["channels"] if bar["row"] == "vacuum shelf"]
    pumped = {(bar["end_s"] - days(0.25) + 1, bar["end_s"] - 1) for bar in bars}
    handled = [bar[edge] for bar in bars for edge in ("start_s", "end_s")]
    assert len(bars) == 16
    assert not [at_s for at_s in handled for since, until in pumped if since < at_s < until]


def test_a_tripped_position_stays_quarantined_until_a_named_person_releases_it(lab):
    fault = {"instrument": "cycler", "kind": "open_thermocouple", "after_s": 600, "for_s": 7200}
    lab.write("station.toml", small(1, simulation={"faults": [fault]}))
    lab.campaign(groups=[group("A1 A2", "7.2.3")])
    for _ in range(2):
        ran = lab.run()
        assert ran.verdicts == {"7.2.3 A1": "invalid", "7.2.3 A2": "pending"}
        assert "ch is quarantined" in ran.output
    release = ("release", "--evidence", "evidence")
    assert "quarantined" in lab.iecbat(*release).output
    assert "--by NAME" in lab.iecbat(*release, "ch", "--by", " ").output
    assert "Nothing to release" in lab.iecbat(*release, "--campaign", "DEMO-CELL", *BY).output
    assert lab.iecbat(*release, "ch", *BY, "--reason", "Sensor refixed").status == 0
    assert [each.body["by"] for each in journaled(lab.evidence, "release")] == ["Test engineer"]
    lab.write("station.toml", small(1))
    assert lab.run().verdicts["7.2.3 A2"] == "pass"


@pytest.mark.parametrize(
    ("silent_s", "ended", "force", "said"),
    [
        (0, False, True, "is running"),
        (90, False, False, "may only be cut off"),
        (90, False, True, "Released chamber1, channel ch1"),
        (0, True, False, "Released chamber1, channel ch1"),
    ],
)
def test_a_run_on_another_pc_is_not_released_by_accident(lab, silent_s, ended, force, said):
    kept = CONTENTS.validate_json((Path(__file__).parent / "reservations-1.json").read_bytes())

    def fill(contents, _):
        seen = {"seen_s": time.time() - silent_s, "ended": ended}
        contents.reservations, contents.runs = (
            kept.reservations,
            {o: replace(r, **seen) for o, r in kept.runs.items()},
        )

    lab.write("station.toml", small(simulation=None))
    with closing(open_store(load_station("station.toml"))) as store:
        store.update(fill)
    assert "is not quarantined" in lab.iecbat("release", "ch1", *BY).output
    assert said in lab.iecbat("release", "--campaign", "EX-1", *BY, *["--force"] * force).output
    assert ("B1" in lab.iecbat("release").output) != said.startswith("Released")
