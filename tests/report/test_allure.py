import csv
from xml.etree import ElementTree

import pytest
from support import group

HOSTILE = "<img src=x>/../=1+1"


def attachments(ran, result):
    folder = ran.evidence / "allure-results"
    return {each["name"]: (folder / each["source"]) for each in result["attachments"]}


def test_a_result_has_steps_at_bench_times_limits_a_plot_raw_data_and_instruments(lab):
    lab.campaign(groups=[group("A1", "7.2.2")])
    ran = lab.run()
    result = ran.allure["iec61960/7.2.2/A1"]
    assert result["titlePath"] == ["IEC 61960:2003 (SIMULATED)", "7.2.2 Discharge at -20 °C"]
    soak = next(step for step in result["steps"] if step["name"] == "Rest for 16 h to 24 h")
    assert (soak["stop"] - soak["start"]) / 3.6e6 == pytest.approx(16, abs=0.01)
    assert result["steps"][-1]["name"].endswith("Ah (required: ≥ 1.5 Ah)")
    assert "SIMULATED" in result["descriptionHtml"] and "Watlow F4T" in result["descriptionHtml"]

    files = attachments(ran, result)
    plot = "".join(
        ElementTree.parse(files["Voltage, current and temperature"]).getroot().itertext()
    )
    assert all(word in plot for word in ("Voltage", "Current", "required ambient band"))
    raw = next(path for name, path in files.items() if "Battery Data Format" in name)
    rows = list(csv.DictReader(raw.read_text().splitlines()))
    cold = [row for row in rows if row["Step Count / 1"] == "6" and float(row["Current / A"]) < 0]
    hours = (float(cold[-1]["Test Time / s"]) - float(cold[0]["Test Time / s"])) / 3600
    assert hours * 1.0 == pytest.approx(ran.value("7.2.2 A1"), rel=0.001)


def test_cycles_are_folded(lab):
    lab.campaign(groups=[group("D1", "7.5")])
    ran = lab.run()
    result = ran.allure["iec61960/7.5/D1"]
    folds = [step for step in result["steps"] if step["name"].startswith("Cycles")]
    assert len(result["steps"]) < 20 and sum(len(fold["steps"]) for fold in folds) == 400
    assert "Capacity by cycle" in attachments(ran, result)


def test_history_ids_are_distinct_and_the_same_in_another_folder(lab):
    lab.campaign(groups=[group("1 12 120 A/1 A", "5.3 8.2.1")])
    first = {name: result["historyId"] for name, result in lab.run().allure.items()}
    lab.evidence = lab.folder / "other"
    second = lab.run("--iecbat-evidence=other").allure
    assert first == {name: result["historyId"] for name, result in second.items()}
    assert len(set(first.values())) == len(first) >= 10


def test_users_text_stays_text(lab):
    lab.campaign(
        groups=[{"standard": "iec61960", "samples": [HOSTILE], "clauses": ["7.2.1", "8.2.1"]}],
        product={"model": HOSTILE},
        simulation={"observed": {"instrument": f"simulated {HOSTILE}"}},
    )
    lab.station(instruments={f"f4t-{n}": {"serial_number": HOSTILE} for n in (1, 2, 3, 4)})
    ran = lab.run()
    assert ran.status == 0
    result = next(r for name, r in ran.allure.items() if "7.2.1" in name)
    assert "&lt;img" in result["descriptionHtml"] and "<img" not in result["descriptionHtml"]
    for path in attachments(ran, result).values():
        assert path.parent.name == "allure-results" and "<img" not in path.read_text()
