"""Budgets, against arithmetic done by hand. docs/metrology.md has the first as its example."""

import copy
import json
import math

import numpy as np
import pytest
from support import group

from pytest_iecbat.config.station import Gauge, load_station
from pytest_iecbat.evidence.entries import PositionUsed
from pytest_iecbat.evidence.readings import DTYPE, Basis, Summariser
from pytest_iecbat.metrology.traceability import Traceability
from pytest_iecbat.metrology.uncertainty import ErrorSource, Measured, expanded

SIM = load_station("sim").station


def reading(value, limit):
    return Measured(value, {ErrorSource("any", value, given=limit): 1.0})


def test_the_worked_example_of_a_capacity():
    rows = np.zeros(521, DTYPE)
    rows["time_s"], rows["current_a"] = 36.0 * np.arange(521), -1.0
    rows["voltage_v"] = [*np.linspace(4.1, 2.53, 520), 2.48]
    summariser = Summariser(basis := Basis(100.0, -1.0, 2.5))
    summariser.add(rows)

    traceability = Traceability([SIM], PositionUsed((), "chamber1", "ch7", True))
    capacity = traceability.capacity(summariser.summary(), basis)

    assert capacity == pytest.approx(5.196)
    assert capacity.limits() == pytest.approx([4.6764e-3, 0.5196e-3, 0.3e-3, 4e-3], rel=1e-4)
    assert expanded(capacity) == pytest.approx(7.139e-3, rel=1e-4)


def test_a_resistance_agrees_with_a_monte_carlo_evaluation():
    inputs = [(4.10, 0.002), (3.98, 0.002), (0.5, 0.01), (2.5, 0.02)]

    def resistance(u1, u2, i1, i2):
        return (u1 - u2) / (i2 - i1)

    random = np.random.default_rng(1)
    draws = resistance(*(random.uniform(x - a, x + a, 200_000) for x, a in inputs))
    found = resistance(*(reading(*each) for each in inputs))
    assert expanded(found) == pytest.approx(2 * draws.std(), rel=0.01)


def test_a_reading_used_twice_is_one_source():
    before, after = reading(50.0, 0.003), reading(40.0, 0.003)
    by_hand = 2 * math.hypot(100 * 40 / 50**2 * 0.003, 100 / 50 * 0.003) / math.sqrt(3)
    assert expanded(100 * (before - after) / before) == pytest.approx(by_hand)
    assert expanded(100 - 100 * after / before) == pytest.approx(by_hand)
    assert expanded(abs(after - before) * (100 / before)) == pytest.approx(by_hand)
    assert expanded(before - before) == 0


def test_one_undeclared_input_leaves_the_result_with_no_uncertainty():
    unknown = Measured(2.0, {ErrorSource("voltage_v", 2.0): 1.0})
    assert expanded(reading(3.0, 0.1) + unknown) is None
    assert expanded(3.0) is None


def test_it_is_an_ordinary_float_to_everything_else():
    value = reading(1.5, 0.1)
    assert (json.dumps(value), f"{value:.2f}", copy.deepcopy(value)) == ("1.5", "1.50", 1.5)
    assert (value * np.array([2.0])).tolist() == (np.array([4.5]) - value).tolist() == [3.0]


@pytest.mark.parametrize(("volts", "limit"), [(5.0, 150e-6), (10.1, 250e-6), (10.3, None)])
def test_an_error_limit_is_of_reading_plus_range(volts, limit):
    accuracy = {"percent_of_reading": 0.002, "percent_of_range": 0.0005}
    gauge = Gauge(accuracy=[{"quantity": "voltage_v", "range": 10.0, **accuracy}])
    assert ErrorSource("voltage_v", volts, "meter", gauge).limit == pytest.approx(limit)


def test_a_run_and_its_replay_give_every_result_the_same_uncertainty(lab):
    lab.campaign("portable-battery", groups=[group("E1", "8.2.1 7.2.1 7.6.1 7.6.2")])
    ran = lab.run()
    tests = ran.results["tests"]
    judged = [
        m for t in tests if t["sample"] == "E1" for m in t["measurements"] if m["min"] or m["max"]
    ]
    assert len(judged) == 6 and all(each["uncertainty"] for each in judged)
    # 0.5 A on the 2 A range is held to 0.65 mA, which outweighs the rest.
    capacity = ran.test("7.2.1 E1")["measurements"][0]
    from_current = 2 / math.sqrt(3) * capacity["value"] * 0.00065 / 0.5
    assert from_current < capacity["uncertainty"] < 1.15 * from_current
    assert lab.run("--iecbat-replay").results["tests"] == tests
