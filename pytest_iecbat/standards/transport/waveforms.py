"""Checks a rig's trace against the sweep or the half-sine pulse that was asked for."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from pytest_iecbat.procedure.record import Record
from pytest_iecbat.standards.transport.tables import RIG_EXCESS, TOLERANCES, HalfSine, Sweep
from pytest_iecbat.standards.transport.traces import Array, read_trace

_PLOTTED = 300
_ENDS = 0.02
"""The points of a sweep may stop one of their steps short of its ends, and at most this."""
_WIDEST_STEP = 2 ** (1 / 3)
_RATE = 0.05
"""How far a part of the sweep may be from the logarithmic rate. The whole has the text's tolerance."""
_ROUNDING = 0.0005
"""Of a trace's figures, and of reading a peak or a width from its points."""
_CORRIDOR = 0.2
"""Around the ideal pulse, as a share of its peak."""
_LEAST_POINTS = 7
"""Above half the height of a pulse."""


def show_leeway(short: float) -> str:
    below = f"{100 * short:g} % lower or " if short else "no lower, and "
    return f"{below}up to {100 * max(short, RIG_EXCESS):g} % higher"


def _outside(error: Array | float, short: float) -> Array:
    """How far each relative error is beyond what is allowed. Not above 0 if it is within."""
    beyond = np.maximum(-error - short - _ROUNDING, error - max(short, RIG_EXCESS))
    return np.asarray(beyond, np.float64).round(9)


def check_sweep(data: bytes, sweep: Sweep, tolerance: float, record: Record) -> None:
    trace = read_trace(data, "frequency", "acceleration", optional="time")
    hertz, level_gn = trace["frequency"], trace["acceleration"]
    due_gn = np.array([sweep.level_gn(each) for each in hertz])
    error = level_gn / due_gn - 1
    order = np.argsort(hertz, kind="stable")
    shown = order[_worst_of_each(error[order])]
    curves = {"measured": level_gn, "required": due_gn}
    record.plot(
        "Vibration sweep",
        "Frequency / Hz",
        "Acceleration / gn",
        **{name: (hertz[shown], each[shown]) for name, each in curves.items()},
    )
    record("trace: largest error of level", 100 * error[np.abs(error).argmax()], "%")
    worst = int(_outside(error, tolerance).argmax())
    record.condition(
        _outside(error[worst], tolerance) <= 0,
        f"The trace has {level_gn[worst]:.4g} gn at {hertz[worst]:.4g} Hz, where "
        f"{due_gn[worst]:.4g} gn is due. It may be {show_leeway(tolerance)}.",
    )
    for miss in _coverage_misses(hertz[order], sweep):
        record.condition(False, miss)
    if "time" in trace:
        _check_rate(trace["time"], hertz, sweep, record)
    else:
        record.note(
            "The trace has no time column, so the sweep rate rests on the operator's entry."
        )


def _coverage_misses(hertz: Array, sweep: Sweep) -> Iterator[str]:
    if hertz[0] <= 0:
        yield f"The trace has a frequency of {hertz[0]:g} Hz."
        return
    steps = hertz[1:] / hertz[:-1]
    lacks = max(hertz[0] / sweep.low_hz, sweep.high_hz / hertz[-1]) - 1
    if lacks > min(_ENDS, steps.max() - 1):
        yield f"The trace runs from {hertz[0]:.4g} Hz to {hertz[-1]:.4g} Hz."
    elif steps.max() > _WIDEST_STEP:
        at = int(steps.argmax())
        yield f"The trace has nothing between {hertz[at]:.4g} Hz and {hertz[at + 1]:.4g} Hz."


def _check_rate(time_s: Array, hertz: Array, sweep: Sweep, record: Record) -> None:
    """A logarithmic sweep takes the same time over each equal ratio of frequency, each time."""
    marks = np.log(np.geomspace(sweep.low_hz, sweep.high_hz, 9))
    logs, crossings = np.log(hertz), []
    for number, mark in enumerate(marks[1:-1]):
        for at in np.flatnonzero(np.diff(logs > mark)):
            share = (mark - logs[at]) / (logs[at + 1] - logs[at])
            crossings.append((time_s[at] + share * (time_s[at + 1] - time_s[at]), number))
    times_s, numbers = np.array(sorted(crossings)).T
    cycles_s = 2 * (len(marks) - 1) * np.diff(times_s)[np.diff(numbers) != 0]
    worst_s = cycles_s[np.abs(cycles_s - sweep.cycle_s).argmax()]
    record("trace: time of a sweep", (whole_s := cycles_s.mean()) / 60, "min")
    record.condition(
        abs(worst_s / sweep.cycle_s - 1) <= _RATE,
        f"Part of the trace goes at the rate of a logarithmic sweep of {worst_s / 60:.3g} min, "
        f"not of {sweep.cycle_s / 60:g} min.",
    )
    record.condition(
        whole_s >= (1 - TOLERANCES.time) * sweep.cycle_s,
        f"The trace sweeps in {whole_s / 60:.4g} min, not in {sweep.cycle_s / 60:g} min.",
    )


def check_pulses(data: bytes, due: HalfSine, tolerance: float, record: Record) -> None:
    """Every pulse of the trace, in either direction."""
    trace = read_trace(data, "time", "acceleration")
    time_ms, level_gn = 1000 * trace["time"], trace["acceleration"]
    high = np.flatnonzero(np.abs(level_gn) > min(due.peak_gn, np.abs(level_gn).max()) / 2)
    record.condition(len(high), "The trace holds no pulse.")
    pulses = np.split(high, np.flatnonzero(np.diff(time_ms[high]) > due.duration_ms) + 1)
    for number, points in enumerate(pulses, 1):
        near = slice(*np.searchsorted(time_ms, time_ms[points[[0, -1]]] + [-20, 20]))
        signed_gn = level_gn[near] * np.sign(level_gn[points].sum())
        _check_pulse(number, time_ms[near], signed_gn, due, tolerance, record)


def _check_pulse(
    number: int, time_ms: Array, level_gn: Array, due: HalfSine, tolerance: float, record: Record
) -> None:
    name, peak_gn = f"Pulse {number} of the trace", level_gn.max()
    above = np.flatnonzero(level_gn > peak_gn / 2)
    record.condition(
        len(above) >= _LEAST_POINTS and above[0] > 0 and above[-1] < len(level_gn) - 1,
        f"{name} is cut off, or has too few points to show its shape.",
    )
    edges = (above[0] + np.array([-1, 0]), above[-1] + np.array([1, 0]))
    rise_ms, fall_ms = (np.interp(peak_gn / 2, level_gn[each], time_ms[each]) for each in edges)
    # A half-sine is above half its height for two thirds of its time.
    duration_ms = 1.5 * (fall_ms - rise_ms)
    time_ms = time_ms - (rise_ms + fall_ms - due.duration_ms) / 2
    ideal_gn = due.peak_gn * np.sin(np.pi * np.clip(time_ms / due.duration_ms, 0, 1))
    window = np.flatnonzero(np.abs(time_ms / due.duration_ms - 0.5) <= 0.9)
    stray_gn = np.abs(level_gn - ideal_gn)[window]
    if number == 1:
        shown = window[_worst_of_each(stray_gn)]
        curves = {"measured": level_gn, "required": ideal_gn}
        drawn = {label: (time_ms[shown], each[shown]) for label, each in curves.items()}
        record.plot("Shock pulse", "Time / ms", "Acceleration / gn", **drawn)
    for what, value, due_value, unit in (
        ("peak", peak_gn, due.peak_gn, "gn"),
        ("duration", duration_ms, due.duration_ms, "ms"),
    ):
        record(f"trace: {what} of pulse {number}", value, unit)
        record.condition(
            _outside(value / due_value - 1, tolerance) <= 0,
            f"{name} has a {what} of {value:.4g} {unit}, where {due_value:g} {unit} is due. "
            f"It may be {show_leeway(tolerance)}.",
        )
    record.condition(
        stray_gn.max() <= _CORRIDOR * due.peak_gn,
        f"{name} is no half-sine: it strays from one by {stray_gn.max():.3g} gn.",
    )


def _worst_of_each(error: Array) -> list[int]:
    """Few enough points to plot, among them the one that strays most."""
    pieces = np.array_split(np.arange(len(error)), min(len(error), _PLOTTED))
    return [int(piece[np.abs(error[piece]).argmax()]) for piece in pieces]


@cache
def model_sweep(sweep: Sweep) -> bytes:
    """What a sound shaker would export. It serves plans and the scripted operator."""
    lines = ["Time (s),Frequency (Hz),Control (g)"]
    for n in range(181):
        hertz = sweep.high_hz * (sweep.low_hz / sweep.high_hz) ** abs(n / 90 - 1)
        level_gn = sweep.level_gn(hertz) * (1.02 + 0.01 * math.sin(n))
        lines.append(f"{sweep.cycle_s * n / 180:.1f},{hertz:.4f},{level_gn:.4f}")
    return "\n".join([*lines, ""]).encode()


@cache
def model_pulse(pulse: HalfSine) -> bytes:
    lines = ["Time (ms),Acceleration (g)"]
    for n in range(-40, 101):
        share = math.sin(math.pi * min(max(n / 60, 0), 1)) + 0.005 * math.sin(n)
        lines.append(f"{1.02 * pulse.duration_ms * n / 60:.4f},{1.02 * pulse.peak_gn * share:.2f}")
    return "\n".join([*lines, ""]).encode()
