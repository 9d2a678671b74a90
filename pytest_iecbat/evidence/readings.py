"""Defines how readings are stored, and computes a step's summary from its readings."""

import math
import struct
from dataclasses import dataclass
from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pytest_iecbat.stored import stored_as

ROW = struct.Struct("<d4f")
DTYPE = np.dtype(
    [
        ("time_s", "<f8"),
        ("voltage_v", "<f4"),
        ("current_a", "<f4"),
        ("ambient_c", "<f4"),
        ("surface_c", "<f4"),
    ]
)
Rows: TypeAlias = NDArray[np.void]
"""An array of readings. Positive current charges. NaN marks a quantity that was not measured."""

SLEW_S = 2.0
"""How long a source may take to reach its current before the current is judged."""


def unpack(data: bytes) -> Rows:
    """Return stored bytes as an array of readings."""
    return np.frombuffer(data, DTYPE)


@dataclass(frozen=True)
class Basis:
    """The settings needed to summarise a step's readings. They are journaled with the step."""

    gap_s: Annotated[float, stored_as("gap_s")]
    """Readings further apart than this leave a gap in the record."""
    current_a: Annotated[float, stored_as("current_a")] = 0.0
    """The constant current that the step asked for. Positive current charges."""
    until_v: Annotated[float | None, stored_as("until_v")] = None
    """The voltage at which the constant current ends. A discharge is integrated up to this voltage."""


@dataclass(frozen=True)
class Extremes:
    """The lowest and highest value of a quantity during a step, and when each occurred."""

    low: Annotated[float, stored_as("low")]
    low_at_s: Annotated[float, stored_as("low_at_s")]
    high: Annotated[float, stored_as("high")]
    high_at_s: Annotated[float, stored_as("high_at_s")]


@dataclass(frozen=True)
class Summary:
    """The figures computed from one step's readings. `count` is the number of readings."""

    count: Annotated[int, stored_as("count")] = 0
    capacity_ah: Annotated[float, stored_as("capacity_ah")] = 0.0
    """The integral of the measured current, as a positive number."""
    end_voltage_v: Annotated[float | None, stored_as("end_voltage_v")] = None
    end_current_a: Annotated[float | None, stored_as("end_current_a")] = None
    current_a: Annotated[Extremes | None, stored_as("current_a")] = None
    """The extremes of the current's magnitude, while the current should have been constant."""
    ambient_c: Annotated[Extremes | None, stored_as("ambient_c")] = None
    surface_c: Annotated[Extremes | None, stored_as("surface_c")] = None
    off_s: Annotated[float, stored_as("off_s")] = 0.0
    """Time with no current, after the current had begun."""
    unwatched_s: Annotated[float, stored_as("unwatched_s")] = 0.0
    """The gaps in the temperature record, added up."""
    first_gap_at_s: Annotated[float | None, stored_as("first_gap_at_s")] = None
    end_ah_per_v: Annotated[float, stored_as("end_ah_per_v")] = 0.0
    """How much the capacity of a discharge changes per volt of error in the end voltage."""
    past_end_ah: Annotated[float, stored_as("past_end_ah")] = 0.0
    """The charge that flowed between the interpolated end of a discharge and the next reading."""


class Summariser:
    """Computes a step's `Summary` chunk by chunk. The result does not depend on where chunks end."""

    def __init__(self, basis: Basis):
        self._basis = basis
        self._last: Rows | None = None
        self._last_driven: Rows = np.empty(0, DTYPE)
        self._count = 0
        self._charge_as = 0.0
        self._reached = False
        self._end_ah_per_v = self._past_end_ah = 0.0
        self._off_at_s = -math.inf
        self._on_at_s = math.inf
        self._off_s = 0.0
        self._watched_at_s: float | None = None
        self._gaps_s = 0.0
        self._first_gap_at_s: float | None = None
        self._extremes: dict[str, Extremes] = {}

    def add(self, rows: Rows) -> None:
        """Take the next chunk of readings. Chunks must be added in order of time."""
        if not len(rows):
            return
        self._count += len(rows)
        times = rows["time_s"]
        self._update_extremes("ambient_c", times, rows["ambient_c"])
        self._update_extremes("surface_c", times, rows["surface_c"])
        self._find_gaps(times, rows["ambient_c"])
        if self._basis.current_a and not self._reached:
            self._follow_current(
                np.concatenate((self._last_driven, rows)) if len(self._last_driven) else rows
            )
        self._last = rows[-1:].copy()

    def summary(self) -> Summary:
        if self._last is None or self._watched_at_s is None:
            return Summary()
        last_s, voltage_v, current_a = self._last[0].item()[:3]
        blind_s = last_s - self._watched_at_s
        ends_blind = blind_s > self._basis.gap_s
        return Summary(
            count=self._count,
            capacity_ah=abs(self._charge_as) / 3600,
            end_voltage_v=None if math.isnan(voltage_v) else voltage_v,
            end_current_a=None if math.isnan(current_a) else current_a,
            off_s=self._off_s,
            unwatched_s=self._gaps_s + (blind_s if ends_blind else 0.0),
            first_gap_at_s=self._first_gap_at_s or (self._watched_at_s if ends_blind else None),
            end_ah_per_v=self._end_ah_per_v,
            past_end_ah=self._past_end_ah,
            **self._extremes,
        )

    def _update_extremes(
        self, name: str, times: NDArray[np.float64], values: NDArray[np.float64]
    ) -> None:
        known = ~np.isnan(values)
        if not known.all():
            times, values = times[known], values[known]
        if not len(values):
            return
        low, high = values.argmin(), values.argmax()
        lowest = (float(values[low]), float(times[low]))
        highest = (float(values[high]), float(times[high]))
        if old := self._extremes.get(name):
            lowest = lowest if lowest[0] < old.low else (old.low, old.low_at_s)
            highest = highest if highest[0] > old.high else (old.high, old.high_at_s)
        self._extremes[name] = Extremes(*lowest, *highest)

    def _find_gaps(self, times: NDArray[np.float64], ambient: NDArray[np.float64]) -> None:
        since = times[0] if self._watched_at_s is None else self._watched_at_s
        watched = np.concatenate(((since,), times[~np.isnan(ambient)]))
        spans = watched[1:] - watched[:-1]
        gaps = spans > self._basis.gap_s
        if gaps.any():
            self._gaps_s += float(spans[gaps].sum())
            self._first_gap_at_s = self._first_gap_at_s or float(watched[gaps.argmax()])
        self._watched_at_s = float(watched[-1])

    def _follow_current(self, rows: Rows) -> None:
        basis = self._basis
        rows = rows[~np.isnan(rows["current_a"])]
        if not len(rows):
            return
        self._last_driven = rows[-1:].copy()
        times = rows["time_s"].copy()
        volts, amps = rows["voltage_v"].astype(float), rows["current_a"].astype(float)
        constant = np.ones(len(rows), bool)
        if basis.until_v is not None and basis.current_a > 0:
            constant = volts < basis.until_v
        elif basis.until_v is not None and (past := volts <= basis.until_v).any():
            self._reached = True
            end = int(past.argmax())
            if not end:
                return
            times, amps, constant = times[: end + 1], amps[: end + 1], ~past[: end + 1]
            share = (volts[end - 1] - basis.until_v) / (volts[end - 1] - volts[end])
            last_ah = abs(basis.current_a) * float(times[end] - times[end - 1]) / 3600
            self._end_ah_per_v = last_ah / float(volts[end - 1] - volts[end])
            self._past_end_ah = last_ah * float(1 - share)
            times[end] = times[end - 1] + share * (times[end] - times[end - 1])
        spans = times[1:] - times[:-1]
        self._charge_as += float(((amps[1:] + amps[:-1]) * spans)[spans <= basis.gap_s].sum()) / 2

        size = amps if basis.current_a > 0 else -amps
        off = constant & (np.abs(size) < 0.05 * abs(basis.current_a))
        if not off.all():
            self._on_at_s = min(self._on_at_s, float(times[off.argmin()]))
        self._off_s += float(spans[off[1:] & (times[1:] > self._on_at_s)].sum())
        off_at = np.maximum.accumulate(np.where(off, times, self._off_at_s))
        self._off_at_s = float(off_at[-1])
        settled = constant & (times > off_at + SLEW_S)
        self._update_extremes("current_a", times[settled], size[settled])
