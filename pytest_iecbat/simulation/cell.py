"""A cell or battery as an equivalent circuit, solved in closed form.

The open-circuit voltage is piecewise linear, so constant current is a straight line and constant
voltage an exponential, and the result hardly depends on how often anyone looks. Cold and high
rates put the last part of the charge out of reach until the cell is warm or the current is low.
"""

import math
import random
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from pytest_iecbat.config.component import Component
from pytest_iecbat.config.product import Product
from pytest_iecbat.config.simulation import Damage, Truth
from pytest_iecbat.stored import stored_as

# State of charge against voltage, where 0 is the end voltage and 1 the charge voltage.
_SOC = (-1.0, -0.03, 0.0, 0.01, 0.02, 0.04, 0.07, 0.11, 0.16, 0.25, 0.5, 0.75, 1.0, 1.1, 9.0)
_LEVEL = (-3.0, -0.6, 0.0, 0.13, 0.22, 0.34, 0.45, 0.53, 0.58, 0.625, 0.72, 0.85, 1.0, 1.15, 2.0)
_ROOM_C = 20.0
_MONTH_S = 28 * 86400.0
_SPREAD = 0.003
_THERMAL_S = 900.0
_MOST_RISE_C = 100.0
"""A sound cell's separator shuts the current down before it gets hotter."""
_OVERLOAD_S = 2.0
_HOT_C = 65.0
_RUNAWAY_S = 1800.0
_IGNITION_C = 300.0
_FLAT_SOC = -0.03
_LEAKAGE_A = 2e-5
"""An output that is off may still draw this."""


@dataclass
class CellState:
    at_s: Annotated[float, stored_as("at_s")]
    soc: Annotated[float, stored_as("soc")]
    capacity_ah: Annotated[float, stored_as("capacity_ah")]
    temperature_c: Annotated[float, stored_as("temperature_c")] = _ROOM_C
    drive_a: Annotated[float, stored_as("drive_a")] = 0.0
    """The current that the source tries to drive; positive charges."""
    bound_v: Annotated[float, stored_as("bound_v")] = 0.0
    """The voltage that the source does not drive the cell past."""
    short_ohm: Annotated[float | None, stored_as("short_ohm")] = None
    cut_out: Annotated[bool, stored_as("cut_out")] = False
    """Its protection, or its current interrupter, has ended an overcharge."""
    weld_overload_s: Annotated[float, stored_as("weld_overload_s")] = 0.0
    fuse_overload_s: Annotated[float, stored_as("fuse_overload_s")] = 0.0
    suffered: Annotated[Sequence[str], stored_as("suffered")] = ()
    """The stresses that have damaged it."""
    runaway_until_s: Annotated[float, stored_as("runaway_until_s")] = 0.0


class Cell:
    def __init__(self, product: Product, truth: Truth, now_s: float, seed: str | None = None):
        """With a `seed`, the capacity scatters by up to 0.3 %."""
        self.product = product
        self.truth = truth = _share_of(product, truth)
        self._rated_ah = product.rated_capacity_ah
        top_v = product.charge.voltage_v if product.charge else 1.1 * product.nominal_voltage_v
        top_v = min(top_v, product.limits.max_voltage_v)
        span_v = top_v - product.end_voltage_v
        self._ocv = [product.end_voltage_v + level * span_v for level in _LEVEL]

        typical_ohm = 0.055 * span_v / self._rated_ah
        self.dc_ohm = truth.dc_resistance_ohm or min(
            typical_ohm, 0.8 * (product.dc_resistance_ohm or math.inf)
        )
        self.ac_ohm = truth.ac_resistance_ohm or min(
            0.6 * self.dc_ohm, 0.8 * (product.ac_resistance_ohm or math.inf)
        )
        # A typical cell warms by 8 K at 1 It, however large it is.
        self._kelvin_per_watt = 8 / (self._rated_ah**2 * max(typical_ohm, self.dc_ohm))

        delivered_ah = truth.capacity_ah or 1.04 * self._rated_ah
        if seed is not None:
            delivered_ah *= 1 + random.Random(seed).uniform(-_SPREAD, _SPREAD)
        taper_a = product.charge.cutoff_current_a if product.charge else 0.0
        full = self._soc_at(top_v - taper_a * self.dc_ohm)
        empty = self._soc_at(product.end_voltage_v + 0.2 * self._rated_ah * self.dc_ohm)
        self._fresh_ah = delivered_ah / max(full - empty, 0.05)
        self.state = CellState(now_s, 0.3 if product.rechargeable else 0.99, self._fresh_ah)

    def drive(self, current_a: float, bound_v: float = 0.0) -> None:
        self.state.drive_a, self.state.bound_v = current_a, bound_v
        self.state.cut_out &= current_a > 0
        if current_a > 0 and bound_v > self.product.limits.max_voltage_v:
            self.suffer("overcharge")
        elif current_a < 0 and bound_v < 0:
            self.suffer("reversal")

    def short(self, ohm: float | None) -> None:
        """Put a resistance across the terminals, or with None take it away."""
        self.state.short_ohm = ohm
        if ohm is not None:
            self.suffer("short")

    def suffer(self, stress: str) -> None:
        state = self.state
        if stress in self.truth.damage and stress not in state.suffered:
            state.suffered = (*state.suffered, stress)
            if self.truth.damage[stress].heats_to_c:
                state.runaway_until_s = state.at_s + _RUNAWAY_S

    @property
    def driven(self) -> bool:
        """Whether a source is on, or a short circuit is closed, at its terminals."""
        return abs(self.state.drive_a) > _LEAKAGE_A or self.state.short_ohm is not None

    @property
    def mass_g(self) -> float:
        return self.product.mass_g * math.prod(1 - each.mass_loss for each in self._damage())

    @property
    def swelling(self) -> float:
        return sum(each.swelling for each in self._damage())

    @property
    def runaway_c(self) -> float:
        """The temperature that an internal short has heated it to; 0 if it has had none."""
        return max((each.heats_to_c or 0.0 for each in self._damage()), default=0.0)

    @property
    def burnt(self) -> bool:
        return self.runaway_c >= _IGNITION_C

    def terminals(self) -> tuple[float, float]:
        """Voltage, and the current from the source."""
        state = self.state
        if state.fuse_overload_s > _OVERLOAD_S:
            return 0.0, 0.0
        if state.short_ohm is not None:
            return self._short_a(state.short_ohm) * state.short_ohm, 0.0
        if state.cut_out:
            return state.bound_v, 0.0
        volts, amps = self._sound_terminals()
        if state.suffered:
            volts *= math.prod(1 - each.voltage_loss for each in self._damage())
        return volts, amps

    def _sound_terminals(self) -> tuple[float, float]:
        state = self.state
        lost = self._out_of_reach()
        ocv, ohm = self._ocv_at((state.soc - lost) / (1 - lost)), self._resistance()
        allowed_a = (state.bound_v - ocv) / ohm
        if state.drive_a >= 0:
            current_a = max(0.0, min(state.drive_a, allowed_a))
        else:
            current_a = min(0.0, max(state.drive_a, allowed_a))
            if lost and not current_a:
                return min(state.bound_v, self._ocv_at(state.soc)), 0.0
        return ocv + current_a * ohm, current_a

    def advance(self, now_s: float, ambient_c: float) -> None:
        state, truth = self.state, self.truth
        seconds = now_s - state.at_s
        if seconds <= 0:
            return
        state.at_s = now_s
        heat_w = 0.0
        if state.short_ohm is not None:
            heat_w = self._drain(seconds, state.short_ohm)
        elif state.drive_a and not state.cut_out:
            state.weld_overload_s += seconds * (-state.drive_a > (truth.weld_breaks_a or math.inf))
            state.fuse_overload_s += seconds * (-state.drive_a > (truth.fuse_blows_a or math.inf))
            moved = self._conduct(seconds) - self._overflow()
            heat_w = (moved * state.capacity_ah * 3600 / seconds) ** 2 * self._resistance()
            state.capacity_ah += min(moved, 0.0) * truth.cycle_fade * self._fresh_ah
        settled_c = ambient_c + min(heat_w * self._kelvin_per_watt, _MOST_RISE_C)
        lag = math.exp(-seconds / _THERMAL_S)
        state.temperature_c = settled_c + (state.temperature_c - settled_c) * lag
        if ambient_c > _HOT_C:
            self.suffer("heat")
        if now_s - seconds < state.runaway_until_s:
            cooled = math.exp(-max(0.0, now_s - state.runaway_until_s) / _THERMAL_S)
            state.temperature_c = ambient_c + (self.runaway_c - ambient_c) * cooled

        months = seconds / _MONTH_S * 2 ** ((min(state.temperature_c, 90.0) - _ROOM_C) / 10)
        # Leakage dies away in a cell that is all but empty.
        state.soc = max(state.soc - truth.self_discharge * months, min(state.soc, 0.001))
        aged_ah = state.capacity_ah - truth.calendar_fade * months * self._fresh_ah
        state.capacity_ah = max(aged_ah, 0.01 * self._fresh_ah)

    def _damage(self) -> list[Damage]:
        return [each for stress, each in self.truth.damage.items() if stress in self.state.suffered]

    def _short_a(self, ohm: float) -> float:
        if self.product.electronic_protection or self.state.soc <= _FLAT_SOC:
            return 0.0
        return self._ocv_at(self.state.soc) / (ohm + self._resistance())

    def _drain(self, seconds: float, ohm: float) -> float:
        """Discharge through a short circuit, and return the mean heat in the cell."""
        state, amps = self.state, self._short_a(ohm)
        if not amps:
            return 0.0
        whole_s = state.capacity_ah * 3600 / amps
        flowed_s = min(seconds, (state.soc - _FLAT_SOC) * whole_s)
        state.soc = state.soc - flowed_s / whole_s if flowed_s == seconds else _FLAT_SOC
        return amps**2 * self._resistance() * flowed_s / seconds

    def _overflow(self) -> float:
        """Cut an overcharge off, and return the share of charge that therefore never flowed."""
        state, product = self.state, self.product
        excess = state.soc - (1.02 if product.electronic_protection else 1.3)
        if excess <= 0 or state.drive_a < 0 or state.bound_v <= product.limits.max_voltage_v:
            return 0.0
        state.soc, state.cut_out = state.soc - excess, True
        return excess

    def _conduct(self, seconds: float) -> float:
        """Let the current flow, and return the change in the state of charge."""
        state = self.state
        lost, ohm = self._out_of_reach(), self._resistance()
        reach_as = state.capacity_ah * (1 - lost) * 3600
        start = level = (state.soc - lost) / (1 - lost)
        to_bound_s = (self._soc_at(state.bound_v - state.drive_a * ohm) - level) * reach_as
        constant_s = min(seconds, max(0.0, to_bound_s / state.drive_a))
        level += state.drive_a * constant_s / reach_as
        seconds -= constant_s
        rising = state.drive_a > 0
        while seconds > 0:
            headroom_v = state.bound_v - self._ocv_at(level)
            if (headroom_v if rising else -headroom_v) < 1e-9:
                break
            piece = _piece(_SOC, level + (1e-12 if rising else -1e-12))
            slope = (self._ocv[piece + 1] - self._ocv[piece]) / (_SOC[piece + 1] - _SOC[piece])
            target, tau_s = level + headroom_v / slope, ohm * reach_as / slope
            edge = _SOC[piece + 1] if rising else _SOC[piece]
            left = (target - edge) / (target - level)
            if 0 < left < 1 and (to_edge_s := -tau_s * math.log(left)) < seconds:
                level, seconds = edge, seconds - to_edge_s
            else:
                level, seconds = target + (level - target) * math.exp(-seconds / tau_s), 0.0
        moved = (level - start) * (1 - lost)
        state.soc += moved
        return moved

    def _out_of_reach(self) -> float:
        state, truth = self.state, self.truth
        if state.drive_a >= 0:
            return 0.0
        cold = (max(0.0, _ROOM_C - state.temperature_c) / 40) ** 2
        rate = math.sqrt(max(0.0, -state.drive_a / self._rated_ah - 0.21) / 0.79)
        return min(0.98, 1 - truth.cold_capacity**cold * truth.high_rate_capacity**rate)

    def _resistance(self) -> float:
        ohm = self.dc_ohm * (1.5 if self.state.weld_overload_s > _OVERLOAD_S else 1.0)
        return ohm * math.exp(max(0.0, _ROOM_C - self.state.temperature_c) / 40)

    def _ocv_at(self, soc: float) -> float:
        return _interpolate(soc, _SOC, self._ocv)

    def _soc_at(self, ocv: float) -> float:
        return _interpolate(ocv, self._ocv, _SOC)


def _share_of(product: Product, truth: Truth) -> Truth:
    """A campaign's truth is that of the whole battery."""
    if not isinstance(product, Component):
        return truth
    capacity_ah = truth.capacity_ah and truth.capacity_ah / product.one_of_parallel
    own = {"capacity_ah": capacity_ah, "ac_resistance_ohm": None, "dc_resistance_ohm": None}
    return truth.model_copy(update=own)


def _piece(knots: Sequence[float], x: float) -> int:
    return bisect_right(knots, x, 1, len(knots) - 1) - 1


def _interpolate(x: float, xs: Sequence[float], ys: Sequence[float]) -> float:
    i = _piece(xs, x)
    return ys[i] + (x - xs[i]) * (ys[i + 1] - ys[i]) / (xs[i + 1] - xs[i])
