"""The guardian: a second process that switches outputs off if the run dies or stalls.

The run tells the guardian through a pipe which outputs may be on. The operating system closes the
pipe when the run dies, whatever the cause. A run that hangs stops writing to the pipe.
"""

import asyncio
import json
import os
import queue
import random
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import psutil

from pytest_iecbat.config.station import StationFile, parse_station
from pytest_iecbat.diagnostics import GUARDIAN_LOG, alert, describe, log, logging_to
from pytest_iecbat.drivers.registry import connect
from pytest_iecbat.errors import EvidenceError, InstrumentError, LinkError, StationError
from pytest_iecbat.evidence import inbox
from pytest_iecbat.evidence.entries import GuardianActed, OutputId, RunBegun
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.runtime.instrument_pool import InstrumentPool
from pytest_iecbat.runtime.outputs import Outputs, stop_output

STALL_S = 7.0
"""A run that sends nothing for this long has stalled. By then its measured steps are void anyway."""
_HEARTBEAT_S = 0.5
_RETRY_S = 1.0
_PERSIST_S = 3600.0
"""After the run has ended, the guardian goes on trying to switch off for this long."""
_READY = b"ready\n"
_TERMINATIONS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")


def ending_signals() -> list[signal.Signals]:
    """Return the signals with which this operating system asks a process to end."""
    return [getattr(signal, name) for name in _TERMINATIONS if hasattr(signal, name)]


class Guardian:
    """Starts the guardian process and keeps it informed. This object lives in the run's process.

    `folder` is the evidence folder, where the guardian leaves its log and its reports.
    `instruments` names the instruments whose drivers the guardian loads in advance.
    """

    def __init__(
        self, pool: InstrumentPool, outputs: Outputs, folder: Path, instruments: list[str]
    ):
        self._pool = pool
        self._outputs = outputs
        self._brief = {
            "source": pool.file.source,
            "text": pool.file.text,
            "folder": str(folder.resolve()),
            "instruments": instruments,
            "pid": os.getpid(),
        }
        self._lock = threading.Lock()
        self._process = self._launch()
        outputs.before_start = self._tell_or_refuse

    def _launch(self) -> subprocess.Popen[bytes]:
        # Detach the guardian, so that it survives whatever ends the run's terminal or Windows job
        # object.
        choices: list[dict[str, Any]] = [{"start_new_session": True}]
        if sys.platform == "win32":
            apart = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
            choices = [
                {"creationflags": apart | f} for f in (subprocess.CREATE_BREAKAWAY_FROM_JOB, 0)
            ]
        for choice in choices:
            with suppress(OSError):
                process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
                    **choice,
                )
                _send(process, self._brief)
                assert process.stdout
                with process.stdout:
                    if process.stdout.readline() == _READY:
                        return process
                _dismiss(process)
        raise StationError(
            f"the guardian process did not start, and no output may be on without it. "
            f"To see why, run {sys.executable} -m {__name__}"
        )

    def tell(self) -> None:
        """Send the guardian the outputs that may be on and the instruments that have hung.

        A guardian process that has died is replaced. This method blocks, so do not call it in the
        event loop.
        """
        with self._lock:
            try:
                _send(self._process, self._heartbeat())
            except OSError:
                alert("The guardian process had died, and is being replaced.")
                _dismiss(self._process)
                self._process = self._launch()
                _send(self._process, self._heartbeat())

    def _tell_or_refuse(self) -> None:
        """Runs before an output is switched on, and prevents that if no guardian can be told."""
        try:
            self.tell()
        except (StationError, OSError) as error:
            raise InstrumentError(str(error)) from None

    def _heartbeat(self) -> dict[str, Any]:
        return {"on": list(self._outputs.may_be_on.copy()), "hung": self._pool.hung()}

    async def serve(self) -> None:
        """Send heartbeats until cancelled.

        Each heartbeat starts in the event loop, so a loop that is stuck sends no heartbeat.
        """
        while True:
            await asyncio.to_thread(self.tell)
            await asyncio.sleep(_HEARTBEAT_S)

    def close(self) -> None:
        """Let the guardian process end.

        The process ends at once, unless an output is not confirmed off. In that case the process
        goes on trying to switch that output off.
        """
        self._outputs.before_start = None
        with self._lock:
            with suppress(OSError):
                _send(self._process, self._heartbeat())
            _dismiss(self._process)


def _send(process: subprocess.Popen[bytes], message: object) -> None:
    assert process.stdin
    if process.stdin.closed:
        raise BrokenPipeError
    process.stdin.write(json.dumps(message).encode() + b"\n")
    process.stdin.flush()


def _dismiss(process: subprocess.Popen[bytes]) -> None:
    """Close the pipe to a guardian process, without waiting here for the process to end."""
    assert process.stdin
    with suppress(OSError):
        process.stdin.close()
    threading.Thread(target=process.wait, daemon=True).start()


class _Watch:
    """Follows the run's heartbeats and switches outputs off. This object lives in the guardian."""

    def __init__(self, brief: dict[str, Any]):
        self._file: StationFile = parse_station(brief["text"], brief["source"])
        self._folder = Path(brief["folder"])
        self._run = psutil.Process(brief["pid"])
        self._run_number = self._latest_run()
        self._on: set[tuple[str, int]] = set()
        self._done: set[tuple[str, int]] = set()
        """The outputs that the guardian has switched off, although the run still lists them."""
        self._logged: set[str] = set()
        for name in brief["instruments"]:
            # This sends nothing to the instrument. It loads the driver before an emergency.
            connect(self._file, name).close()

    def follow(self, news: "queue.Queue[dict[str, Any] | None]") -> None:
        """Act on each heartbeat in `news`. When None arrives, switch off what the run left on."""
        while True:
            try:
                latest = news.get(timeout=STALL_S)
            except queue.Empty:
                if self._switch_off(self._on - self._done, "the run had stalled") and news.empty():
                    # Many instruments accept only one connection at a time, and the stalled run
                    # still holds that connection.
                    log.error("Killing the stalled run, which may hold the only connection.")
                    with suppress(psutil.Error):
                        self._run.kill()
                continue
            if latest is None:
                break
            self._on = {(name, number) for name, number in latest["on"]}
            self._done &= {port for port in self._on if port[0] in latest["hung"]}
            if news.empty():
                hung = {port for port in self._on if port[0] in latest["hung"]}
                self._switch_off(hung - self._done, "its driver had hung")
        left, give_up = self._on - self._done, time.monotonic() + _PERSIST_S
        while left := self._switch_off(left, "the run had ended"):
            time.sleep(_RETRY_S)
            # If a new run has begun, that run has taken these outputs over from the journal, and
            # may switch them on.
            if time.monotonic() > give_up or self._latest_run() != self._run_number:
                log.error("Giving up on %s.", _named(left))
                return

    def _switch_off(self, ports: set[tuple[str, int]], why: str) -> set[tuple[str, int]]:
        """Switch off `ports`, with one thread per instrument. Return the ports not confirmed off."""
        threads = [
            threading.Thread(target=self._stop, args=(name, [n for i, n in ports if i == name]))
            for name in {name for name, _ in ports}
        ]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        if off := ports & self._done:
            log.warning("Switched off %s, because %s.", _named(off), why)
            with suppress(EvidenceError):
                inbox.send(
                    self._folder, GuardianActed(tuple(OutputId(*each) for each in sorted(off)), why)
                )
        return ports - off

    def _stop(self, instrument: str, numbers: list[int]) -> None:
        with closing(connect(self._file, instrument)) as driver:
            # In random order, so that an output which never answers is not always tried first.
            for number in random.sample(numbers, len(numbers)):
                try:
                    stop_output(driver, number)
                except Exception as error:
                    if (
                        text := f"{instrument} output {number}: {describe(error)}"
                    ) not in self._logged:
                        self._logged.add(text)
                        log.error("Cannot switch off %s", text)
                    if isinstance(error, LinkError):
                        return
                else:
                    self._done.add((instrument, number))

    def _latest_run(self) -> int | None:
        with suppress(EvidenceError, sqlite3.Error), Journal(self._folder) as journal:
            entry = journal.last(RunBegun)
            return entry.seq if entry else None
        return None


def _named(ports: set[tuple[str, int]]) -> str:
    return ", ".join(f"{instrument} output {number}" for instrument, number in sorted(ports))


def _messages() -> Iterator[dict[str, Any]]:
    # The run may have died in the middle of a line.
    with suppress(ValueError, OSError):
        yield from map(json.loads, sys.stdin.buffer)


def main() -> None:
    """Run the guardian process. The first line on stdin is its setup, and the rest are heartbeats."""
    for number in ending_signals():
        signal.signal(number, signal.SIG_IGN)
    messages = _messages()
    watch = _Watch(brief := next(messages))
    news: queue.Queue[dict[str, Any] | None] = queue.Queue()

    def listen() -> None:
        try:
            for message in messages:
                news.put(message)
        finally:
            news.put(None)

    threading.Thread(target=listen, daemon=True).start()
    os.write(sys.stdout.fileno(), _READY)
    with logging_to(Path(brief["folder"]), GUARDIAN_LOG):
        try:
            watch.follow(news)
        except Exception:
            log.exception("The guardian has failed. A run that is alive starts another.")
            raise


if __name__ == "__main__":
    main()
