"""Sends a short, small current through one sample, to prove polarity, wiring and switch-off."""

import asyncio
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from pytest_iecbat.config.product import Product
from pytest_iecbat.config.station import Port
from pytest_iecbat.drivers.base import Reading
from pytest_iecbat.errors import InstrumentError, StationError
from pytest_iecbat.procedure.limits import (
    LimitMonitor,
    Trip,
    floor_v,
    reason_to_refuse_drive,
    sensor_fault,
    setpoint_for,
)
from pytest_iecbat.procedure.unconfirmed_outputs import danger_text
from pytest_iecbat.runtime.guardian import Guardian
from pytest_iecbat.runtime.instrument_pool import InstrumentPool
from pytest_iecbat.runtime.outputs import Outputs

PULSE_IT = 0.2
"""The pulse current as a multiple of It, unless the product allows only less."""
PULSE_S = 1.0
_POLLS = 4
_WATCHDOG_S = 10.0
_CURRENT_TOLERANCE = 0.05
_HEADROOM = 0.02
"""The full current flows only if the sample is at least this fraction away from a voltage bound."""


def prove(
    pool: InstrumentPool, port: Port, product: Product, say: Callable[[str], None]
) -> str | None:
    """Pulse the sample of `product` on `port`. Return what is wrong, or None if nothing is.

    A discharge pulse comes first. A charge pulse follows if the product has a charge method and the
    sample is not full. `say` shows each line of the results.

    However the proof ends, the output is switched off and `pool` is closed. Raises `StationError`
    if the output cannot be confirmed off.
    """
    with ExitStack() as stack:
        guardian, outputs = None, Outputs(pool, reconnect_s=0.0)
        if not pool.clock.virtual:
            folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            guardian = Guardian(pool, outputs, Path(folder), [port.instrument])
            stack.callback(guardian.close)
        stack.callback(pool.close)
        stack.callback(_close, outputs)
        runner = stack.enter_context(asyncio.Runner(loop_factory=pool.clock.new_loop))
        if guardian:
            stack.callback(runner.get_loop().create_task(guardian.serve()).cancel)
        try:
            runner.run(_Proof(pool, outputs, port, product, say).run())
        except (Trip, InstrumentError) as error:
            return str(error)
    return None


def _close(outputs: Outputs) -> None:
    if left := outputs.close():
        raise StationError(danger_text(left))


class _Proof:
    def __init__(
        self,
        pool: InstrumentPool,
        outputs: Outputs,
        port: Port,
        product: Product,
        say: Callable[[str], None],
    ):
        self._pool = pool
        self._outputs = outputs
        self._port = port
        self._product = product
        self._say = say
        self._monitor = LimitMonitor(product.limits, product.rated_capacity_ah)

    async def run(self) -> None:
        product, limits = self._product, self._product.limits
        rest = await self._read()
        if not self._monitor.idle(rest):
            raise Trip("the output is already on. Switch it off")
        self._say(f"at rest: {rest.voltage_v:.4f} V")
        amps = PULSE_IT * product.rated_capacity_ah
        if rest.voltage_v < (1 + _HEADROOM) * product.end_voltage_v:
            raise Trip("the sample is empty. Use one that is partly charged")
        bound_v = floor_v(product.end_voltage_v, limits)
        await self._pulse(-min(amps, limits.max_discharge_current_a), bound_v)
        if product.charge and rest.voltage_v < (1 - _HEADROOM) * product.charge.voltage_v:
            await self._pulse(min(amps, product.charge.current_a), product.charge.voltage_v)
        elif product.charge:
            self._say("charge: not tried, because the sample is full")

    async def _pulse(self, current_a: float, bound_v: float) -> None:
        limits = self._product.limits
        if refusal := reason_to_refuse_drive(self._product, limits, current_a, bound_v, PULSE_S):
            raise Trip(refusal)
        before = await self._read()
        self._monitor.setpoint = setpoint_for(limits, current_a, bound_v, 0.0, _WATCHDOG_S)
        try:
            async with self._outputs.switched_on(self._port, self._monitor.setpoint, ""):
                during = await self._follow()
        finally:
            self._monitor.setpoint = None
        after = await self._follow()
        moved_v = during.voltage_v - before.voltage_v
        self._say(
            f"{'charge' if current_a > 0 else 'discharge'}: {during.current_a:+.4f} A, "
            f"{1000 * moved_v:+.1f} mV, which is {1000 * moved_v / current_a:.1f} mΩ"
        )
        if abs(during.current_a / current_a - 1) > _CURRENT_TOLERANCE:
            raise Trip(
                f"{during.current_a:+.4g} A flowed, not {current_a:+.4g} A. Check the power leads, "
                "and the sign and scale of the current"
            )
        if moved_v * current_a <= 0:
            raise Trip(
                "the voltage did not follow the current. Check that the sense leads are on this "
                "sample, and the power leads the right way round"
            )
        if not self._monitor.idle(after):
            raise Trip(f"{after.current_a:+.4g} A still flows. Disconnect the sample now")
        self._say(f"off: {after.current_a + 0.0:.4f} A, {after.voltage_v:.4f} V")

    async def _follow(self) -> Reading:
        """Take checked readings for `PULSE_S`, and return the last reading."""
        for _ in range(_POLLS):
            await self._pool.clock.sleep(PULSE_S / _POLLS)
            reading = await self._read()
        return reading

    async def _read(self) -> Reading:
        reading: Reading = await self._pool.call(self._port, "read")
        if fault := sensor_fault(reading):
            raise Trip(fault)
        self._monitor.check(reading, self._pool.clock.now())
        return reading
