"""An Espec P300, and a Weiss chamber on SimServ. Both start switched off."""

import re

from pytest_iecbat.drivers.base import EMULATED
from pytest_iecbat.drivers.espec import EspecSettings
from pytest_iecbat.simulation.emulators.base import TextEmulator
from pytest_iecbat.simulation.world import ROOM_C

_HIGHEST_C = 150.0
_NUMBER = r"-?\d+(?:\.\d*)?"


class _Controller(TextEmulator):
    reply_end = "\r\n"
    lowest_c = -70.0

    def power_on(self) -> None:
        super().power_on()
        self.setpoint_c, self.mode = ROOM_C, "STANDBY"

    def change(self, setpoint_c: float, mode: str) -> bool:
        if not self.lowest_c <= setpoint_c <= _HIGHEST_C:
            return False
        self.setpoint_c, self.mode = setpoint_c, mode
        if mode != "RUN":
            self.set_air(setpoint_c if mode == "CONSTANT" else ROOM_C)
        return True


class EspecEmulator(_Controller):
    request_end = "\r\n"
    settings: EspecSettings

    def answer(self, command: str) -> str | None:
        if address := self.settings.rs485_address:
            if not command.startswith(f"{address},"):
                return None
            command = command.partition(",")[2]
        bare, (celsius, alarm) = command.replace(" ", "").upper(), self.air()
        if found := re.fullmatch(f"TEMP,S({_NUMBER})", bare):
            taken = self.change(float(found[1]), self.mode)
            return f"OK:{command}" if taken else "NA:DATA OUT OF RANGE"
        if found := re.fullmatch("MODE,(CONSTANT|STANDBY|OFF)", bare):
            self.change(self.setpoint_c, found[1])
            return f"OK:{command}"
        return {
            "ROM?": f"P300 {EMULATED}",
            "TEMP?": f"{celsius:.1f},{self.setpoint_c:.1f},{_HIGHEST_C},{self.lowest_c}",
            "MON?": f"{celsius:.1f},,{self.mode},{int(bool(alarm))}",
            "MODE?": self.mode,
            "ALARM?": "1,7" if alarm else "0",
        }.get(bare, "NA:CMD ERR")


class WeissEmulator(_Controller):
    request_end = "\r"

    def answer(self, command: str) -> str:
        celsius, alarm = self.air()
        match command.split("\xb6"):
            case ["11001", "1", "1", value] if re.fullmatch(_NUMBER, value):
                return "1" if self.change(float(value), self.mode) else "-6"
            case ["14001", "1", "1", "0" | "1" as run]:
                self.change(self.setpoint_c, "CONSTANT" if run == "1" else "STANDBY")
                return "1"
            case ["11002", "1", "1"]:
                return f"1\xb6{self.setpoint_c:.4f}"
            case ["11004", "1", "1"]:
                return f"1\xb6{celsius:.4f}"
            case ["10012", "1"]:
                return f"1\xb6{(3 if self.mode == 'CONSTANT' else 1) + 8 * bool(alarm)}"
            case ["99997", "1", "1"]:
                return f"1\xb6{EMULATED}"
        return "-5"
