"""Products and short campaigns for the tests of the transport standards."""

import tomli_w
from support import bundled, group, merged

from pytest_iecbat.config.campaign import parse_campaign
from pytest_iecbat.standards.plan import Plan
from pytest_iecbat.standards.registry import standard_names

BASES = {"iec62281": "transport-battery", "un38_3": "un38_3-battery"}
BATTERY = bundled("transport-battery")["product"]
"""Three cylindrical cells in series: 3 Ah, 12.6 V, 160 g, at most 3 A in and 6 A out."""
CELL = merged(
    BATTERY,
    {
        "kind": "cell",
        "shape": "cylindrical",
        "cells_in_series": 1,
        "electronic_protection": False,
        "rated_capacity_ah": 5.0,
        "nominal_voltage_v": 3.6,
        "end_voltage_v": 2.75,
        "mass_g": 70.0,
        "dimensions_mm": {"thickness": None, "width": None, "diameter": 21.0},
        "charge": {"voltage_v": 4.2},
        "limits": {"max_voltage_v": 4.25, "min_voltage_v": 2.5, "max_discharge_current_a": 10.0},
        "component_cell": None,
    },
)
PRIMARY = {
    "rechargeable": False,
    "chemistry": "lithium-metal",
    "lithium_content_g": 1.5,
    "charge": None,
}
PRISMATIC = {
    "shape": "prismatic",
    "dimensions_mm": {"diameter": None, "thickness": 9.0, "width": 34.0},
}


def product(base, *changes, **more):
    for each in (*changes, more):
        base = merged(base, each)
    return base


def campaign(standard, of, declared=None, **tables):
    heading = {"id": "TEST", "standards": [standard]}
    return tomli_w.dumps({"campaign": heading, "product": of, standard: declared or {}, **tables})


def plan(standard, of, declared=None, **tables):
    return Plan(
        parse_campaign(campaign(standard, of, declared, **tables), "c.toml", standard_names())
    )


def run(lab, standard, of, samples, declared=None, state=None, arguments=()):
    """`samples` maps each name to its tests and to how it differs from a sound sample."""
    states = {"state": state} if state else {}
    groups = [group(name, tests, standard, **states) for name, (tests, _) in samples.items()]
    truths = {name: truth for name, (_, truth) in samples.items()}
    lab.write(
        "campaign.toml",
        campaign(standard, of, declared, groups=groups, simulation={"samples": truths}),
    )
    return lab.run(*arguments)


def missed(test):
    """The names of the measurements that a test of results.json missed."""
    return [
        m["name"]
        for m in test["measurements"]
        if (m["expected"] is not None and m["value"] != m["expected"])
        or (m["min"] is not None and m["value"] < m["min"])
        or (m["max"] is not None and m["value"] > m["max"])
    ]
