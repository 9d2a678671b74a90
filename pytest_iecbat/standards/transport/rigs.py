"""Has the operator run a test on an external rig, and records what was achieved."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from pytest_iecbat.procedure.answers import Answer, Field
from pytest_iecbat.procedure.steps.exposed import Observe
from pytest_iecbat.standards.transport import tables
from pytest_iecbat.standards.transport.criteria import Examination
from pytest_iecbat.standards.transport.tables import AMBIENT, AXES, RIG_EXCESS, TOLERANCES, Crush
from pytest_iecbat.standards.transport.traces import TraceError
from pytest_iecbat.standards.transport.waveforms import (
    check_pulses,
    check_sweep,
    model_pulse,
    model_sweep,
    show_leeway,
)
from pytest_iecbat.units import show_numbers

_SPEED_TOLERANCE = 0.1
"""The speed of a crush is given as approximate."""
_TRACE_TRIES = 3


@dataclass(frozen=True)
class Due:
    """A figure that the rig must achieve: a number with a tolerance, a count, or a yes."""

    name: str
    label: str
    value: float
    unit: str = ""
    below: float = 0.0
    above: float = 0.0

    @classmethod
    def near(cls, name: str, label: str, value: float, unit: str, share: float) -> "Due":
        return cls(name, label, value, unit, share * value, share * value)

    @classmethod
    def level(cls, name: str, label: str, value: float, unit: str, short: float) -> "Due":
        """One for which the text has no tolerance. `short` is the share that it may lack."""
        return cls(name, label, value, unit, short * value, max(short, RIG_EXCESS) * value)

    def field(self) -> Field:
        kind = float if self.unit else type(self.value)
        return Field(self.name, self.label, kind, self.unit, about=self.value, shared=True)

    def check(self, done: Answer, test: Examination) -> None:
        achieved, name = done[self.name], self.label[0].lower() + self.label[1:]
        test.record(name, achieved, self.unit)
        miss = f"Not confirmed: {name}."
        low, high = round(self.value - self.below, 9), round(self.value + self.above, 9)
        if self.value is not True:
            shown, *ends = show_numbers(achieved, low, high)
            due = " to ".join(dict.fromkeys(ends))
            miss = (
                f"{self.label}: {shown} was achieved, and {due} {self.unit}".rstrip() + " is due."
            )
        test.record.condition(low <= achieved <= high, miss)


_LEEWAY_C = AMBIENT.high_c - AMBIENT.centre_c
_ROOM = Due("ambient_c", "Ambient temperature", AMBIENT.centre_c, "°C", _LEEWAY_C, _LEEWAY_C)
_PROOF = Field("record", "The rig's record, or a photograph", "file", optional=True, shared=True)


async def run_rig(
    test: Examination, action: str, text: str, dues: list[Due], *more: Field, watch: bool = False
) -> Answer:
    """With `watch`, the sample has its time under observation, whatever the rig achieved."""
    dues = [*dues, _ROOM]
    fields = (*(due.field() for due in dues), Field.instrument(label="Rig"), *more, _PROOF)
    done = await test.bench.instruct(action, f"{text} Then enter what was achieved.", *fields)
    test.record("rig", done["instrument"])
    if watch:
        await test.bench.do(Observe(at_least_s=tables.WATCH_S))
    for due in dues:
        due.check(done, test)
    return done


async def vibrate(test: Examination) -> None:
    sample, count = test.sample, tables.SWEEPS_PER_AXIS
    sweep, tolerance = sample.edition.sweep(sample.product), _shortfall(test)
    text = (
        f"Clamp the sample to the shaker, firmly and undistorted. Sweep a sine logarithmically from "
        f"{sweep.low_hz:g} Hz to {sweep.high_hz:g} Hz and back in {sweep.cycle_s / 60:g} min: "
        f"{sweep.low_gn:g} gn up to {sweep.crossover_hz(sweep.low_gn):.2f} Hz, "
        f"{sweep.amplitude_mm:g} mm peak ({2 * sweep.amplitude_mm:g} mm peak to peak) up to "
        f"{sweep.crossover_hz(sweep.high_gn):.2f} Hz, and {sweep.high_gn:g} gn above. Make {count} "
        "sweeps on each of three perpendicular axes, one of them perpendicular to the terminal face. "
        f"{_leeway(tolerance)}"
    )
    dues = [
        Due("low_hz", "Lowest frequency", sweep.low_hz, "Hz", below=RIG_EXCESS * sweep.low_hz),
        Due.level("high_hz", "Highest frequency", sweep.high_hz, "Hz", 0.0),
        Due.level("low_gn", "Acceleration at low frequency", sweep.low_gn, "gn", tolerance),
        Due.level("amplitude_mm", "Peak displacement", sweep.amplitude_mm, "mm", tolerance),
        Due.level("high_gn", "Acceleration at high frequency", sweep.high_gn, "gn", tolerance),
        Due.near("sweep_min", "Time of one sweep", sweep.cycle_s / 60, "min", TOLERANCES.time),
        *(Due(f"sweeps_{axis}", f"Sweeps on axis {axis.upper()}", count) for axis in AXES),
        Due("terminal_axis", "One axis was perpendicular to the terminal face", True),
    ]
    trace = _trace_field("frequency, acceleration and time", partial(model_sweep, sweep))
    done = await run_rig(test, "vibration", text, dues, trace)
    await _check_trace(
        test, done, trace, lambda data: check_sweep(data, sweep, tolerance, test.record)
    )


async def shock(test: Examination) -> None:
    sample, count = test.sample, tables.SHOCKS_PER_DIRECTION
    pulse, tolerance = sample.edition.shock(sample.product), _shortfall(test)
    text = (
        "Mount the sample rigidly, with every mounting face supported. Apply half-sine shocks of "
        f"{pulse.peak_gn:g} gn and {pulse.duration_ms:g} ms: {count} in each direction of three "
        f"perpendicular axes, {2 * len(AXES) * count} in all. {_leeway(tolerance)}"
    )
    dues = [
        *(
            Due.level(
                f"{which}_{name}_{unit}", f"{which.capitalize()} {name}", value, unit, tolerance
            )
            for name, value, unit in (
                ("peak", pulse.peak_gn, "gn"),
                ("duration", pulse.duration_ms, "ms"),
            )
            for which in ("least", "greatest")
        ),
        Due("directions", "Directions", 2 * len(AXES)),
        Due("shocks_each", "Shocks in each direction", count),
        Due("half_sine", "Each pulse was a half-sine", True),
    ]
    trace = _trace_field("time and acceleration", partial(model_pulse, pulse))
    done = await run_rig(test, "shock", text, dues, trace)
    await _check_trace(
        test, done, trace, lambda data: check_pulses(data, pulse, tolerance, test.record)
    )


async def impact(test: Examination) -> None:
    sample, edition = test.sample, test.sample.edition
    lying = {
        "cylindrical": "on its side",
        "button": "on its face",
        "prismatic": f"with a {sample.wanted.side} side up",
    }[sample.product.shape]
    text = (
        f"Lay the cell on the flat plate, {lying}. Lay {edition.bar}, {tables.BAR_MM:g} mm in "
        f"diameter, squarely across its centre. Drop {tables.DROPPED_KG:g} kg on the bar from "
        f"{tables.FALL_CM:g} cm, once. Log the case temperature until the test is over."
    )
    dues = [
        Due("bar_mm", "Diameter of the bar", tables.BAR_MM, "mm", *[edition.bar_tolerance_mm] * 2),
        Due("dropped_kg", "Mass dropped", tables.DROPPED_KG, "kg", *edition.dropped_kg),
        Due("fall_cm", "Height of the fall", tables.FALL_CM, "cm", *[tables.FALL_TOLERANCE_CM] * 2),
        Due("impacts", "Impacts on each cell, with any earlier attempt", 1),
    ]
    await run_rig(test, "impact", text, dues, watch=True)


async def crush(test: Examination, due: Crush) -> None:
    where = {
        "cylindrical": "across its axis",
        "button": "on its flat faces",
        "prismatic": "on its widest side",
    }[test.sample.product.shape]
    text = (
        f"Crush the cell between flat plates, {where}, once, at {due.speed_cm_s:g} cm/s. Release it "
        f"at the first of {due.force_kn:g} kN, a fall of {due.voltage_drop_mv:g} mV, or "
        f"{due.deformation_percent:g} % deformation. Log the case temperature until the test is over."
    )
    dues = [
        Due.near("speed_cm_s", "Speed at first contact", due.speed_cm_s, "cm/s", _SPEED_TOLERANCE),
        Due("crushes", "Crushes of each cell, with any earlier attempt", 1),
    ]
    ends = {
        Field("force_kn", "Greatest force", float, "kN", 0, about=due.force_kn): round(
            due.force_kn - due.force_tolerance_kn, 9
        ),
        Field("voltage_drop_mv", "Fall in voltage", float, "mV", 0, about=0.0): due.voltage_drop_mv,
        Field(
            "deformation_percent", "Deformation", float, "%", 0, 100, 0.0
        ): due.deformation_percent,
    }
    done = await run_rig(test, "impact", text, dues, *ends, watch=True)
    for field in ends:
        test.record(field.label.lower(), done[field.name], field.unit)
    reached = any(done[field.name] >= end for field, end in ends.items())
    test.record.condition(reached, "The crush was released before any of its three ends.")
    most_kn = round(due.force_kn + due.force_tolerance_kn, 9)
    test.record.condition(done["force_kn"] <= most_kn, f"The force went above {most_kn:g} kN.")


async def drop(test: Examination) -> None:
    text = (
        f"Close the package as for transport. Drop it from {tables.DROP_M:g} m on concrete, so that "
        "a corner lands first. Log the case temperature of its contents."
    )
    dues = [
        Due.near("drop_m", "Height of the drop", tables.DROP_M, "m", TOLERANCES.dimension),
        Due("concrete", "It fell on concrete", True),
        Due("corner", "A corner landed first", True),
    ]
    await run_rig(test, "drop", text, dues)


def _shortfall(test: Examination) -> float:
    if share := test.sample.declared.rig_tolerance:
        test.record.deviation(f"The campaign lets the levels fall short by {100 * share:g} %.")
    return float(share)


def _leeway(short: float) -> str:
    return f"Levels may be {show_leeway(short)}."


def _trace_field(columns: str, model: Callable[[], bytes]) -> Field:
    label = f"The rig's trace, as a table of {columns}"
    return Field("trace", label, "file", about=model, optional=True, shared=True)


async def _check_trace(
    test: Examination, done: Answer, field: Field, check: Callable[[bytes], None]
) -> None:
    """The wrong file is no reason to lose a day on the rig, so another may be attached."""
    for tries_left in reversed(range(_TRACE_TRIES)):
        if not (file := done[field.name]):
            test.record.note("No trace was checked: the profile rests on the operator's entries.")
            return
        try:
            check(file.read())
            return
        except TraceError as error:
            problem = f"The trace {file.name} cannot be read: {error}."
        test.record.deviation(problem)
        test.record.condition(tries_left, problem)
        done = await test.bench.instruct("", f"{problem} Attach another, or leave it out.", field)
