"""The instrument's side of the wire: cuts requests out of a byte stream and frames the replies.

This is our own because pymodbus's server cannot answer as some real instruments do, with unit 0,
exception 0x17 or two bytes for a coil.
"""

import struct
from collections.abc import Callable
from typing import Literal

from pytest_iecbat.drivers.links import ModbusRefusal
from pytest_iecbat.simulation.emulators.base import (
    ILLEGAL_FUNCTION,
    Emulator,
    ModbusEmulator,
    TextEmulator,
)

Framing = Literal["tcp", "rtu", "text"]
Read = Callable[[int], bytes]
"""Returns exactly that many bytes, or raises EOFError."""


def crc(frame: bytes) -> bytes:
    value = 0xFFFF
    for byte in frame:
        value ^= byte
        for _ in range(8):
            value = (value >> 1) ^ (0xA001 if value & 1 else 0)
    return value.to_bytes(2, "little")


def read_request(emulator: Emulator, framing: Framing, read: Read) -> bytes:
    if isinstance(emulator, TextEmulator):
        line, end = bytearray(), emulator.request_end.encode("latin-1")
        while not line.endswith(end):
            line += read(1)
        return bytes(line)
    if framing == "tcp":
        head = read(6)
        return head + read(int.from_bytes(head[4:]))
    head = read(2)
    if head[1] in (15, 16):
        head += read(5)
        return head + read(head[-1] + 2)
    return head + read(5 if head[1] == 43 else 6)


def reply_to(emulator: Emulator, framing: Framing, request: bytes) -> bytes:
    """The bytes that the instrument sends back; none if it stays silent."""
    if isinstance(emulator, TextEmulator):
        reply = emulator.answer(request.decode("latin-1").strip("\r\n"))
        return b"" if reply is None else (reply + emulator.reply_end).encode("latin-1")
    assert isinstance(emulator, ModbusEmulator)
    if framing == "tcp":
        pdu = _carry_out(emulator, request[7:])
        return request[:4] + (len(pdu) + 1).to_bytes(2) + request[6:7] + pdu
    if crc(request[:-2]) != request[-2:]:
        return b""
    frame = request[:1] + _carry_out(emulator, request[1:-2])
    return frame + crc(frame)


def _carry_out(emulator: ModbusEmulator, pdu: bytes) -> bytes:
    function = pdu[0]
    if function == 43:
        name = emulator.device_identification().encode()
        return bytes([43, 14, 1, 1, 0, 0, 1, 0, len(name)]) + name
    address, value = struct.unpack_from(">HH", pdu.ljust(5, b"\0"), 1)
    try:
        if function == 1:
            data = emulator.coil_bytes(emulator.read_coil(address))
            return bytes([1, len(data)]) + data
        if function == 3:
            words = emulator.read_registers(address, value)
            return struct.pack(f">BB{len(words)}H", 3, 2 * len(words), *words)
        if function == 5:
            emulator.write_coil(address, value == 0xFF00)
        elif function == 6:
            emulator.write_register(address, value)
        elif function == 16:
            emulator.write_registers(address, struct.unpack_from(f">{value}H", pdu, 6))
        else:
            raise ModbusRefusal(ILLEGAL_FUNCTION, address)
    except ModbusRefusal as refusal:
        return bytes([function | 0x80, refusal.code])
    return pdu[:5]
