"""What the bench does to a sample, and what it does when that goes wrong."""

import math
import shutil

import pytest
from emulated import entries
from support import bundled
from transport_lab import BATTERY, CELL, PRIMARY, missed, product, run

from pytest_iecbat.simulation.emulators.modbus_relay import RelayEmulator

FRESH = product(CELL, PRIMARY)
BUNKERS = ("bunker1", "bunker2", "bunker3")


def steps(ran, test, kind):
    """The request and result of each step of a kind."""
    results = {(e["test"], e["step"]): e for e in entries(ran.evidence, "result")}
    return [
        (e["request"], results[e["test"], e["step"]])
        for e in entries(ran.evidence, "step")
        if e["kind"] == kind and f"/{test}/" in e["test"]
    ]


def hours(result):
    return (result["end_s"] - result["start_s"]) / 3600


def fault(lab, instrument, kind, **more):
    lab.station(simulation={"faults": [{"instrument": instrument, "kind": kind, **more}]})


@pytest.fixture
def switched(monkeypatch):
    """The states that the emulated relay took, each change once."""
    states, connect = [], RelayEmulator._connect

    def note(self, address, ohm):
        if states[-1:] != [closed := ohm is not None] and (states or closed):
            states.append(closed)
        connect(self, address, ohm)

    monkeypatch.setattr(RelayEmulator, "_connect", note)
    return states


@pytest.mark.parametrize(
    ("standard", "of", "hot_c", "exposure_h"),
    [("iec62281", FRESH, 75, 6), ("un38_3", product(FRESH, mass_g=501.0), 72, 12)],
)
def test_thermal_cycling_passes_the_product_s_limit(lab, standard, of, hot_c, exposure_h):
    ran = run(lab, standard, of, {"A": ("T-2", {})})
    assert ran.verdicts["T-2 A"] == "pass"
    soaks = [(r["summary"]["ambient_c"]["high"], hours(r)) for _, r in steps(ran, "T-2", "rest")]
    due = [(hot_c, exposure_h), (-40, exposure_h)] * 10 + [(20, 24)]
    assert [(round(c), round(h, 2)) for c, h in soaks[:-1]] == due[:-1]
    assert soaks[-1][1] >= 24


@pytest.mark.parametrize(
    ("change", "test", "message"),
    [({"fit_for": []}, "T-5", "abuse"), ({"ramp_c_per_min": 3.8}, "T-2", "faster chamber")],
)
def test_an_unfit_station_is_refused_before_anything_runs(lab, change, test, message):
    lab.station(chambers=dict.fromkeys(BUNKERS, change))
    ran = run(lab, "iec62281", FRESH, {"A": (test, {})})
    assert ran.status == pytest.ExitCode.USAGE_ERROR
    assert message in ran.output


def test_nothing_is_abused_without_a_go_ahead(lab, switched):
    samples = {
        "A": ("T-5", {"unanswered": ["may_begin"]}),
        "B": ("T-8", {"observed": {"may_begin": False}}),
        "C": ("T-5", {"observed": {"circuit_ohm": 0.1}}),
    }
    ran = run(lab, "iec62281", FRESH, samples)
    assert [ran.verdicts[n] for n in ("T-5 A", "T-8 B", "T-5 C")] == [
        "pending",
        "invalid",
        "invalid",
    ]
    assert not switched
    assert not steps(ran, "T-8", "forced")


@pytest.mark.parametrize(
    ("standard", "case_c", "soaks_h"), [("iec62281", 55, [6]), ("un38_3", 57, [6, 6])]
)
def test_the_short_is_held_an_hour_after_the_case_has_cooled(
    lab, switched, standard, case_c, soaks_h
):
    ran = run(lab, standard, FRESH, {"A": ("T-5", {})})
    assert ran.verdicts["T-5 A"] == "pass"
    assert ran.value("T-5 A", "case temperature at the start") == pytest.approx(case_c, abs=2)
    assert ran.value("T-5 A", "case temperature") > 80
    ((_, short),) = steps(ran, "T-5", "short")
    assert short["values"]["on_s"] > 3600 + 1200
    assert 60 <= short["values"]["held_min"] < 61
    assert [round(hours(result), 2) for _, result in steps(ran, "T-5", "rest")] == soaks_h
    assert switched == [True, False]


@pytest.mark.parametrize(
    ("test", "stress", "heats_to_c", "names"),
    [
        ("T-5", "short", 171.0, ["case temperature"]),
        ("T-5", "short", 600.0, ["case temperature", "fire"]),
        ("T-2", "heat", 600.0, ["case temperature", "fire"]),
        ("T-6", "impact", 171.0, ["case temperature"]),
        ("T-7", "overcharge", 600.0, ["case temperature", "fire"]),
        ("T-8", "reversal", 171.0, ["case temperature"]),
    ],
)
def test_heat_or_fire_is_a_failure_with_the_power_removed(
    lab, switched, test, stress, heats_to_c, names
):
    samples = {"A": (test, {"damage": {stress: {"heats_to_c": heats_to_c}}})}
    ran = run(lab, "iec62281", BATTERY if test == "T-7" else FRESH, samples)
    assert ran.verdicts[f"{test} A"] == "fail"
    assert missed(ran.test(f"{test} A")) == names
    assert switched == ([True, False] if test == "T-5" else [])
    assert len(entries(ran.evidence, "trip")) == (test != "T-6")
    assert all(hours(result) < 0.1 for _, result in steps(ran, test, "forced"))
    assert lab.run("--iecbat-replay").verdicts == ran.verdicts


@pytest.mark.parametrize(
    ("test", "instrument", "kind", "more", "reason"),
    [
        ("T-1", "gauge", "leak", {"size": 1.61, "after_s": 7200}, "rose to 11.61 kPa"),
        ("T-1", "gauge", "alarm", {"after_s": 7200}, "gives no reading"),
        ("T-1", "balance", "stuck", {}, "does not settle"),
        ("T-5", "relays", "stuck", {}, "stays open"),
        ("T-5", "relays", "reboot", {"after_s": 6000}, "opened by itself"),
        ("T-5", "relays", "dropped", {"after_s": 6000, "for_s": 1800}, "did not answer"),
        ("T-5", "cycler", "dropped", {"after_s": 6000, "for_s": 300}, "did not answer"),
        ("T-5", "cycler", "open_thermocouple", {"after_s": 6000}, "tripped"),
        ("T-8", "cycler", "current_error", {"size": -0.011, "number": 97}, "not what the test"),
    ],
)
def test_a_fault_of_the_bench_is_invalid(lab, switched, test, instrument, kind, more, reason):
    fault(lab, instrument, kind, **more)
    ran = run(lab, "iec62281", FRESH, {"A": (test, {"observed": {"rupture": True}})})
    found = ran.test(f"{test} A")
    assert found["verdict"] == "invalid"
    assert reason in found["reason"]
    assert switched[-1:] != [True]


def test_a_relay_that_does_not_open_is_called_out(lab):
    fault(lab, "relays", "welded")
    ran = run(lab, "iec62281", FRESH, {"A": ("T-5", {})})
    assert ran.status != 0
    assert "NOT CONFIRMED OFF" in ran.output


def test_the_vacuum_may_reach_its_limit_and_lasts_for_the_last_sample(lab):
    fault(lab, "gauge", "leak", size=1.6, after_s=7200)
    ran = run(lab, "iec62281", CELL, {"A": ("T-1", {}), "B": ("T-1", {"capacity_ah": 6.0})})
    for name in ("T-1 A", "T-1 B"):
        assert ran.verdicts[name] == "pass"
        assert ran.value(name, "highest pressure") == pytest.approx(11.6)
        assert ran.value(name, "time at low pressure") >= 6


@pytest.mark.parametrize("protected", [True, False])
def test_overcharge(lab, protected):
    ran = run(
        lab, "iec62281", product(BATTERY, electronic_protection=protected), {"A": ("T-7", {})}
    )
    assert ran.verdicts["T-7 A"] == "pass"
    ((_, forced),) = steps(ran, "T-7", "forced")
    assert ran.value("T-7 A", "initial current") == pytest.approx(6)
    assert 22 <= forced["summary"]["end_voltage_v"] < 22.5
    assert 24 <= hours(forced) < 24.01
    assert [round(hours(result)) for _, result in steps(ran, "T-7", "rest")] == [7 * 24]


def test_a_primary_cell_is_discharged_and_reversed_and_never_charged(lab):
    ran = run(lab, "iec62281", FRESH, {"A": ("T-7 T-8", {})})
    assert (ran.verdicts["T-7 A"], ran.verdicts["T-8 A"]) == ("not_applicable", "pass")
    assert not [e for e in entries(ran.evidence, "step") if e["basis"]["current_a"] > 0]
    ((_, forced),) = steps(ran, "T-8", "forced")
    assert ran.value("T-8 A", "time switched on") == pytest.approx(30, rel=0.001)
    assert forced["summary"]["capacity_ah"] == pytest.approx(5, rel=0.001)
    assert forced["summary"]["end_voltage_v"] < 0


@pytest.mark.parametrize(
    ("standard", "state", "cycles", "last_v"),
    [
        ("iec62281", "after 50 cycles, fully discharged", 50, 2.75),
        ("un38_3", "after 25 cycles, half charged", 25, 3.8),
    ],
)
def test_samples_are_cycled_to_their_state(lab, standard, state, cycles, last_v):
    ran = run(lab, standard, CELL, {"A": ("T-6", {})}, state=state)
    assert ran.verdicts["T-6 A"] == "pass"
    discharges = [r for _, r in steps(ran, "6.1.4" if cycles == 50 else "38.3.3", "discharge")]
    assert len(discharges) == cycles + ("half" in state)
    assert discharges[-1]["summary"]["end_voltage_v"] == pytest.approx(last_v, abs=0.05)
    if "half" in state:
        assert discharges[-1]["summary"]["capacity_ah"] == pytest.approx(2.5, rel=0.001)


def bare(lab):
    """No gauge, relay, meter or source in any marked position."""
    chambers = {name: {"shelf": 20} for name in BUNKERS} | {"vacuum": {"attached": None}}
    meters = dict.fromkeys(bundled("sim")["meters"])
    lab.station(chambers=chambers, channels={"abuse": None}, meters=meters)


def test_without_instruments_the_operator_does_the_work(lab):
    bare(lab)
    wrong = {
        "highest_kpa": ("T-1", 11.61),
        "held_h": ("T-1", 5.99),
        "resolution": ("T-1", 0.1),
        "mass_g": ("T-1", 0.0),
        "voltage_v": ("T-1", 0.0),
        "start_c": ("T-5", 57.1),
        "held_min": ("T-5", 59.9),
        "current_a": ("T-7", 5.93),
        "supply_v": ("T-7", 21.99),
        "on_min": ("T-8", 29.9),
    }
    samples = {name: (test, {"observed": {name: value}}) for name, (test, value) in wrong.items()}
    samples |= {f"sound{test}": (test, {}) for test in ("T-1", "T-5", "T-7", "T-8")}
    samples["hot"] = ("T-5", {"damage": {"short": {"heats_to_c": 171.0}}})
    ran = run(lab, "iec62281", BATTERY, samples)

    found = {name: ran.verdicts[f"{test} {name}"] for name, (test, _) in samples.items()}
    assert found == {
        n: "invalid" if n in wrong else "fail" if n == "hot" else "pass" for n in samples
    }
    assert {r["values"]["instrument"] for _, r in steps(ran, "T-7", "forced")} == {"simulated"}
    assert min(hours(result) for _, result in steps(ran, "T-7", "forced")) >= 24


def test_a_large_battery_need_cool_only_half_way_under_un_38_3(lab):
    of = product(BATTERY, PRIMARY, electronic_protection=False)
    on_s = []
    for mass_g in (12_000.0, 12_001.0):
        ran = run(lab, "un38_3", product(of, mass_g=mass_g), {"A": ("T-5", {})})
        assert ran.verdicts["T-5 A"] == "pass"
        on_s += [result["values"]["on_s"] for _, result in steps(ran, "T-5", "short")]
        rise_c = ran.value("T-5 A", "case temperature") - 57
        shutil.rmtree(ran.evidence)
    # The case cools with a time constant of 15 min, from its peak to 61 °C or to half its rise.
    assert on_s[0] - on_s[1] == pytest.approx(900 * math.log(rise_c / 2 / 4), abs=90)


def test_a_transfer_that_is_too_slow_is_invalid(lab):
    deaf = {"kind": "dropped", "after_s": 23_000, "for_s": 2400}
    lab.station(simulation={"faults": [{"instrument": f"bunker-f4t-{n}", **deaf} for n in "123"]})
    found = run(lab, "iec62281", FRESH, {"A": ("T-2", {})}).test("T-2 A")
    assert found["verdict"] == "invalid"
    assert "-40 ± 2 °C within 30 min" in found["reason"]
