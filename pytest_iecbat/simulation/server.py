"""Serves one emulator on a loopback socket."""

import socket
import socketserver
import threading
from contextlib import suppress

from pytest_iecbat.simulation.emulators.base import Emulator, TextEmulator
from pytest_iecbat.simulation.frames import Framing, read_request, reply_to

LOOPBACK = "127.0.0.1"


class _Connection(socketserver.StreamRequestHandler):
    server: "EmulatorServer"
    disable_nagle_algorithm = True

    def handle(self) -> None:
        server = self.server
        server.connections.add(self.connection)
        with suppress(EOFError, OSError):
            while True:
                request = read_request(server.emulator, server.framing, self._read)
                with server.emulator.world.lock:
                    reply = reply_to(server.emulator, server.framing, request)
                if reply:
                    self.connection.sendall(reply)
                elif hasattr(socket, "TCP_QUICKACK"):
                    # PyVISA-py cannot switch Nagle off, so its next line waits for this ACK.
                    self.connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        server.connections.discard(self.connection)

    def _read(self, count: int) -> bytes:
        data = self.rfile.read(count)
        if len(data) < count:
            raise EOFError
        return data


class EmulatorServer(socketserver.ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = True

    def __init__(self, emulator: Emulator, framing: Framing = "tcp", port: int = 0):
        super().__init__((LOOPBACK, port), _Connection)
        self.emulator = emulator
        self.framing: Framing = "text" if isinstance(emulator, TextEmulator) else framing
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
