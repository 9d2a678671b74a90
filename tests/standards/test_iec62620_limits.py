"""IEC 62620 through the simulator: a sample that breaks one requirement fails just that one."""

from datetime import UTC, datetime, timedelta

import pytest
from emulated import entries
from standards_support import stop_runs
from support import SHARED, group, needs_shared

from pytest_iecbat.standards.iec62620 import tables

ALL = " ".join(tables.REQUIRED)


@pytest.fixture
def lab(lab):
    lab.station(station={"max_poll_s": 3600})
    return lab


@pytest.fixture
def few_cycles(monkeypatch):
    monkeypatch.setattr(tables, "CYCLES", 4)


def campaign(lab, clauses, samples, /, **changes):
    """`clauses` gives those of each sample."""
    groups = [group(name, numbers, "iec62620") for name, numbers in clauses.items()]
    simulation = {"samples": {name: {"capacity_ah": 42.0, **t} for name, t in samples.items()}}
    lab.campaign("industrial-cell", groups=groups, simulation=simulation, **changes)


def others_than(ran, *verdicts):
    return {name: verdict for name, verdict in ran.verdicts.items() if verdict not in verdicts}


@needs_shared
def test_the_shared_example_passes_as_it_is(lab):
    ran = lab.run(f"--iecbat-campaign={SHARED / 'examples/industrial-cell.toml'}")
    found = ran.results["standards"]["iec62620"]
    assert (ran.status, found["conclusion"], others_than(ran, "pass")) == (0, "pass", {})
    assert (found["low_temperature_grade_c"], found["standby_temperature_grade_c"]) == (0, 40)
    assert ran.value("6.3.1 0.2 It A1") == pytest.approx(52.5, rel=0.01)
    # 500 cycles at 0.03 % each, and 150 days at 25 °C at 0.28 % a month.
    assert found["cycle_retention_percent"] == pytest.approx(105 * (1 - 0.15 - 0.015), abs=1)
    assert ran.value("6.3.3 B1", "pulse current") == pytest.approx(300, rel=0.01)


def test_each_limit_just_inside_and_just_outside(lab, few_cycles):
    # The test, its measurement and limit, the truth's key, and its values inside and outside.
    limits = [
        ("6.3.1 0.2 It", "capacity", 40.0, "capacity_ah", 40.2, 39.8),
        ("6.3.1 1 It", "capacity", 38.0, "high_rate_capacity", 0.917, 0.903),
        ("6.3.2 0.2 It", "capacity", 28.0, "cold_capacity", 0.662, 0.655),
        ("6.3.3", "capacity", 38.0, "capacity_ah", 38.2, 37.8),
        ("6.4", "retained capacity", 34.0, "self_discharge", 0.13, 0.137),
        ("6.4", "recovered capacity", 36.0, "capacity_ah", 36.3, 35.9),
        ("6.5.2", "a.c. resistance", 0.0015, "ac_resistance_ohm", 0.00149, 0.00151),
        ("6.5.3", "d.c. resistance", 0.003, "dc_resistance_ohm", 0.00261, 0.00266),
        ("6.6.1", "capacity", 24.0, "cycle_fade", 0.091, 0.094),
        ("6.6.2", "capacity", 34.0, "calendar_fade", 0.01, 0.0107),
    ]
    clauses, samples = {}, {}
    for number, (test, _, _, key, *values) in enumerate(limits):
        for side, value in zip(("in", "out"), values, strict=True):
            clauses[f"{side}{number}"], samples[f"{side}{number}"] = test.split()[0], {key: value}
    samples["in0"]["high_rate_capacity"] = samples["out0"]["high_rate_capacity"] = 1.0
    campaign(lab, clauses, samples)
    ran = lab.run()

    for number, (test, name, limit, *_) in enumerate(limits):
        values = [ran.value(f"{test} {side}{number}", name) for side in ("in", "out")]
        assert values == pytest.approx([limit, limit], rel=0.02), test
        reason = ran.test(f"{test} out{number}")["reason"]
        assert reason.startswith(f"{name}:") and ";" not in reason
    assert others_than(ran, "pass") == {f"{row[0]} out{n}": "fail" for n, row in enumerate(limits)}
    assert len(ran.test("6.3.1 0.2 It out0")["measurements"]) == 5 + 1
    assert len(ran.test("6.3.1 1 It out1")["measurements"]) == 1
    found = ran.results["standards"]["iec62620"]
    assert found["low_temperature_grade_c"] is found["standby_temperature_grade_c"] is None
    assert found["cycle_retention_percent"] == pytest.approx(ran.value("6.6.1 out8") / 0.4)


def test_a_weakness_fails_one_test_of_them_all(lab, few_cycles):
    samples = {
        "rate": {"high_rate_capacity": 0.89, "cold_capacity": 0.9},
        "cold": {"cold_capacity": 0.65},
        "leaky": {"self_discharge": 0.15},
        "ac": {"ac_resistance_ohm": 0.0016},
    }
    changes = {"iec62620": {"applications": ["cycle"]}, "product": {"dc_resistance_ohm": 0.004}}
    campaign(lab, dict.fromkeys(samples, ALL), samples, **changes)
    assert others_than(lab.run(), "pass", "not_applicable") == {
        "6.3.1 1 It rate": "fail",
        "6.3.2 0.2 It cold": "fail",
        "6.4 leaky": "fail",
        "6.5.2 ac": "fail",
    }


def test_each_criterion_of_the_high_rate_pulse(lab):
    samples = {
        "strong": {"weld_breaks_a": 241.0, "fuse_blows_a": 241.0},
        "sagging": {"dc_resistance_ohm": 0.0061, "capacity_ah": 44.0},
        "weld": {"weld_breaks_a": 239.0},
        "fuse": {"fuse_blows_a": 239.0},
        **{sign: {"observed": {sign: True}} for sign in ("fused", "deformed", "leaked")},
        "loose": {"fuse_blows_a": 239.0, "observed": {"leads_in_place": False}},
        "unseen": {"unanswered": ["leaked"]},
    }
    campaign(lab, dict.fromkeys(samples, "6.3.3"), samples)
    ran = lab.run()
    found = {name: ran.test(f"6.3.3 {name}") for name in samples}
    assert {n: t["reason"].split(":")[0] for n, t in found.items() if t["verdict"] == "fail"} == {
        "weld": "discontinuity of the voltage",
        "fuse": "circuit opened",
        "fused": "fusing",
        "deformed": "deformation",
        "leaked": "leakage",
    }
    verdicts = [found[name]["verdict"] for name in ("strong", "loose", "unseen")]
    assert verdicts == ["pass", "invalid", "pending"]
    assert found["sagging"]["verdict"] == "pass"
    assert 2.6 < ran.value("6.3.3 sagging", "voltage at its end") < 2.77
    assert ran.value("6.3.3 strong", "pulse time") == pytest.approx(5, abs=0.01)


def test_type_h_cell_block(lab):
    product = {
        "kind": "cell-block",
        "cells_in_parallel": 2,
        "rated_capacity_ah": 10.0,
        "dc_resistance_ohm": 0.003,
        "charge": {"current_a": 10.0, "cutoff_current_a": 0.5},
    }
    declared = {
        "rate_type": "H",
        "conditioning_cycle": True,
        "low_temperature_c": {"0.2": -21, "1.0": -20, "5.0": -10},
    }
    good = {"capacity_ah": 10.5, "dc_resistance_ohm": 0.001, "cold_capacity": 0.85}
    samples = {
        "in": {**good, "high_rate_capacity": 0.943},
        "out": {**good, "high_rate_capacity": 0.937},
    }
    clauses = {"in": "6.3.1 6.3.2 6.3.3 6.5.3", "out": "6.3.1"}
    campaign(lab, clauses, samples, product=product, iec62620=declared)
    ran = lab.run()
    assert others_than(ran, "pass") == {"6.3.1 5 It out": "fail"}
    for side in samples:
        assert ran.value(f"6.3.1 5 It {side}") == pytest.approx(9.0, rel=0.02)
    assert ran.value("6.3.3 in", "pulse current") == pytest.approx(200, rel=0.01)
    assert [ran.value("6.5.3 in", name) for name in ("I1", "I2")] == pytest.approx([10, 50], 0.01)
    found = ran.results["standards"]["iec62620"]
    assert (found["low_temperature_grade_c"], found["tested_unit"]) == (-10, "cell block")


@pytest.mark.parametrize(
    ("declared", "rate", "currents_a"),
    [
        ({"rate_type": "S", "time_base_h": 20, "fast_cycling": None}, "1/20 It", [0.4, 2.0]),
        ({"rate_type": "E"}, "0.2 It", [1.6, 8.0]),
    ],
)
def test_a_battery_by_the_default_plan(lab, few_cycles, declared, rate, currents_a):
    declared = {**declared, "low_temperature_c": -7, "part_of": "Rack 9"}
    lab.campaign("industrial-cell", product={"kind": "battery"}, iec62620=declared)
    ran = lab.run()
    exempt = {f"{number} A1": "not_applicable" for number in ("6.3.3", "6.4", "6.5.2")}
    assert others_than(ran, "pass") == exempt
    assert ran.value(f"6.3.1 {rate} A1") == pytest.approx(42.0, rel=0.02)
    assert [ran.value("6.5.3 B1", name) for name in ("I1", "I2")] == pytest.approx(currents_a, 0.01)
    found = ran.results["standards"]["iec62620"]
    assert (found["conclusion"], found["tested_unit"]) == ("pass", "part of the battery Rack 9")


@pytest.mark.parametrize(
    ("given", "verdict"), [("open-circuit", "pass"), (4.18, "pass"), (4.1, "invalid")]
)
def test_the_standby_voltage_must_keep_the_sample_full(lab, given, verdict):
    campaign(lab, {"A1": "6.6.2"}, {}, iec62620={"standby_voltage_v": given})
    ran = lab.run()
    assert ran.verdicts == {"6.6.2 A1": verdict}
    if verdict == "pass":
        assert 4.179 < ran.value("6.6.2 A1", "constant voltage") < 4.199
        assert 90 < ran.results["elapsed_s"] / 86400 < 92


@pytest.mark.parametrize(
    ("age_days", "seen", "verdict"),
    [
        (178, [{}], "pass"),
        (187, [{}], "invalid"),
        (-3, [{}], "invalid"),
        (None, [{"age_confirmed": False}, {"storage_confirmed": False}], "invalid"),
    ],
)
def test_an_old_sample_is_not_tested(lab, age_days, seen, verdict):
    made = age_days and datetime.now(UTC).date() - timedelta(age_days)
    samples = {f"A{n}": {"observed": each} for n, each in enumerate(seen)}
    campaign(lab, dict.fromkeys(samples, "7.2 6.5.2"), samples, product={"manufactured": made})
    due = {"7.2": verdict, "6.5.2": "pass" if verdict == "pass" else "pending"}
    assert lab.run("-k", "6.5.2").verdicts == {f"{t} {n}": due[t] for t in due for n in samples}


def test_a_missing_declaration_stops_only_the_tests_that_need_it(lab):
    missing = {
        "6.3.2": "iec62620.low_temperature_c",
        "6.5.2": "product.ac_resistance_ohm",
        "6.5.3": "product.dc_resistance_ohm",
        "6.6.1": "iec62620.applications",
        "6.6.2": "iec62620.applications",
    }
    changes = {"product": {}, "iec62620": {"rate_type": "E"}}
    for table, key in (each.split(".") for each in missing.values()):
        changes[table][key] = None
    campaign(lab, {f"S{number}": number for number in ("6.3.1", *missing)}, {}, **changes)
    ran = lab.run()
    found = [ran.test(name) for name in ran.verdicts]
    assert [test["verdict"] for test in found] == ["pass"] + ["invalid"] * 5
    assert [test["reason"].split()[0] for test in found[1:]] == list(missing.values())


def test_a_sample_that_goes_on_taking_charge_trips_the_bench(lab):
    declared = {"standby_temperature_c": 65}
    campaign(lab, {"A1": "6.6.2"}, {"A1": {"self_discharge": 0.9}}, iec62620=declared)
    ran = lab.run()
    assert ran.verdicts == {"6.6.2 A1": "invalid"}
    assert "may have a short" in ran.test("6.6.2 A1")["reason"]
    assert ran.results["elapsed_s"] < 3 * 86400


def test_the_guard_band_can_be_applied_to_the_benchs_results(lab):
    campaign(lab, {"A1": "6.3.1 6.3.3 6.4 6.5.3"}, {}, campaign={"decision_rule": "guard-band"})
    assert others_than(lab.run(), "pass") == {}


@pytest.mark.parametrize(("downtime_s", "verdict"), [(300, "pass"), (5 * 3600, "invalid")])
def test_standby_goes_on_after_restarts_and_makes_up_the_time(
    lab, monkeypatch, downtime_s, verdict
):
    """A long outage is a gap in the record, which a person must accept."""
    stop_runs(monkeypatch, [20, 30])
    lab.station(station={"max_poll_s": 3600}, simulation={"downtime_s": downtime_s})
    campaign(lab, {"A1": "6.6.2"}, {})
    assert [lab.run().verdicts["6.6.2 A1"] for _ in range(3)] == ["pending", "pending", verdict]
    held = max(entries(lab.evidence, "result"), key=lambda step: step["end_s"] - step["start_s"])
    watched_s = held["end_s"] - held["start_s"] - held["summary"]["unwatched_s"]
    # A short outage hides between two readings, so it shows as no gap.
    assert 0 <= watched_s - 90 * 86400 < (2 * 3900 if verdict == "pass" else 60)
