"""Whole clauses through each driver."""

import described
import pytest
import tomli_w
from emulated import entries
from support import bundled, group

CLAUSES = "7.2.1 7.2.2"
CAPACITY_AH = 1.04 * bundled("portable-battery")["product"]["rated_capacity_ah"]
OHMS = {"ac_resistance_ohm": 0.03, "dc_resistance_ohm": 0.05}
ACCURACY = [
    {"quantity": "voltage_v", "range": 20, "offset": 0.002},
    {"quantity": "current_a", "range": 7, "offset": 0.001},
]


def bench(lab, link, source, settings, chamber, chamber_settings):
    thermometer = [{"quantity": "temperature_c", "range": 150, "offset": 0.3}]
    tester = [{"quantity": "ac_resistance_ohm", "range": 3, "percent_of_reading": 0.5}]
    tables = {
        "station": {"name": "bench", "max_poll_s": 900},
        "simulation": {"link": link},
        "instruments": {
            "source": {"driver": source, "settings": settings, "accuracy": ACCURACY},
            "air": {"driver": chamber, "settings": chamber_settings, "accuracy": thermometer},
            "hioki": {"driver": "hioki-bt356x", "accuracy": tester},
        },
        "meters": {"ac_resistance_ohm": {"instrument": "hioki"}},
        "chambers": {"box": {"instrument": "air", "min_c": -40, "max_c": 80, "ramp_c_per_min": 5}},
        "channels": {"one": {"instrument": "source", "chambers": ["box"]}},
    }
    lab.write("station.toml", tomli_w.dumps(tables))


@pytest.mark.parametrize("link", ["memory", "loopback"])
@pytest.mark.parametrize(
    "instruments",
    [
        ("keithley-2450", {}, "espec", {}),
        ("ea-psb", {}, "binder-mb2", {}),
        ("rigol-dp800-dl3000", {}, "watlow-f4", {"power_event": 1}),
        ("scpi-source", described.VOLTAGE_PRIORITY, "weiss-simserv", {}),
        ("scpi-source", described.CURRENT_PRIORITY, "modbus-chamber", described.CHAMBER),
    ],
    ids=lambda each: f"{each[0]}+{each[2]}",
)
def test_clauses_pass_with_the_true_capacity(lab, link, instruments):
    bench(lab, link, *instruments)
    truth = {"samples": {"A1": {"capacity_ah": CAPACITY_AH, **OHMS}}}
    clauses = f"{CLAUSES} 7.2.3 7.6.1 7.6.2"
    lab.campaign("portable-battery", groups=[group("A1", clauses)], simulation=truth)

    ran = lab.run()

    assert set(ran.verdicts.values()) == {"pass"}, ran.output
    assert ran.value("7.2.1 A1") == pytest.approx(CAPACITY_AH, rel=0.003)
    for clause, ohms in zip(("7.6.1", "7.6.2"), OHMS.values(), strict=True):
        found = [m["value"] for m in ran.test(f"{clause} A1")["measurements"] if m["unit"] == "Ω"]
        assert found == pytest.approx([ohms], rel=0.05)
    assert ran.results["simulated"]


def test_a_room_with_a_thermometer_serves_as_a_chamber(lab):
    bench(lab, "memory", "rigol-dp800-dl3000", {}, "modbus-chamber", described.ROOM)
    lab.campaign(groups=[group("A1", "7.2.1"), group("B1", "7.2.2")])

    ran = lab.run()

    # The file claims that the room reaches -20 °C, and the readings show that it does not.
    assert ran.verdicts == {"7.2.1 A1": "pass", "7.2.2 B1": "invalid"}, ran.output


def test_sim_and_sim_wire_agree(lab):
    lab.campaign(groups=[group("A1 A2 A3", CLAUSES)])
    capacities = {}
    for station in ("sim", "sim-wire"):
        lab.evidence = lab.folder / station
        ran = lab.run(f"--iecbat-station={station}", f"--iecbat-evidence={lab.evidence}")
        assert ran.status == 0, ran.output
        capacities[station] = {name: ran.value(name) for name in ran.verdicts}

    print(max(abs(v / capacities["sim"][k] - 1) for k, v in capacities["sim-wire"].items()))
    assert capacities["sim-wire"] == pytest.approx(capacities["sim"], rel=0.001)
    used = {name for site in entries(lab.evidence, "site") for name in site["instruments"]}
    assert {"smu", "psb", "cycler"} <= used
