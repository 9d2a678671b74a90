"""IEC 61960 apart from its electrical limits: designation, inspection, exemptions and 8.2."""

import pytest
from standards_support import applicable, conclude, plan
from support import group

from pytest_iecbat.errors import ConfigError
from pytest_iecbat.evidence.outcome import Deviation, Measurement, Outcome
from pytest_iecbat.standards.iec61960.designation import Designation, size_code

CELL, BATTERY = "portable-cell", "portable-battery"
ICR19_66 = {"designation": "ICR19/66", "dimensions_mm": {"diameter": 18.9, "height": 65.0}}


def prism(thickness, width, height):
    sizes = {"diameter": None, "thickness": thickness, "width": width, "height": height}
    return {"shape": "prismatic", "dimensions_mm": sizes}


def cylinder(diameter, height):
    sizes = {"diameter": diameter, "thickness": None, "width": None, "height": height}
    return {"shape": "cylindrical", "dimensions_mm": sizes}


@pytest.mark.parametrize(
    ("text", "base", "product"),
    [
        ("ICR19/66", CELL, cylinder(18.5, 65.2)),
        ("ICP9/35/150", CELL, prism(8.1, 34.9, 149.5)),
        ("ICPt9/35/48", CELL, prism(0.85, 34.2, 48.0)),
        ("1ICR20/70", BATTERY, {**cylinder(19.2, 69.1), "cells_in_series": 1}),
        ("2ICP20/34/70", BATTERY, prism(19.5, 33.8, 69.5)),
        (
            "1ICP20/68/70-2",
            BATTERY,
            {**prism(19.5, 67.6, 69.5), "cells_in_series": 1, "cells_in_parallel": 2},
        ),
    ],
)
def test_the_six_examples_of_5_1(text, base, product):
    built = Designation.of(plan(base, product=product).campaign.product, "C")
    assert (str(built), built) == (text, Designation.parse(text))


@pytest.mark.parametrize(
    ("size_mm", "code"),
    [(48.0, "48"), (48.01, "49"), (0.85, "t9"), (0.3, "t3"), (0.7, "t7"), (0.91, "1"), (1.0, "1")],
)
def test_sizes_round_up(size_mm, code):
    assert size_code(size_mm) == code


@pytest.mark.parametrize("text", ["ICR 19/66", "IFR19/66", "IFpR19/66", "IMpP5/30/40", "LXR20/4"])
def test_a_space_and_the_later_letters_are_read(text):
    assert str(Designation.parse(text)) == text.replace(" ", "")


@pytest.mark.parametrize(
    "text",
    ["18650", "ICR19/66/5", "ICP19/66", "IQR19/66", "ICR19/66-2", "1ICR19/66-1", "ICRt10/66", ""],
)
def test_what_is_no_designation(text):
    with pytest.raises(ValueError, match=f"'{text}'"):
        Designation.parse(text)


@pytest.mark.parametrize(
    ("text", "verdict"),
    [("IFpR22/71", "pass"), ("INR21/71", "fail"), ("1INR22/71", "fail"), ("21700", "fail")],
)
def test_the_designation_must_fit_the_product(lab, text, verdict):
    lab.campaign(product={"designation": text}, groups=[group("A1", "5.1")])
    assert lab.run().verdicts == {"5.1 A1": verdict}


@pytest.mark.parametrize(("base", "without_capacity"), [(CELL, "pass"), (BATTERY, "fail")])
def test_marking(lab, base, without_capacity):
    samples = {
        "B": {"observed": {"marked_polarity": False}},
        "C": {"observed": {"marked_capacity": False}},
        "D": {"unanswered": ["marked_date"]},
    }
    lab.campaign(base, groups=[group("A B C D", "5.3")], simulation={"samples": samples})
    assert list(lab.run().verdicts.values()) == ["pass", "fail", without_capacity, "pending"]


def test_a_size_is_bound_by_the_maker_and_by_table_1(lab):
    sizes = {"A": (18.5, 65.0), "B": (18.51, 65.0), "C": (18.5, 65.01)}
    samples = {n: {"observed": {"diameter_mm": d, "height_mm": h}} for n, (d, h) in sizes.items()}
    lab.campaign(
        product=ICR19_66, groups=[group("A B C", "8.2.1")], simulation={"samples": samples}
    )
    ran = lab.run()
    reasons = [ran.test(f"8.2.1 {name}")["reason"].partition(":")[0] for name in sizes]
    assert reasons == ["", "diameter", "height"]
    assert list(ran.verdicts.values()) == ["pass", "fail", "fail"]


def test_table_1_sets_the_end_voltages():
    cell = {"shape": "cylindrical", "mass_g": 45.0, **ICR19_66}
    for planned, end_v in (
        (plan(CELL), 2.5),
        (plan(CELL, iec61960={"endurance_end_voltage_v": 3.0}), 3.0),
        (plan(CELL, product=ICR19_66), 2.75),
        (
            plan(
                BATTERY,
                product={
                    "component_cell": cell,
                    "end_voltage_v": 5.0,
                    "limits": {"min_voltage_v": 4.8},
                },
            ),
            5.5,
        ),
    ):
        standard = planned.standards["iec61960"]
        assert standard.declared.endurance_end_v(standard.product) == end_v
    with pytest.raises(ConfigError, match=r"end_voltage_v: Table 1 sets 2\.5 V"):
        plan(CELL, product={**ICR19_66, "end_voltage_v": 2.45})


@pytest.mark.parametrize(
    ("base", "product", "exempt"),
    [
        (CELL, {}, "7.6.1 7.6.2 7.7"),
        (BATTERY, {}, ""),
        (BATTERY, {"limits": {"max_discharge_current_a": 2.5}}, ""),
        (BATTERY, {"limits": {"max_discharge_current_a": 2.49}}, "7.2.3"),
        (BATTERY, {"electronic_protection": False}, "7.7"),
        (BATTERY, {"ac_resistance_ohm": None}, "7.6.1"),
        (BATTERY, {"dc_resistance_ohm": None}, "7.6.2"),
    ],
)
def test_exemptions(base, product, exempt):
    planned = plan(base, product=product)
    assert {case.label.clause for case in planned.cases} - applicable(planned) == {*exempt.split()}
    assert conclude(planned, {}).verdict == "pass"


def test_a_battery_must_declare_a_resistance():
    with pytest.raises(ConfigError, match=r"7\.6 needs"):
        plan(BATTERY, product={"ac_resistance_ohm": None, "dc_resistance_ohm": None})


@pytest.mark.parametrize(("base", "count"), [(CELL, 25), (BATTERY, 15)])
def test_the_default_plan_rates_every_sample(base, count):
    cases = plan(base).cases
    assert len({case.sample.id for case in cases}) == count
    assert sum(case.label.clause == "7.2.1" for case in cases) == count


def short(value_ah, least_ah, **more):
    return Outcome("fail", "", (Measurement("capacity", value_ah, "Ah", least_ah),), **more)


def cycling(count, lowest_ah=4.26):
    return Outcome("pending", cycles_ah=(5.1,) * (count - 1) + (lowest_ah,))


RUNNING, NOT_STARTED = Outcome("pending"), Outcome("pending", "Not started.")
GAP = Outcome("pending", deviations=(Deviation("gap-3", "", serious=True),))


@pytest.mark.parametrize(
    ("base", "outcomes", "verdict"),
    [
        (CELL, {"7.4": RUNNING, "7.5": cycling(80)}, "conditional"),
        (CELL, {"7.5": cycling(80)}, "conditional"),
        (CELL, {"7.5": cycling(80), "7.5 D2": cycling(79)}, "incomplete"),
        (CELL, {"7.5": cycling(80), "7.5 D2": cycling(80, 4.25)}, "incomplete"),
        (BATTERY, {"7.5": cycling(60, 2.13)}, "conditional"),
        (BATTERY, {"7.5": cycling(59)}, "incomplete"),
        (CELL, {"7.5": cycling(80), "7.3 B1": RUNNING}, "incomplete"),
        (CELL, {"7.5": cycling(80), "7.4": NOT_STARTED}, "incomplete"),
        (CELL, {"7.5": cycling(80), "7.4 C1": GAP}, "incomplete"),
        (CELL, {"7.5": cycling(80), "7.4 C1": Outcome("invalid")}, "incomplete"),
        (CELL, {"7.5": cycling(80), "7.2.2 A1": short(1.4, 1.5)}, "fail"),
        (CELL, {"7.2.2 A1": Outcome("invalid")}, "incomplete"),
        (CELL, {"5.3": NOT_STARTED}, "incomplete"),
    ],
)
def test_conclusion(base, outcomes, verdict):
    assert conclude(plan(base), outcomes).verdict == verdict


@pytest.mark.parametrize(
    ("samples", "clauses", "verdict"),
    [
        ("1 2 3 4 5", "5.1 5.3 8.2.1 7.2.1 7.2.2 7.2.3 7.3 7.4 7.5", "pass"),
        ("1 2 3 4", "5.1 5.3 8.2.1 7.2.1 7.2.2 7.2.3 7.3 7.4 7.5", "incomplete"),
        ("1 2 3 4 5", "5.1 5.3 8.2.1 7.2.1 7.2.2 7.2.3 7.3 7.5", "incomplete"),
    ],
)
def test_a_laboratorys_own_groups_must_cover_the_standard(samples, clauses, verdict):
    planned = plan(CELL, groups=[group(samples, clauses)])
    assert conclude(planned, {}).verdict == verdict
    conditional = conclude(planned, {"7.5": cycling(80)}).verdict == "conditional"
    assert conditional == (verdict == "pass")


@pytest.mark.parametrize(
    ("outcomes", "allowed"),
    [
        ({"7.2.2 A1": short(1.4, 1.5), "7.3 B2": short(3, 3.5)}, True),
        ({"7.2.2 A1": short(1.4, 1.5), "7.2.2 A2": short(1.4, 1.5)}, False),
        ({"7.2.1 A1": short(4.9, 5), "7.2.1 E5": short(4.9, 5)}, False),
        ({"7.2.2 A1": short(1.4, 1.5), "7.2.2 A2": RUNNING}, None),
        ({"5.3 A1": Outcome("fail")}, False),
    ],
)
def test_retest(outcomes, allowed):
    found = conclude(plan(CELL), outcomes)
    assert found.verdict == "fail"
    assert found.figures == {"retest_allowed": allowed, "reduced_rating_ah": None}


@pytest.mark.parametrize(
    ("outcomes", "rating_ah"),
    [
        ({"7.2.1 A1": short(2.43219, 2.5)}, 2.432),
        ({"7.2.1 A1": short(2.4, 2.5), "7.2.2 A2": short(0.6601, 0.75)}, 2.2),
        ({"7.2.1 A1": short(2.4, 2.5), "7.4 C1": RUNNING}, None),
        ({"7.2.1 A1": short(2.4, 2.5), "7.7 E1": Outcome("fail")}, None),
        ({"7.5 D1": short(1.4701, 1.5, cycles_ah=(2.0,) * 300)}, 2.45),
        ({"7.5 D1": short(1.47, 1.5, cycles_ah=(2.0,) * 299)}, None),
    ],
)
def test_reduced_rating_of_a_battery(outcomes, rating_ah):
    found = conclude(plan(BATTERY), outcomes)
    assert (found.verdict, found.figures["reduced_rating_ah"]) == ("fail", rating_ah)
    assert ("currents were those of the first rating" in found.statement) == bool(rating_ah)


def test_a_reduced_rating_can_bring_in_the_high_rate_test():
    planned = plan(BATTERY, product={"limits": {"max_discharge_current_a": 2.4}})
    assert "7.2.3 would apply" in conclude(planned, {"7.2.1 A1": short(2.3, 2.5)}).statement
    assert "7.2.3" not in conclude(planned, {"7.2.1 A1": short(2.45, 2.5)}).statement
