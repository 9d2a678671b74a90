"""A station of emulators in another process, and pytest as a process that can be signalled."""

import json
import socket
import sqlite3
import struct
import subprocess
import sys
import time
from contextlib import ExitStack, closing, contextmanager, suppress

import psutil
from support import bundled

PATIENCE_S = 60


def until(condition, seconds=PATIENCE_S):
    """Wait for a condition, and return what it gave."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it did not come about in time"
        time.sleep(0.02)
    return found


def free_ports(count):
    with ExitStack() as stack:
        servers = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [server.getsockname()[1] for server in servers]


class Emulated:
    """The cycler and one chamber of `sim`, on loopback ports. It writes the lab's station file."""

    def __init__(self, lab, simulation, channels=4, watchdog=False, **heading):
        """With `simulation` None, the file is that of a real station."""
        self.lab = lab
        self.cycler_port, chamber_port = free_ports(2)
        sim = bundled("sim")
        instruments = dict.fromkeys(sim["instruments"]) | {
            "cycler": {
                "address": f"tcp://127.0.0.1:{self.cycler_port}",
                "settings": {"registers": {} if watchdog else {"watchdog_s": None}},
            },
            "f4t-1": {"address": f"tcp://127.0.0.1:{chamber_port}"},
        }
        row = {"count": channels, "chambers": ["chamber1"], "attached": None}
        lab.station(
            station={"name": "emulated", "max_poll_s": None, **heading},
            simulation=None if simulation is None else {"link": "external", **simulation},
            instruments=instruments,
            chambers=dict.fromkeys(sim["chambers"]) | {"chamber1": {"attached": None}},
            channels=dict.fromkeys(sim["channels"]) | {"ch": row},
            meters=None,
        )
        self._channels = channels
        self._processes = []

    def __enter__(self):
        self.simulator = self._start("pytest_iecbat.cli", "simulate", "station.toml")
        assert any(line.startswith("Ready") for line in self.simulator.stdout)
        return self

    def __exit__(self, *_):
        for process in reversed(self._processes):
            with suppress(psutil.Error):
                for child in (
                    psutil.Process(process.pid).children() if process.poll() is None else ()
                ):
                    child.kill()
            process.kill()
            process.wait()
            process.stdout.close()

    def pytest(self, *arguments, **options):
        return self._start("pytest", *arguments, **options)

    def _start(self, *arguments, **options):
        process = subprocess.Popen(
            [sys.executable, "-m", *arguments],
            cwd=self.lab.folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            encoding="utf-8",
            **options,
        )
        self._processes.append(process)
        return process

    def live(self):
        """The channels that are on or carry current, read with none of the product's code."""
        found = []
        with self._cycler() as read:
            for number in range(1, self._channels + 1):
                _, amps, _, on = read(number)
                found += [number] if on or amps else []
        return found

    def switch_on(self, number):
        """At the current that was last set, as a person at the instrument's panel could."""
        self._write_output(number, 1)

    def switch_off(self, number):
        self._write_output(number, 0)

    def _write_output(self, number, on):
        with socket.create_connection(("127.0.0.1", self.cycler_port), PATIENCE_S) as link:
            link.sendall(struct.pack(">HHHBBHH", 1, 0, 6, 1, 6, 32 * (number - 1) + 6, on))
            link.recv(12)

    def amps(self, number):
        with self._cycler() as read:
            return read(number)[1]

    def volts(self, number):
        with self._cycler() as read:
            return read(number)[0]

    @contextmanager
    def _cycler(self):
        address = ("127.0.0.1", self.cycler_port)
        with socket.create_connection(address, PATIENCE_S) as link, link.makefile("rb") as replies:

            def read(number):
                link.sendall(struct.pack(">HHHBBHH", 1, 0, 6, 1, 3, 32 * (number - 1), 7))
                return struct.unpack(">fffH", replies.read(23)[9:])

            yield read


def entries(evidence, kind):
    """The test, attempt, step, time and body of each entry of a kind, read straight from the file."""
    path = evidence / "journal.sqlite"
    if not path.exists():
        return []
    with closing(sqlite3.connect(path, timeout=PATIENCE_S)) as db:
        query = "SELECT test, attempt, step, at_s, body FROM entries WHERE kind = ? ORDER BY seq"
        return [
            {"test": test, "attempt": attempt, "step": step, "at_s": at_s, **json.loads(body)}
            for test, attempt, step, at_s, body in db.execute(query, (kind,))
        ]
