"""The diagnostic log: link errors, retries, reconnects and tracebacks, through Python's logging.

It tells an engineer why something failed. It is no evidence, and no verdict rests on it.
"""

import logging
import queue
import re
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from logging.handlers import QueueHandler, QueueListener, RotatingFileHandler
from pathlib import Path
from typing import IO, Any

FOLDER_NAME = "diagnostics"
RUN_LOG, GUARDIAN_LOG, TRAFFIC_LOG = "run.log", "guardian.log", "traffic.log"
MOST_BYTES = 10_000_000
"""A log of this size is rotated."""
_OLDER_FILES = 9
_OWN_FILE = re.compile(rf"{FOLDER_NAME}/(run|guardian|traffic)\.log(\.[1-9])?")
_HIDDEN = "***"
_PASSWORDS = re.compile(
    r"""(://[^\s:/@]*:)[^\s@]+(?=@)|((?:password|passphrase|secret|token)['"]?\s*[=:]\s*['"]?)[^\s&'"]+""",
    re.IGNORECASE,
)
_SHORTEST_SECRET = 4

log = logging.getLogger("pytest_iecbat")
traffic_log = logging.Logger("pytest_iecbat.traffic", logging.DEBUG)
"""Each request to an instrument and its reply, at the level DEBUG.

It stands outside the tree of loggers, where pytest would keep every line in memory.
"""

_secrets: set[str] = set()
_alert_listeners: list[Callable[[str], None]] = []


def keep_secret(secret: str) -> None:
    """From now on, no log line and no alert shows this text."""
    if len(secret) >= _SHORTEST_SECRET:
        _secrets.add(secret)


def hide_secrets(text: str) -> str:
    """The text without the registered secrets, and without anything that looks like a password."""
    for secret in sorted(_secrets, key=len, reverse=True):
        text = text.replace(secret, _HIDDEN)
    return _PASSWORDS.sub(lambda found: (found[1] or found[2]) + _HIDDEN, text)


def describe(error: BaseException) -> str:
    """An unexpected exception in one line, with its type."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    text = " ".join(str(error).split())
    return hide_secrets(f"{type(error).__name__}: {text}" if text else type(error).__name__)


def alert(text: str, error: BaseException | None = None) -> None:
    """Log a problem that the bench survives, with `error`'s traceback, and tell the operator."""
    log.warning("%s", text, exc_info=error)
    for listener in _alert_listeners:
        listener(hide_secrets(text))


@contextmanager
def alerts_to(listener: Callable[[str], None]) -> Iterator[None]:
    """Give each alert in the block to `listener`. An alert that is repeated is given once."""
    seen: set[str] = set()

    def once(text: str) -> None:
        if text not in seen:
            seen.add(text)
            listener(text)

    _alert_listeners.append(once)
    try:
        yield
    finally:
        _alert_listeners.remove(once)


def is_log_file(name: str) -> bool:
    """Whether a path, relative to the evidence folder, is one of the diagnostic logs."""
    return bool(_OWN_FILE.fullmatch(name))


@contextmanager
def logging_to(evidence: Path, name: str = RUN_LOG) -> Iterator[None]:
    """Write a log into the evidence folder. Its own thread writes, so a slow disk delays no poll."""
    logger = traffic_log if name == TRAFFIC_LOG else log
    file = _LogFile(
        evidence / FOLDER_NAME / name, "a", MOST_BYTES, _OLDER_FILES, "utf-8", True, "replace"
    )
    file.setFormatter(
        logging.Formatter("%(asctime)s %(levelname)-7s %(message)s", "%Y-%m-%d %H:%M:%S%z")
    )
    if logger is traffic_log:
        file.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    records: queue.SimpleQueue[Any] = queue.SimpleQueue()
    handler, listener, level = QueueHandler(records), QueueListener(records, file), logger.level
    listener.start()
    logger.addHandler(handler)
    logger.setLevel(logging.DEBUG if logger is traffic_log else logging.INFO)
    try:
        yield
    finally:
        logger.setLevel(level)
        logger.removeHandler(handler)
        listener.stop()
        with suppress(OSError):
            file.close()


class _LogFile(RotatingFileHandler):
    """Makes its folder when it first writes, and again if somebody has removed it."""

    def emit(self, record: logging.LogRecord) -> None:
        if self.stream and not Path(self.baseFilename).exists():
            with suppress(OSError):
                self.stream.close()
            self.stream = None
        super().emit(record)

    def _open(self) -> Any:
        Path(self.baseFilename).parent.mkdir(exist_ok=True)
        opened: IO[str] = super()._open()
        return opened

    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk costs the log line. The journal reports the disk."""


def _without_secrets(record: logging.LogRecord) -> bool:
    """It acts before any handler, so pytest's own log options show no password either."""
    text = record.getMessage()
    if record.exc_info and record.exc_info[1]:
        text += "\n" + "".join(traceback.format_exception(record.exc_info[1])).rstrip()
    record.msg, record.args, record.exc_info = hide_secrets(text), None, None
    return True


log.addHandler(logging.NullHandler())
log.addFilter(_without_secrets)
traffic_log.addFilter(_without_secrets)
