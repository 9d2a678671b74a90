"""Tests that every driver must pass against its emulator, over loopback sockets.

Subclass one in a test module, and set `driver` to the name that a station file gives it.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import isclose
from typing import Any, ClassVar

from pytest_iecbat.drivers.base import Setpoint
from pytest_iecbat.errors import InstrumentError, LinkError, SensorError
from pytest_iecbat.simulation.frames import Framing
from pytest_iecbat.simulation.stand import Stand

CHARGE = Setpoint(0.8, 4.2, 4.25, 2.4, 10.5, 70.0, 20.0)
DISCHARGE = replace(CHARGE, current_a=-0.5, voltage_v=2.5)
_SHORT_TIMEOUT_S = 0.2


def _near(what: str, got: float, wanted: float, within: float) -> None:
    assert isclose(got, wanted, abs_tol=within), f"{what} is {got:g}, not {wanted:g} ± {within:g}"


def _patiently(action: Callable[[], Any]) -> Any:
    """On a busy computer, a short timeout also catches replies that nobody held back."""
    for _ in range(5):
        with suppress(LinkError):
            return action()
    return action()


class _Conformance:
    driver: ClassVar[str]
    settings: ClassVar[dict[str, Any]] = {}
    framing: ClassVar[Framing] = "tcp"
    """For a Modbus driver, "tcp" or "rtu"."""
    number: ClassVar[int] = 1

    def setup_method(self) -> None:
        self.stand = Stand(self.driver, self.settings, self.framing, self.number)
        self.device = self.stand.connect()

    def teardown_method(self) -> None:
        self.stand.close()

    def sense(self, device: Any) -> float:
        """A reading through the driver."""
        raise NotImplementedError

    def check_reading(self, value: float) -> None:
        """Compare it with the simulated truth."""
        raise NotImplementedError

    def disturb(self) -> None:
        """Make the next reading differ from the last."""
        self.stand.world.cell("cell").state.soc = 0.9

    def test_the_emulator_says_that_it_is_one(self) -> None:
        identity = self.device.identify()
        assert identity.emulated, f"{identity} would let simulated evidence pass for real"

    def test_it_reads_the_truth_without_being_identified_first(self) -> None:
        self.check_reading(self.sense(self.device))

    def test_a_late_reply_is_not_taken_for_the_next_answer(self) -> None:
        self.sense(self.device)
        self.device.close()
        device, wire = self.stand.connect(_SHORT_TIMEOUT_S), self.stand.wire
        wire.late = lambda: True
        try:
            value = self.sense(device)
        except LinkError:
            wire.late = lambda: False
        else:
            raise AssertionError(f"it read {value:g} although no reply came")
        self.disturb()
        self.check_reading(_patiently(lambda: self.sense(device)))
        assert len(wire.connections) > 2, "the link was not reopened after the timeout"

    def test_it_goes_on_after_the_instrument_hangs_up(self) -> None:
        device = self.stand.connect(_SHORT_TIMEOUT_S)
        _patiently(lambda: self.sense(device))
        self.stand.wire.hang_up()
        self.disturb()
        self.check_reading(_patiently(lambda: self.sense(device)))


class _Controls(_Conformance):
    def act(self, device: Any) -> None:
        raise NotImplementedError

    def effect(self) -> object:
        """What `act` brings about."""
        raise NotImplementedError

    def test_the_write_that_acts_is_not_repeated_when_its_reply_is_lost(self) -> None:
        wire, before = self.stand.wire, self.effect()
        acted: list[int] = []

        def note(_: bytes) -> bool:
            if not acted and self.effect() != before:
                acted.append(len(wire.requests) - 2)
            return False

        wire.deaf, wire.late = note, lambda: self.effect() != before
        device = self.stand.connect(_SHORT_TIMEOUT_S)
        for _ in range(5):
            if self.effect() == before:
                with suppress(InstrumentError):
                    self.act(device)
                    raise AssertionError("it reported success although no reply came")
        assert self.effect() != before, "it had no effect"
        write, *later = wire.requests[acted[0] if acted else -1 :]
        assert write not in later, f"{write!r} was sent again"

    def test_every_value_that_matters_is_read_back(self) -> None:
        """With each write in turn acknowledged and ignored, it raises or comes out the same."""
        self.act(self.device)
        wanted, requests = self.effect(), dict.fromkeys(self.stand.wire.requests)
        for ignored in requests:
            self.teardown_method()
            self.setup_method()
            self.stand.wire.deaf = ignored.__eq__
            try:
                self.act(self.device)
            except LinkError:
                raise
            except InstrumentError:
                continue
            assert self.effect() == wanted, f"it did not notice that {ignored!r} was ignored"


class SourceConformance(_Controls):
    """It needs 0.8 A at 4.2 V, in both directions."""

    def sense(self, device: Any) -> float:
        return float(device.read(self.number).voltage_v)

    def check_reading(self, value: float) -> None:
        _near("the voltage", value, self.stand.terminals()[0], 0.005)

    def act(self, device: Any) -> None:
        device.start(self.number, DISCHARGE)

    def effect(self) -> object:
        state = self.stand.world.cell("cell").state
        return (state.drive_a, state.bound_v) if abs(state.drive_a) > 0.01 else None

    def _check_current(self, current_a: float, on: bool = True) -> None:
        reading = self.device.read(self.number)
        assert reading.on == on and not reading.alarm, f"it reads {reading}"
        _near("the true current", self.stand.terminals()[1], current_a, 0.005 if on else 0.0)
        _near("the current that it reads", reading.current_a, current_a, 0.005)
        self.check_reading(reading.voltage_v)

    def test_positive_current_charges_and_negative_discharges(self) -> None:
        for setpoint in (CHARGE, DISCHARGE, CHARGE):
            self.device.start(self.number, setpoint)
            self._check_current(setpoint.current_a)
            self.device.set_current(self.number, setpoint.current_a / 2)
            self._check_current(setpoint.current_a / 2)
            self.device.stop(self.number)
            self._check_current(0.0, on=False)

    def test_it_stops_at_its_voltage_by_itself(self) -> None:
        for setpoint in (CHARGE, DISCHARGE):
            self.device.start(self.number, replace(setpoint, watchdog_s=7200.0))
            for _ in range(24):
                self.stand.wait(3600)
                self.device.read(self.number)
            _near("the voltage", self.stand.terminals()[0], setpoint.voltage_v, 0.005)
            self.device.stop(self.number)

    def test_it_never_drives_the_wrong_way(self) -> None:
        for setpoint in (replace(CHARGE, voltage_v=3.0), replace(DISCHARGE, voltage_v=4.0)):
            with suppress(InstrumentError):
                self.device.start(self.number, setpoint)
            _near("the current", self.stand.terminals()[1], 0.0, 0.001)
            self.device.stop(self.number)

    def test_identify_and_read_change_no_output(self) -> None:
        self.device.identify()
        assert not self.stand.emulator.output(self.number).on, "identify switched it on"
        self.device.start(self.number, CHARGE)
        self.device.close()
        self.device = self.stand.connect()
        self.device.identify()
        self._check_current(CHARGE.current_a)

    def test_stop_works_as_the_first_call_on_a_new_link(self) -> None:
        for setpoint in (CHARGE, DISCHARGE):
            self.device.start(self.number, setpoint)
            self.stand.connect().stop(self.number)
            _near("the current", self.stand.terminals()[1], 0.0, 0.0)

    def test_stop_raises_if_the_output_stays_on(self) -> None:
        self.device.start(self.number, CHARGE)
        self.stand.wire.deaf = lambda _: True
        with suppress(InstrumentError):
            self.device.stop(self.number)
            raise AssertionError("it reported off while the output was on")

    def test_a_watchdog_that_it_claims_switches_off(self) -> None:
        self.device.start(self.number, CHARGE)
        self.stand.wait(CHARGE.watchdog_s - 1)
        self._check_current(CHARGE.current_a)
        self.stand.wait(CHARGE.watchdog_s + 1)
        claimed = bool(self.device.watchdog())
        self._check_current(0.0 if claimed else CHARGE.current_a, on=not claimed)


class ClimateConformance(_Controls):
    def sense(self, device: Any) -> float:
        return float(device.read_air(self.number).temperature_c)

    def check_reading(self, value: float) -> None:
        _near("the temperature", value, self.stand.world.air_c("chamber"), 0.06)

    def disturb(self) -> None:
        self.stand.world.set_air("chamber", 45.0)
        self.stand.wait(7200)

    def act(self, device: Any) -> None:
        device.set_temperature(self.number, -20.5)

    def effect(self) -> object:
        return self.stand.world.airs["chamber"].setpoint_c

    def test_it_runs_to_each_temperature(self) -> None:
        for temperature_c in (-40.0, 20.0, 72.5):
            self.device.set_temperature(self.number, temperature_c)
            self.stand.wait(7200)
            _near("the true temperature", self.stand.world.air_c("chamber"), temperature_c, 0.1)
            self.check_reading(self.sense(self.device))

    def test_asking_for_what_is_so_writes_nothing(self) -> None:
        requests = self.stand.wire.requests
        self.act(self.device)
        first = len(requests)
        self.act(self.device)
        assert len(requests) - first < first, "it sent as much as the first time"

    def test_identify_changes_no_setpoint(self) -> None:
        self.act(self.device)
        before = self.effect()
        self.stand.connect().identify()
        assert self.effect() == before, "identify changed the setpoint"


class MeterConformance(_Conformance):
    quantity: ClassVar[str] = "voltage_v"

    def truth(self) -> float:
        cell = self.stand.world.cell("cell")
        return {
            "voltage_v": cell.terminals()[0],
            "temperature_c": cell.state.temperature_c,
            "ac_resistance_ohm": cell.ac_ohm,
            "mass_g": cell.mass_g,
            "pressure_kpa": self.stand.world.airs["chamber"].pressure_kpa,
        }[self.quantity]

    def disturb(self) -> None:
        super().disturb()
        self.stand.world.cell("cell").ac_ohm *= 2
        self.stand.world.airs["chamber"].pressure_kpa = 11.6

    def sense(self, device: Any) -> float:
        return float(device.measure(self.number, self.quantity))

    def check_reading(self, value: float) -> None:
        _near(self.quantity, value, self.truth(), 0.001 * self.truth())

    def test_a_quantity_that_it_cannot_measure_is_refused(self) -> None:
        try:
            value = self.device.measure(self.number, "length_mm")
        except InstrumentError as error:
            assert not isinstance(error, LinkError | SensorError), "this is no fault of the bench"
        else:
            raise AssertionError(f"it gave {value:g} as a length")
