import math

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from pytest_iecbat.evidence.readings import DTYPE, Basis, Summariser


def summarise(rows, basis, cuts=()):
    summariser = Summariser(basis)
    for chunk in np.split(np.array(rows, DTYPE), sorted(cuts)):
        summariser.add(chunk)
    return summariser.summary()


def test_capacity_is_integrated_up_to_the_end_voltage():
    # 2 A for 1 h, and for the half of the last 10 min that it takes to fall from 3 V to 2.5 V.
    rows = [(0, 4.0, -2, 20, 20), (3600, 3.0, -2, 20, 20), (4200, 2.0, -2, 20, 20)]
    assert summarise(rows, Basis(4000, -2, 2.5)).capacity_ah == pytest.approx(2 + 2 * 5 / 60)


def test_no_charge_is_credited_across_a_gap():
    rows = [(t, 3.5, -3.6, 20, 20) for t in (0, 5, 10, 1000, 1005)]
    summary = summarise(rows, Basis(6, -3.6, 2.5))
    assert summary.capacity_ah == pytest.approx(0.015)
    assert (summary.unwatched_s, summary.first_gap_at_s) == (990, 10)


def test_a_missing_temperature_is_a_gap_and_no_value():
    rows = [(t, 3.5, 0, 21 if t < 102 else math.nan, 20) for t in range(100, 120)]
    summary = summarise(rows, Basis(6))
    assert (summary.unwatched_s, summary.ambient_c.high) == (18, 21)


def test_the_current_is_judged_once_the_source_has_had_time_to_reach_it():
    amps = [0, -0.5, -0.9, -1, -1.25, -1]
    summary = summarise([(t, 3.5, a, 20, 20) for t, a in enumerate(amps)], Basis(6, -1, 2.5))
    assert (summary.current_a.low, summary.current_a.high, summary.current_a.high_at_s) == (
        1,
        1.25,
        4,
    )


reading = st.tuples(
    st.integers(1, 9),
    st.sampled_from([4.0, 3.0, 3.5, 3.25, 2.25]),
    st.sampled_from([0.0, -1.0, -1.0, -1.5, math.nan]),
    st.sampled_from([19.0, 21.0, math.nan]),
)


@example([(1, 4.0, -1.0, 19.0), (1, 4.0, math.nan, 19.0), (1, 3.0, -1.0, 19.0)], [2])
@given(st.lists(reading, min_size=1, max_size=30), st.lists(st.integers(0, 30), max_size=5))
def test_the_summary_does_not_depend_on_where_chunks_are_cut(readings, cuts):
    times = np.cumsum([each[0] for each in readings])
    rows = [
        (t, math.nan if math.isnan(amps) else volts, amps, air, 20)
        for t, (_, volts, amps, air) in zip(times, readings, strict=True)
    ]
    whole, cut = (vars(summarise(rows, Basis(6, -1, 2.5), c)) for c in ((), cuts))
    assert cut.pop("capacity_ah") == pytest.approx(whole.pop("capacity_ah"))
    assert cut == whole
