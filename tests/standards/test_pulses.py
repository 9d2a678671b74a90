"""What is read from a pulse's trace, and its timing on a real clock."""

import numpy as np
import pytest
from emulated import Emulated

from pytest_iecbat.evidence.outcome import StepResult
from pytest_iecbat.evidence.readings import DTYPE
from pytest_iecbat.procedure.case import Tolerances
from pytest_iecbat.procedure.steps.pulses import Pulses, split_pulses

TIMES = np.arange(1, 101) * 0.05
# A cell at a high rate: the ohmic drop, a double layer that charges in 0.1 s, and diffusion.
SMOOTH_V = 3.9 - 0.2 * (1 - np.exp(-TIMES / 0.1)) - 0.1 * np.sqrt(TIMES)


def trace(volts=SMOOTH_V, amps=100.0, times=TIMES):
    rows = np.zeros(len(times), DTYPE)
    rows["time_s"], rows["voltage_v"], rows["current_a"] = times, volts, -amps
    return rows


def violation(rows, end_s=5.0):
    pulses = [vars(each) for each in split_pulses(rows, [0.0, end_s])]
    result = StepResult(0, end_s, values={"pulses": pulses, "edges_s": [0.0, end_s]})
    return Pulses(levels=((100.0, 5.0),)).check_conditions(result, Tolerances())


@pytest.mark.parametrize(
    ("change_v", "kink_v"),
    [
        (0 * TIMES, 0.0),
        (0.04 * (TIMES > 2), 0.02),
        (-0.04 * (TIMES > 4.97), 0.02),
        (-0.03 * np.isclose(TIMES, 3), 0.03),
    ],
    ids=["smooth", "step", "step at the end", "spike"],
)
def test_a_step_or_spike_shows_and_polarisation_does_not(change_v, kink_v):
    [pulse] = split_pulses(trace(SMOOTH_V + change_v), [0.0, 5.0])
    assert pulse.kink_v == pytest.approx(kink_v, abs=0.002)


def test_missed_readings_show_as_a_gap():
    [pulse] = split_pulses(trace(np.where(abs(TIMES - 2) < 0.12, np.nan, SMOOTH_V)), [0.0, 5.0])
    assert pulse.gap_s == pytest.approx(0.3)


def test_the_current_must_hold_from_its_rise_to_the_end():
    assert violation(trace(amps=np.where(TIMES < 0.2, 50, 99.1))) is None
    assert "was at 98.9 A" in violation(trace(amps=np.where(TIMES < 1, 98.9, 100)))


def test_a_tenth_of_a_second():
    assert violation(trace(times=TIMES - 0.09), 5.09) is None
    assert "read after 4.890 s" in violation(trace(times=TIMES - 0.11))
    assert "lasted 5.110 s" in violation(trace(), 5.11)


def test_pulses_keep_their_time_on_a_real_clock_over_sockets(lab):
    """A loaded machine may miss the time. That must show, and one of three tries must keep it."""
    lab.campaign("industrial-cell", campaign={"standards": []}, iec62620=None)
    lab.write(
        "test_own.py",
        """
        from pytest_iecbat import clause
        from pytest_iecbat.standards.procedures import dc_resistance_ohm

        @clause("LAB-1", "Pulses", samples=["U1"])
        async def test_pulses(channel, record):
            ohm = await dc_resistance_ohm(channel, record, (8.0, 1.5), (40.0, 1.0))
            assert record("resistance", ohm, "Ω").at_most(0.01)
        """,
    )
    with Emulated(lab, {}, channels=1):
        for attempt in range(3):
            lab.evidence = lab.folder / f"evidence{attempt}"
            ran = lab.run(f"--iecbat-evidence={lab.evidence}")
            if ran.status == 0:
                break
            assert "±0.1 s is allowed" in ran.test("LAB-1 U1")["reason"]
    times_s = [ran.value("LAB-1 U1", f"time at I{number}") for number in (1, 2)]
    assert times_s == pytest.approx([1.5, 1.0], abs=0.1)
