"""Table 3 and 7.6 through the simulator: one sample just inside each limit, one just outside."""

import tomllib

import pytest
import tomli_w
from standards_support import stop_runs
from support import SHARED, bundled, group, needs_shared

from pytest_iecbat.standards.iec61960 import tables

SOUND = {"self_discharge": 0.0, "calendar_fade": 0.0, "cycle_fade": 0.0}
TRUE = 1.04
"""The capacity of a sample with another weakness, as a share of the rating."""

# clause, measurement, the limit of Table 3 for a cell and a battery, and the truth that gives a share
CAPACITIES = [
    # Warming itself in the cold, it gives 4 % more than its truth for -20 °C.
    ("7.2.2", "capacity", 0.30, 0.30, lambda share: {"cold_capacity": share / TRUE / 1.046}),
    ("7.2.3", "capacity", 0.70, 0.60, lambda share: {"high_rate_capacity": share / TRUE}),
    ("7.3", "retained capacity", 0.70, 0.60, lambda share: {"self_discharge": 1 - share / TRUE}),
    ("7.3", "recovered capacity", 0.85, 0.85, lambda share: {"calendar_fade": 1 - share / TRUE}),
    # 90 days at 40 °C age a simulated sample as 4 × 90/28 months at 20 °C do.
    ("7.4", "capacity", 0.5, 0.5, lambda share: {"calendar_fade": (1 - share / TRUE) * 28 / 360}),
]
PRODUCTS = [("portable-cell", 5.0), ("portable-battery", 2.5)]


@pytest.fixture
def lab(lab):
    lab.station(station={"max_poll_s": 3600})
    return lab


def missed(test):
    return [
        each["name"]
        for each in test["measurements"]
        if (each["min"] is not None and each["value"] < each["min"])
        or (each["max"] is not None and each["value"] > each["max"])
    ]


@pytest.mark.parametrize(("base", "rated_ah"), PRODUCTS)
def test_each_capacity_of_table_3(lab, base, rated_ah):
    samples, groups, expected = {}, [], []
    for side, margin in (("in", 1.003), ("out", 0.997)):
        samples[side] = {**SOUND, "capacity_ah": margin * rated_ah}
        groups.append(group(side, "7.2.1"))
        expected.append((f"7.2.1 {side}", "capacity", 1.0))
    for number, (clause, name, of_cell, of_battery, truth) in enumerate(CAPACITIES):
        share = of_cell if base == "portable-cell" else of_battery
        for side, margin in ((f"{number}in", 1.015), (f"{number}out", 0.995)):
            samples[side] = {**SOUND, "capacity_ah": TRUE * rated_ah, **truth(margin * share)}
            groups.append(group(side, clause))
            expected.append((f"{clause} {side}", name, share))
    lab.campaign(base, groups=groups, simulation={"samples": samples})
    ran = lab.run()

    for test, name, share in expected:
        found, inside = ran.test(test), test.endswith("in")
        assert ran.value(test, name) == pytest.approx(share * rated_ah, rel=0.025), test
        limit = next(each["min"] for each in found["measurements"] if each["name"] == name)
        assert limit == pytest.approx(share * rated_ah), test
        assert (found["verdict"], missed(found)) == (("pass", []) if inside else ("fail", [name]))
    for test in ("7.2.1 out", "7.4 4out"):
        names = [each["name"] for each in ran.test(test)["measurements"]]
        assert names == [*(f"capacity, attempt {n}" for n in range(1, 6)), "capacity"]
    assert [each["name"] for each in ran.test("7.2.1 in")["measurements"]] == ["capacity"]
    assert ran.results["standards"]["iec61960"]["conclusion"] == "fail"
    assert ran.status == 1


@pytest.mark.parametrize(("base", "rated_ah", "cycles"), [(*PRODUCTS[0], 400), (*PRODUCTS[1], 300)])
def test_cycles_of_table_3(lab, base, rated_ah, cycles):
    def lasting(count):
        return {**SOUND, "capacity_ah": TRUE * rated_ah, "cycle_fade": (1 - 0.6 / TRUE) / count}

    samples = {"in": lasting(1.0 * cycles), "out": lasting(0.975 * cycles)}
    lab.campaign(base, groups=[group("in out", "7.5")], simulation={"samples": samples})
    ran = lab.run()
    assert ran.verdicts == {"7.5 in": "pass", "7.5 out": "fail"}
    assert ran.value("7.5 in", "cycles") == cycles
    assert 0.6 * rated_ah <= ran.value("7.5 in", "lowest capacity") < 0.61 * rated_ah
    assert 0.98 * cycles <= ran.value("7.5 out", "cycles") < cycles


def test_cycling_to_the_end_of_life_counts_the_cycles_before_the_first_below(lab, monkeypatch):
    monkeypatch.setitem(tables.MINIMUM, "cell", tables.Minimum(1, 0.3, 0.7, 0.7, 0.85, 0.5, 5))
    # Cycle n gives about 5.2 × (1 - fade × (n - 0.2)) Ah, and 3 Ah is the floor.
    fades = {"four": 0.098, "five": 0.08, "ten": 0.041}
    lab.campaign(
        iec61960={"cycle_to_end_of_life": True},
        groups=[group(" ".join(fades), "7.5")],
        simulation={"samples": {name: {"cycle_fade": fade} for name, fade in fades.items()}},
    )
    ran = lab.run()
    assert [ran.value(f"7.5 {name}", "cycles") for name in fades] == [4, 5, 10]
    assert list(ran.verdicts.values()) == ["fail", "pass", "pass"]


def test_resistances_of_7_6(lab):
    samples = {
        side: {
            "ac_resistance_ohm": 0.06 * margin,
            "dc_resistance_ohm": 0.1 * (margin - 0.01),
            "high_rate_capacity": 1.0,
        }
        for side, margin in (("in", 0.995), ("out", 1.01))
    }
    lab.campaign(
        "portable-battery", groups=[group("in out", "7.6.1 7.6.2")], simulation={"samples": samples}
    )
    ran = lab.run()
    assert ran.verdicts == {
        "7.6.1 in": "pass",
        "7.6.1 out": "fail",
        "7.6.2 in": "pass",
        "7.6.2 out": "fail",
    }
    for test in ("7.6.2 in", "7.6.2 out"):
        assert ran.value(test, "d.c. resistance") == pytest.approx(0.1, rel=0.015)
        pulses = [ran.value(test, name) for name in ("I1", "time at I1", "I2", "time at I2")]
        assert pulses == pytest.approx([0.5, 10, 2.5, 1], rel=0.01)
        assert "±0.1 s" in ran.test(test)["deviations"][0]["text"]


def test_electrostatic_discharge(lab):
    seen = {
        "sound": {},
        "dead": {"operates": False},
        "unprotected": {"protection_works": False},
        "spared": {"air_kv": 7.9},
        "overdone": {"contact_kv": 4.21, "operates": False},
        "on_the_bound": {"contact_kv": 4.2, "operates": False},
        "few": {"discharges": 9},
    }
    samples = {name: {"observed": each} for name, each in seen.items()}
    lab.campaign(
        "portable-battery", groups=[group(" ".join(seen), "7.7")], simulation={"samples": samples}
    )
    due = ["pass", "fail", "fail", "invalid", "invalid", "fail", "invalid"]
    assert lab.run().verdicts == {f"7.7 {n}": v for n, v in zip(seen, due, strict=True)}


@pytest.mark.parametrize(
    "example",
    [
        pytest.param(lambda: bundled("portable-battery"), id="battery"),
        pytest.param(
            lambda: tomllib.loads((SHARED / "examples/portable-cell.toml").read_text("utf-8")),
            id="cell",
            marks=needs_shared,
        ),
    ],
)
def test_the_example_passes_and_measures_the_truth(lab, example):
    """On three samples, and without 7.5, which the tests above run in full."""
    campaign = example()
    groups = [
        group("A1", "5.1 5.3 8.2.1 7.2.1 7.2.2 7.2.3"),
        group("B1", "7.2.1 7.3 7.6.1 7.6.2 7.7"),
        group("C1", "7.2.1 7.4"),
    ]
    lab.write("campaign.toml", tomli_w.dumps({**campaign, "groups": groups}))
    ran = lab.run()
    exempt = 3 if campaign["product"]["kind"] == "cell" else 0
    assert sorted(ran.verdicts.values()) == ["not_applicable"] * exempt + ["pass"] * (13 - exempt)
    for sample in ("A1", "B1", "C1"):
        truth_ah = campaign["simulation"]["capacity_ah"]
        assert ran.value(f"7.2.1 {sample}") == pytest.approx(truth_ah, rel=0.01)
    assert (ran.status, ran.results["standards"]["iec61960"]["conclusion"]) == (0, "incomplete")


def test_a_campaign_stopped_after_a_month_is_conditional(lab, monkeypatch):
    monkeypatch.setitem(tables.SAMPLES, "battery", 1)
    stop_runs(monkeypatch, [31])
    lab.campaign("portable-battery")
    ran = lab.run()
    unfinished = {name: verdict for name, verdict in ran.verdicts.items() if verdict != "pass"}
    assert unfinished == {"7.4 C1": "pending", "7.5 D1": "pending"}
    assert ran.results["standards"]["iec61960"]["conclusion"] == "conditional"
    assert ran.status != 0
