"""Every cell of the tables, written out here as the texts have them."""

from collections import Counter

import pytest
from support import SHARED, group, needs_shared
from transport_lab import BATTERY, CELL, PRIMARY, PRISMATIC, plan, product

from pytest_iecbat.config.product import Product
from pytest_iecbat.errors import ConfigError
from pytest_iecbat.standards.iec62281.tables import EDITION as IEC
from pytest_iecbat.standards.plan import Plan
from pytest_iecbat.standards.transport import tables
from pytest_iecbat.standards.un38_3.tables import EDITION as UN
from pytest_iecbat.units import Band

FULL, EMPTY, HALF = (
    f"first cycle, {s}" for s in ("fully charged", "fully discharged", "half charged")
)
FULL_50, EMPTY_50 = "after 50 cycles, fully charged", "after 50 cycles, fully discharged"
FULL_25, EMPTY_25, HALF_25 = (
    s.replace("first cycle", "after 25 cycles") for s in (FULL, EMPTY, HALF)
)
FRESH, FLAT = "undischarged", "fully discharged"
TESTED = {"component_cell": {"already_tested": True}}
SINGLE = product(CELL, kind="battery", component_cell=BATTERY["component_cell"])
LARGE = product(BATTERY, mass_g=12_001.0)


def each(count, *states):
    return dict.fromkeys(states, count)


def parts(counts):
    return {f"component cell, {state}": count for state, count in counts.items()}


def sides(*states):
    return each(5, *(f"{state}, {side} side" for state in states for side in ("wide", "narrow")))


def samples(found, test):
    return Counter(
        case.label.state
        for case in found.cases
        if case.label.clause == test and not case.clause.exempt(case.sample)
    )


@pytest.mark.parametrize(
    ("standard", "of", "sequence", "impact", "overcharge", "forced"),
    [
        (
            "iec62281",
            product(CELL, PRIMARY),
            each(10, FRESH, FLAT),
            each(5, FRESH, FLAT),
            {},
            {FLAT: 10},
        ),
        (
            "iec62281",
            product(CELL, PRIMARY, PRISMATIC),
            each(10, FRESH, FLAT),
            sides(FRESH, FLAT),
            {},
            {FLAT: 10},
        ),
        (
            "iec62281",
            product(BATTERY, PRIMARY),
            each(4, FRESH, FLAT),
            parts(each(5, FRESH, FLAT)),
            {},
            parts({FLAT: 10}),
        ),
        (
            "iec62281",
            product(BATTERY, PRIMARY, TESTED, component_cell=PRISMATIC),
            each(4, FRESH, FLAT),
            parts(sides(FRESH, FLAT)),
            {},
            {},
        ),
        (
            "iec62281",
            CELL,
            each(10, FULL, EMPTY),
            each(5, HALF, EMPTY_50),
            {},
            each(10, EMPTY, EMPTY_50),
        ),
        (
            "iec62281",
            product(CELL, PRISMATIC),
            each(10, FULL, EMPTY),
            sides(HALF, EMPTY_50),
            {},
            each(10, EMPTY, EMPTY_50),
        ),
        (
            "iec62281",
            BATTERY,
            each(4, FULL, EMPTY, FULL_50, EMPTY_50),
            parts(each(5, HALF, EMPTY_50)),
            each(4, FULL, FULL_50),
            parts(each(10, EMPTY, EMPTY_50)),
        ),
        (
            "iec62281",
            product(BATTERY, TESTED, component_cell=PRISMATIC),
            each(4, FULL, EMPTY, FULL_50, EMPTY_50),
            parts(sides(HALF, EMPTY_50)),
            each(4, FULL, FULL_50),
            {},
        ),
        (
            "un38_3",
            product(CELL, PRISMATIC),
            each(5, FULL, FULL_25),
            each(5, HALF, HALF_25),
            {},
            each(10, EMPTY, EMPTY_25),
        ),
        (
            "un38_3",
            SINGLE,
            each(5, FULL, FULL_25),
            parts(each(5, HALF, HALF_25)),
            {},
            each(10, EMPTY, EMPTY_25),
        ),
        (
            "un38_3",
            product(SINGLE, electronic_protection=True),
            each(5, FULL, FULL_25),
            parts(each(5, HALF, HALF_25)),
            each(4, FULL, FULL_25),
            each(10, EMPTY, EMPTY_25),
        ),
        (
            "un38_3",
            BATTERY,
            each(4, FULL, FULL_25),
            parts(each(5, HALF, HALF_25)),
            each(4, FULL, FULL_25),
            parts(each(10, EMPTY, EMPTY_25)),
        ),
        ("un38_3", product(LARGE, TESTED), each(2, FULL, FULL_25), {}, each(2, FULL, FULL_25), {}),
        (
            "un38_3",
            product(CELL, PRIMARY),
            each(10, FRESH, FLAT),
            each(5, FRESH, FLAT),
            {},
            {FLAT: 10},
        ),
        (
            "un38_3",
            product(BATTERY, PRIMARY),
            each(4, FRESH, FLAT),
            parts(each(5, FRESH, FLAT)),
            {},
            parts({FLAT: 10}),
        ),
        ("un38_3", product(LARGE, PRIMARY, TESTED), each(2, FRESH, FLAT), {}, {}, {}),
    ],
)
def test_samples_and_their_states(standard, of, sequence, impact, overcharge, forced):
    found = plan(standard, of)
    for test in ("T-1", "T-2", "T-3", "T-4", "T-5"):
        assert samples(found, test) == sequence
    assert [samples(found, test) for test in ("T-6", "T-7", "T-8")] == [impact, overcharge, forced]
    assert samples(found, "P-1") == ({"as packed": 1} if standard == "iec62281" else {})
    assert {f"T-{n}" for n in range(1, 9)} <= {case.label.clause for case in found.cases}


@pytest.mark.parametrize(
    ("series", "parallel", "tested", "count"),
    [
        (1, 1, False, 10),
        (2, 1, False, 5),
        (1, 2, False, 5),
        (3, 1, False, 4),
        (4, 3, False, 4),
        (1, 1, True, 4),
        (2, 1, True, 4),
    ],
)
def test_note_a_of_table_1(series, parallel, tested, count):
    cell = {"already_tested": tested}
    of = product(BATTERY, cells_in_series=series, cells_in_parallel=parallel, component_cell=cell)
    assert set(samples(plan("iec62281", of), "T-1").values()) == {count}


@pytest.mark.parametrize(
    ("mass_g", "iec", "un"),
    [
        (0.99, 0.5, 0.5),
        (1, 0.5, 0.2),
        (1.01, 0.2, 0.2),
        (5, 0.2, 0.2),
        (5.01, 0.1, 0.2),
        (75, 0.1, 0.2),
        (75.01, 0.1, 0.1),
    ],
)
def test_mass_loss_bands(mass_g, iec, un):
    assert (IEC.most_mass_loss_percent(mass_g), UN.most_mass_loss_percent(mass_g)) == (iec, un)


def test_table_4():
    sweep = IEC.sweep(Product(**CELL))
    assert [round(sweep.crossover_hz(gn), 2) for gn in (1, 8)] == [17.62, 49.84]
    assert [sweep.level_gn(hz) for hz in (7, 17.6, 49.9, 200)] == [1, 1, 8, 8]
    assert sweep.level_gn(30) == pytest.approx(2.898, abs=1e-3)
    assert (sweep.low_hz, sweep.high_hz, sweep.cycle_s) == (7, 200, 900)
    assert len(tables.AXES) * tables.SWEEPS_PER_AXIS == 36


def test_only_a_large_battery_has_the_milder_sweep_of_un_38_3():
    sweep = UN.sweep(Product(**LARGE))
    assert (sweep.high_gn, round(sweep.crossover_hz(2), 1)) == (2, 24.9)
    assert UN.sweep(Product(**product(CELL, mass_g=501.0))).high_gn == 8


@pytest.mark.parametrize(
    ("edition", "of", "size", "shock"),
    [
        (IEC, product(CELL, rated_capacity_ah=40.0), "small", (150, 6)),
        (IEC, product(CELL, rated_capacity_ah=40.1), "large", (50, 11)),
        (IEC, product(CELL, PRIMARY, lithium_content_g=12.0), "small", (150, 6)),
        (IEC, product(CELL, PRIMARY, lithium_content_g=12.1), "large", (50, 11)),
        (IEC, product(BATTERY, PRIMARY, lithium_content_g=500.0), "small", (150, 6)),
        (IEC, product(BATTERY, rated_capacity_ah=555.0), "small", (150, 6)),
        (IEC, product(BATTERY, rated_capacity_ah=556.0), "large", (50, 11)),
        (UN, product(CELL, mass_g=500.0), "small", (150, 6)),
        (UN, product(SINGLE, mass_g=500.1), "large", (50, 11)),
        (UN, product(BATTERY, mass_g=4480.0), "small", (150, 6)),
        (UN, product(BATTERY, mass_g=4500.0), "small", (149.8, 6)),
        (UN, product(BATTERY, mass_g=12_000.0), "small", (91.7, 6)),
        (UN, LARGE, "large", (50, 11)),
        (UN, product(BATTERY, mass_g=300_000.0), "large", (10, 11)),
    ],
)
def test_size_and_table_5(edition, of, size, shock):
    assert (edition.size(Product(**of)), edition.shock(Product(**of))) == (size, shock)


def test_temperatures():
    assert (IEC.hot, UN.hot, tables.COLD) == (Band(73, 77), Band(70, 74), Band(-42, -38))
    assert (IEC.short_case, UN.short_case) == (Band(53, 57), Band(53, 61))


@pytest.mark.parametrize(
    ("recommended_v", "maximum_v", "test_v"),
    [
        (4.2, 4.2, 8.4),
        (12.6, 12.6, 22),
        (18, 18, 22),
        (25.2, 25.2, 30.24),
        (18, 20, 22),
        (18.1, 20, 24),
    ],
)
def test_overcharge_voltage(recommended_v, maximum_v, test_v):
    assert tables.overcharge_voltage_v(recommended_v, maximum_v) == test_v


@pytest.mark.parametrize(
    ("standard", "of", "asked"),
    [
        ("iec62281", product(BATTERY, rated_capacity_ah=556.0), {"5.2": 1, "9.2": 1}),
        (
            "un38_3",
            product(BATTERY, rated_capacity_ah=574.0),
            {"38.3.3": 2, "T-3": 1, "T-4": 1, "T-5": 1, "T-7": 1},
        ),
        ("un38_3", product(BATTERY, rated_capacity_ah=575.0), {"38.3.3g": 1}),
        (
            "un38_3",
            product(BATTERY, PRIMARY, lithium_content_g=500.0),
            {"T-3": 1, "T-4": 1, "T-5": 1},
        ),
        ("un38_3", product(BATTERY, PRIMARY, lithium_content_g=501.0), {"38.3.3g": 1}),
    ],
)
def test_assemblies(standard, of, asked):
    cases = plan(standard, product(of, component_cell=None), {"assembly": True}).cases
    assert Counter(c.label.clause for c in cases if not c.clause.exempt(c.sample)) == asked


def test_a_host_s_protection_waives_the_overcharge():
    assert not samples(plan("un38_3", BATTERY, {"protected_by_host": True}), "T-7")


def test_a_component_cell_has_its_share_of_the_battery():
    found = plan("un38_3", product(BATTERY, cells_in_parallel=2))
    cell = next(case.sample.product for case in found.cases if case.label.clause == "T-8")
    limits = cell.limits
    figures = (cell.rated_capacity_ah, cell.charge.voltage_v, limits.max_discharge_current_a)
    assert figures == pytest.approx((1.5, 4.2, 3.0))


@pytest.mark.parametrize(
    ("of", "declared", "groups", "message"),
    [
        (product(BATTERY, component_cell=None), {}, [], "product.component_cell"),
        (product(CELL, PRIMARY, lithium_content_g=None), {}, [], "product.lithium_content_g"),
        (product(BATTERY, rated_capacity_ah=555.0), {"assembly": True}, [], "this has 499.5 g"),
        (BATTERY, {"max_charge_voltage_v": 12.0}, [], "max_charge_voltage_v"),
        (BATTERY, {"cut_off_temperature_c": 100.0}, [], "cut_off_temperature_c"),
        (BATTERY, {}, [group("A", "T-1 T-6", "iec62281")], "a group of its own"),
        (BATTERY, {}, [group("A", "T-7", "iec62281", state=EMPTY)], f"one of '{FULL}'"),
    ],
)
def test_a_wrong_declaration_is_refused(of, declared, groups, message):
    with pytest.raises(ConfigError, match=message):
        plan("iec62281", of, declared, groups=groups)


@needs_shared
def test_the_reference_campaign():
    found = Plan.load(SHARED / "examples" / "transport-battery.toml")
    counts = [samples(found, test).total() for test in ("T-1", "T-6", "T-7", "T-8", "P-1")]
    assert counts == [20, 10, 8, 20, 1]
