"""What comes back from a rig: the operator's figures, and its trace."""

import math
from types import SimpleNamespace

import pytest
from emulated import entries
from transport_lab import CELL, PRIMARY, PRISMATIC, product, run

from pytest_iecbat.errors import Invalid
from pytest_iecbat.standards.transport import rigs
from pytest_iecbat.standards.transport.tables import HalfSine, Sweep
from pytest_iecbat.standards.transport.traces import TraceError, read_trace
from pytest_iecbat.standards.transport.waveforms import check_pulses, check_sweep

FRESH = product(CELL, PRIMARY)
INSIDE_AND_OUTSIDE = {
    "T-3": {
        "low_hz": (7.0, 7.01),
        "high_hz": (200.0, 199.9),
        "low_gn": (1.0, 0.99),
        "amplitude_mm": (0.88, 1.6),
        "high_gn": (8.0, 7.99),
        "sweep_min": (15.015, 14.98),
        "sweeps_z": (12, 11),
        "terminal_axis": (True, False),
        "ambient_c": (25.0, 25.1),
    },
    "T-4": {
        "least_peak_gn": (150.0, 149.9),
        "greatest_peak_gn": (165.0, 165.1),
        "least_duration_ms": (6.0, 5.99),
        "directions": (6, 3),
        "shocks_each": (3, 2),
        "half_sine": (True, False),
    },
    "T-6": {
        "bar_mm": (15.95, 15.97),
        "dropped_kg": (9.1, 9.09),
        "fall_cm": (58.5, 58.4),
        "impacts": (1, 2),
    },
    "P-1": {"drop_m": (1.188, 1.187), "concrete": (True, False), "corner": (True, False)},
}


def test_each_achieved_figure_just_inside_and_just_outside(lab):
    samples, due = {}, {}
    for test, figures in INSIDE_AND_OUTSIDE.items():
        samples[f"in{test}"] = (test, {"observed": {n: pair[0] for n, pair in figures.items()}})
        due[f"{test} in{test}"] = "pass"
        for name, (_, outside) in figures.items():
            samples[name] = (test, {"observed": {name: outside}})
            due[f"{test} {name}"] = "invalid"
    ran = run(lab, "iec62281", FRESH, samples)

    assert {name: ran.verdicts[name] for name in due} == due
    texts = " ".join(prompt["text"] for prompt in entries(ran.evidence, "prompt"))
    for figure in ("17.62 Hz", "49.84 Hz", "12 sweeps", "150 gn and 6 ms", "18 in all", "1.2 m"):
        assert figure in texts
    shown = str(ran.allure)
    assert "Vibration sweep" in shown
    assert "Shock pulse" in shown


def test_a_campaign_may_allow_a_shortfall_which_the_report_states(lab):
    samples = {
        n: ("T-4", {"observed": {"least_peak_gn": gn}}) for n, gn in (("A", 135), ("B", 134.9))
    }
    ran = run(lab, "iec62281", FRESH, samples, {"rig_tolerance": 0.1})
    assert (ran.verdicts["T-4 A"], ran.verdicts["T-4 B"]) == ("pass", "invalid")
    assert "fall short by 10 %" in ran.test("T-4 A")["deviations"][0]["text"]


def test_a_crush_must_reach_one_of_its_ends(lab):
    cases = {
        "force": ({"force_kn": 12.22}, "pass"),
        "voltage": ({"force_kn": 5.0, "voltage_drop_mv": 100.0}, "pass"),
        "deformed": ({"force_kn": 5.0, "deformation_percent": 50.0}, "pass"),
        "early": (
            {"force_kn": 12.21, "voltage_drop_mv": 99.0, "deformation_percent": 49.0},
            "invalid",
        ),
        "hard": ({"force_kn": 13.79}, "invalid"),
    }
    samples = {name: ("T-6", {"observed": seen}) for name, (seen, _) in cases.items()}
    ran = run(lab, "un38_3", product(FRESH, PRISMATIC), samples)
    assert [ran.verdicts[f"T-6 {name}"] for name in cases] == [due for _, due in cases.values()]


@pytest.mark.parametrize(("diameter_mm", "verb"), [(18.0, "Drop 9.1 kg"), (17.9, "Crush the cell")])
def test_impact_or_crush_by_diameter(lab, diameter_mm, verb):
    ran = run(
        lab, "un38_3", product(FRESH, dimensions_mm={"diameter": diameter_mm}), {"A": ("T-6", {})}
    )
    assert any(verb in prompt["text"] for prompt in entries(ran.evidence, "prompt"))


def test_a_group_gets_one_call_to_the_rig(lab):
    ran = run(lab, "iec62281", FRESH, dict.fromkeys(("A", "B", "C"), ("T-3", {})))
    prompts = entries(ran.evidence, "prompt")
    shaken = {prompt["asking"] for prompt in prompts if "shaker" in prompt["text"]}
    calls = [c["samples"] for c in entries(ran.evidence, "call") if shaken & set(c["askings"])]
    assert [sorted(samples) for samples in calls] == [["A", "B", "C"]]


@pytest.mark.parametrize(
    ("trace", "reason"),
    [(lambda: b"not a table\n", "cannot be read"), (lambda: pulse(peak_gn=100), "peak of 100 gn")],
)
def test_a_trace_that_is_wrong_is_no_pass(lab, monkeypatch, trace, reason):
    monkeypatch.setattr(rigs, "model_pulse", lambda _: trace())
    found = run(lab, "iec62281", FRESH, {"A": ("T-4", {})}).test("T-4 A")
    assert found["verdict"] == "invalid"
    assert reason in found["reason"]


class Record(SimpleNamespace):
    """Keeps what is recorded, and raises for a condition that is missed."""

    def __call__(self, name, value, unit):
        vars(self)[name] = value

    def condition(self, met, miss):
        if not met:
            raise Invalid(miss)

    def plot(self, *labels, **curves):
        self.curves = curves

    def note(self, text):
        self.noted = text


def table(heading, rows):
    return "\n".join([heading, *(",".join(f"{x:.6f}" for x in row) for row in rows), ""]).encode()


def pulse(peak_gn=150, duration_ms=6, shape=lambda x: math.sin(math.pi * x), then_gn=None):
    def level(ms):
        peak, x = (peak_gn, ms / duration_ms) if ms < 50 else (then_gn, (ms - 60) / duration_ms)
        return peak * shape(x) if 0 <= x <= 1 else 0.0

    times = [n / 20 for n in range(-200, 1600 if then_gn else 400)]
    return table("Time (ms),Acceleration (g)", [(ms, level(ms)) for ms in times])


def sweep(scale=1.0, top_hz=200, cycle_s=900, linear=False, without=(0, 0)):
    rows = []
    for n in range(401):
        up = 1 - abs(n / 200 - 1)
        hertz = 7 + (top_hz - 7) * up if linear else 7 * (top_hz / 7) ** up
        level_gn = min(8, max(1, (hertz / 17.62) ** 2)) * (scale if 90 < hertz < 100 else 1)
        if not without[0] < hertz < without[1]:
            rows.append((cycle_s * n / 400, hertz, level_gn))
    return table("Time (s),Frequency (Hz),Control (g)", rows)


@pytest.mark.parametrize(
    ("changes", "miss"),
    [
        ({}, None),
        ({"scale": 1.099}, None),
        ({"scale": 0.999}, "where 8 gn"),
        ({"scale": 1.101}, "where 8 gn"),
        ({"top_hz": 196.5}, "to 196.5 Hz"),
        ({"without": (60, 80)}, "nothing between"),
        ({"cycle_s": 899.2}, None),
        ({"cycle_s": 899}, "sweeps in 14.98 min"),
        ({"cycle_s": 850}, "14.2 min"),
        ({"linear": True}, "not of 15 min"),
    ],
)
def test_sweeps(changes, miss):
    record = Record()
    if miss:
        with pytest.raises(Invalid, match=miss):
            check_sweep(sweep(**changes), Sweep(), 0.0, record)
    else:
        check_sweep(sweep(**changes), Sweep(), 0.0, record)
        due_min = changes.get("cycle_s", 900) / 60
        assert vars(record)["trace: time of a sweep"] == pytest.approx(due_min, rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "miss"),
    [
        ({"peak_gn": -150}, None),
        ({"peak_gn": 149.9}, "peak of 149.9 gn"),
        ({"peak_gn": 0}, "no pulse"),
        ({"duration_ms": 6.59}, None),
        ({"duration_ms": 5.99}, "duration of 5.99 ms"),
        ({"shape": lambda x: 1.0, "duration_ms": 4.2}, "no half-sine"),
        ({"then_gn": -150}, None),
        ({"then_gn": -100}, "Pulse 2"),
    ],
)
def test_pulses(changes, miss):
    record = Record()
    if miss:
        with pytest.raises(Invalid, match=miss):
            check_pulses(pulse(**changes), HalfSine(150, 6), 0.0, record)
    else:
        check_pulses(pulse(**changes), HalfSine(150, 6), 0.0, record)
        due_ms = changes.get("duration_ms", 6)
        assert vars(record)["trace: duration of pulse 1"] == pytest.approx(due_ms, rel=1e-3)


@pytest.mark.parametrize(
    ("head", "row", "encoding"),
    [
        ("time_ms,accel_g", "{n}.5,2.0", "utf-8"),
        ("Shock test 7\n\nTime [ms];Acceleration [m/s²]", "{n},5;19,6133", "cp1252"),
        ("Time\tReference\tControl\tAlarm high\nms\tg\tg\tg", "{n}.5\t9\t2\t9", "utf-16"),
        ("Time (µs),Acceleration (gn)", "{n}500,2", "utf-8-sig"),
        ("Time（ms）,Ch1 (g)\nms,g", "{n}.5,2", "utf-8"),
    ],
)
def test_traces_as_rigs_export_them(head, row, encoding):
    text = "\r\n".join([head, *(row.format(n=n) for n in range(12)), "End of data"])
    trace = read_trace(text.encode(encoding), "time", "acceleration")
    assert trace["time"] == pytest.approx([(n + 0.5) / 1000 for n in range(12)])
    assert trace["acceleration"] == pytest.approx([2] * 12)


@pytest.mark.parametrize(
    ("head", "row", "message"),
    [
        ("Time,Acceleration (g)", "{n},2", "time has no unit"),
        ("Time (s),Acc X (g),Acc Y (g)", "{n},2,2", "several columns"),
        ("Time (s),Reference acceleration (g)", "{n},2", "no line has a heading"),
        ("Time (s),Acceleration (g)", "{n},", "line 2 lacks"),
        ("Time (s),Acceleration (g)", "1,{n}", "does not rise"),
        ("Time (s);Acceleration (g)", "{n};1,500", "decimal marks"),
    ],
)
def test_a_trace_that_cannot_be_read_for_certain(head, row, message):
    text = "\n".join([head, *(row.format(n=n) for n in range(12)), ""])
    with pytest.raises(TraceError, match=message):
        read_trace(text.encode(), "time", "acceleration")
