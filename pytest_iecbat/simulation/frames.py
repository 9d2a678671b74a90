"""The instrument's side of the wire: cuts requests out of a byte stream and frames the replies.

This is our own because pymodbus's server cannot answer as some real instruments do, with unit 0,
exception 0x17 or two bytes for a coil.
"""

import struct
from collections.abc import Callable, Collection
from typing import Literal, cast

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
_READS = {3: "read_registers", 4: "read_inputs"}


def crc(frame: bytes) -> bytes:
    value = 0xFFFF
    for byte in frame:
        value ^= byte
        for _ in range(8):
            value = (value >> 1) ^ (0xA001 if value & 1 else 0)
    return value.to_bytes(2, "little")


def read_request(emulator: Emulator, framing: Framing, read: Read) -> bytes:
    if isinstance(emulator, TextEmulator):
        return _line(b"", emulator.request_end, getattr(emulator, "lone_bytes", ()), read)
    if framing == "tcp":
        head = read(6)
        return head + read(int.from_bytes(head[4:]))
    head = read(2)
    if _is_text(emulator, head):
        return _line(head, "\n", (), read)
    if head[1] in (15, 16):
        head += read(5)
        return head + read(head[-1] + 2)
    return head + read(5 if head[1] == 43 else 6)


def _line(line: bytes, end: str, lone: Collection[bytes], read: Read) -> bytes:
    """`lone` are the requests that have no line end."""
    ending = end.encode("latin-1")
    while not line.endswith(ending) and line not in lone:
        line += read(1)
    return line


def _is_text(emulator: Emulator, request: bytes) -> bool:
    """An instrument that takes both tells them apart by the first byte: its unit is 0 or 1."""
    return getattr(emulator, "carries_text", False) and request[0] > 1


def reply_to(emulator: Emulator, framing: Framing, request: bytes) -> bytes:
    """The bytes that the instrument sends back; none if it stays silent."""
    if isinstance(emulator, TextEmulator) or (framing == "rtu" and _is_text(emulator, request)):
        command = request.decode("latin-1").strip("\r\n")
        reply = cast(TextEmulator, emulator).answer(command)
        end = getattr(emulator, "reply_end", "\n")
        return b"" if reply is None else (reply + end).encode("latin-1")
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
        if read := getattr(emulator, _READS.get(function, ""), None):
            words = read(address, value)
            return struct.pack(f">BB{len(words)}H", function, 2 * len(words), *words)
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
