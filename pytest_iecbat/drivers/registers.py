"""A Modbus register as a station file describes it."""

import struct
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Literal, Self, cast

from pydantic import Field, field_validator

from pytest_iecbat.config.files import Model, Number
from pytest_iecbat.drivers.base import confirm
from pytest_iecbat.drivers.links import InputLink, ModbusLink, WordOrder
from pytest_iecbat.errors import InstrumentError

_CODES = {"uint16": "H", "int16": "h", "uint32": "I", "int32": "i", "float32": "f"}


class Register(Model):
    address: Annotated[int, Field(ge=0, le=65535)]
    type: Literal["uint16", "int16", "uint32", "int32", "float32"] = "uint16"
    scale: Number = 1.0
    """The value of one count. A negative scale turns the instrument's sign into ours."""
    word_order: WordOrder = "high-first"

    @field_validator("scale")
    @classmethod
    def _not_zero(cls, scale: float) -> float:
        if not scale:
            raise ValueError("must not be 0. Give the value of one count.")
        return scale

    def __deepcopy__(self, memo: object = None) -> Self:
        """It is frozen, and its `Struct`s cannot be copied."""
        return self

    @cached_property
    def _layout(self) -> tuple[struct.Struct, struct.Struct]:
        # Packing the words little-endian is the same as swapping them.
        endian = ">" if self.word_order == "high-first" else "<"
        value = struct.Struct(endian + _CODES[self.type])
        return value, struct.Struct(f"{endian}{value.size // 2}H")

    @cached_property
    def size(self) -> int:
        return self._layout[0].size // 2

    def decode(self, words: Sequence[int]) -> float:
        value, registers = self._layout
        return float(value.unpack(registers.pack(*words))[0] * self.scale)

    def encode(self, number: float) -> tuple[int, ...]:
        value, registers = self._layout
        raw = number / self.scale
        try:
            return registers.unpack(value.pack(raw if self.type == "float32" else round(raw)))
        except (struct.error, OverflowError, ValueError):
            raise InstrumentError(f"{number:g} does not fit register {self.address}") from None

    def read(self, link: ModbusLink, base: int = 0) -> float:
        return self.decode(link.read_registers(base + self.address, self.size))

    def write(self, link: ModbusLink, what: str, number: float, base: int = 0) -> None:
        """Write once, and read back."""
        words = self.encode(number)
        if self.size == 1:
            link.write_register(base + self.address, words[0])
        else:
            link.write_registers(base + self.address, words)
        confirm(what, self.decode(words), self.read(link, base))

    def ensure(self, link: ModbusLink, what: str, number: float) -> None:
        """Write only a change: a controller may keep it in memory that wears out."""
        held = self.decode(self.encode(number))
        if not abs(self.read(link) - held) <= 1e-6 * abs(held):
            self.write(link, what, number)


class Sensor(Register):
    """A register that is only read."""

    table: Literal["holding", "input"] = "holding"

    def read(self, link: ModbusLink, base: int = 0) -> float:
        if self.table == "holding":
            return super().read(link, base)
        return self.decode(cast(InputLink, link).read_inputs(base + self.address, self.size))
