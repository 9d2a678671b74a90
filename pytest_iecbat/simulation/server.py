"""Serves one emulator on a loopback socket, with the faults of its link."""

import json
import os
import socket
import socketserver
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from pytest_iecbat.simulation.emulators.base import Emulator, TextEmulator
from pytest_iecbat.simulation.faults import DEVICE_FAILURE, garble
from pytest_iecbat.simulation.frames import Framing, crc, read_request, reply_to

LOOPBACK = "127.0.0.1"
HANDS = b"\0IECBAT\0"
"""A connection that begins so is not for the instrument: it moves simulated samples."""
Hands = Callable[[dict[str, Any]], dict[str, Any]]


class Endpoint(NamedTuple):
    framing: Framing
    port: int


def endpoint(address: str) -> Endpoint | None:
    """Where a station file's address is on this computer's loopback interface, if it is.

    Of an instrument with an address for each part, it is where the first is.
    """
    address = address.partition(",")[0].strip()
    framing: Framing
    try:
        if address.upper().startswith("TCPIP") and address.upper().endswith("::SOCKET"):
            _, host, number, _ = address.split("::")
            framing, port = "text", int(number)
        else:
            url = urlsplit(address)
            framings: dict[str, Framing] = {"tcp": "tcp", "rtu+tcp": "rtu"}
            framing, host, port = framings[url.scheme], url.hostname or "", url.port or 0
    except (ValueError, KeyError):
        return None
    here = host.lower() in (LOOPBACK, "localhost") and 0 < port < 65536
    return Endpoint(framing, port) if here else None


class _Connection(socketserver.StreamRequestHandler):
    server: "EmulatorServer"
    disable_nagle_algorithm = True

    def handle(self) -> None:
        server = self.server
        server.connections.add(self.connection)
        with suppress(EOFError, OSError):
            if self.rfile.peek(len(HANDS)).startswith(HANDS):  # type: ignore[attr-defined]
                self._lend_hands()
            else:
                while True:
                    self._answer(read_request(server.emulator, server.framing, self._read))
        server.connections.discard(self.connection)

    def _lend_hands(self) -> None:
        if self.server.hands:
            request = json.loads(self.rfile.readline()[len(HANDS) :])
            self.connection.sendall(json.dumps(self.server.hands(request)).encode() + b"\n")

    def _answer(self, request: bytes) -> None:
        emulator, framing = self.server.emulator, self.server.framing
        with emulator.world.lock:
            fault = emulator.link_fault()
            if fault == "dropped":
                raise EOFError
            if fault == "exception":
                reply = _refusal(framing, request)
            else:
                reply = reply_to(emulator, framing, self.server.prefix + request)
        if not reply:
            if hasattr(socket, "TCP_QUICKACK"):
                # PyVISA-py cannot switch Nagle off, so its next line waits for this ACK.
                self.connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
            return
        if fault == "late":
            time.sleep(1.5 * emulator.world.station.instruments[emulator.name].timeout_s)
        elif fault == "short":
            reply = reply[: len(reply) // 2]
        elif fault == "garbled":
            reply = _garbled(emulator, framing, reply)
        self.connection.sendall(reply)

    def _read(self, count: int) -> bytes:
        data = self.rfile.read(count)
        if len(data) < count:
            raise EOFError
        return data


def _refusal(framing: Framing, request: bytes) -> bytes:
    if framing == "tcp":
        return request[:4] + bytes([0, 3, request[6], request[7] | 0x80, DEVICE_FAILURE])
    frame = bytes([request[0], request[1] | 0x80, DEVICE_FAILURE])
    return frame + crc(frame)


def _garbled(emulator: Emulator, framing: Framing, reply: bytes) -> bytes:
    if isinstance(emulator, TextEmulator):
        text = reply.decode("latin-1").removesuffix(emulator.reply_end)
        return (garble(text) + emulator.reply_end).encode("latin-1")
    # TCP guards the data of a frame, so what goes wrong there is a gateway's header.
    at = 0 if framing == "tcp" else len(reply) - 3
    return reply[:at] + bytes([reply[at] ^ 0x55]) + reply[at + 1 :]


class EmulatorServer(socketserver.ThreadingTCPServer):
    daemon_threads = True
    # On Windows this option would let two servers have one port.
    allow_reuse_address = os.name != "nt"

    def __init__(
        self,
        emulator: Emulator,
        framing: Framing = "tcp",
        port: int = 0,
        hands: Hands | None = None,
        part: str = "",
    ):
        super().__init__((LOOPBACK, port), _Connection)
        self.emulator = emulator
        self.framing: Framing = "text" if isinstance(emulator, TextEmulator) else framing
        self.hands = hands
        self.prefix = f"{part} ".encode() if part else b""
        """An emulator of several parts wants a part's name before each command."""
        self.connections: set[socket.socket] = set()
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    @property
    def address(self) -> str:
        """As a station file would give it."""
        port = self.server_address[1]
        if self.framing == "text":
            return f"TCPIP::{LOOPBACK}::{port}::SOCKET"
        return f"{'tcp' if self.framing == 'tcp' else 'rtu+tcp'}://{LOOPBACK}:{port}"

    def close(self) -> None:
        self.shutdown()
        for connection in list(self.connections):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
        self.server_close()
