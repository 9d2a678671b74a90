"""Instruments that a station file describes wholly, as their settings."""

from support import bundled

CYCLER = bundled("sim")["instruments"]["cycler"]["settings"]
VOLTAGE_PRIORITY = {
    "remote": ["SYST:REM"],
    "alarm": "STAT:QUES:COND?",
    "common": {
        "FUNC": "VOLT",
        "VOLT:PROT": "{max_voltage_v}",
        "OUTP:PROT:WDOG:DEL": "{watchdog_s}",
        "OUTP:PROT:WDOG": "ON",
        "VOLT": "{voltage_v}",
    },
    "charge": {"CURR:LIM:NEG": "0", "CURR:LIM": "{amps}"},
    "discharge": {"CURR:LIM": "0", "CURR:LIM:NEG": "-{amps}"},
}
CURRENT_PRIORITY = {
    "channel_list": True,
    "positive_current": "discharges",
    "charge": {"VOLT:LIM": "{voltage_v}", "CURR": "{current_a}"},
    "discharge": {"VOLT:LIM:LOW": "{voltage_v}", "CURR": "{current_a}"},
}
ROOM = {"temperature": {"address": 1, "type": "int16", "scale": 0.1, "table": "input"}}
CHAMBER = {
    "unit": "F",
    "temperature": {"address": 10, "type": "float32", "word_order": "low-first", "table": "input"},
    "setpoint": {"address": 20, "type": "int16", "scale": 0.1},
    "run": {"address": 30, "on": 5},
    "alarm": {"address": 31},
}
