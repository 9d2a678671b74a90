"""Posts prompts, trips and the end of the run to the station's webhook, from background threads."""

import json
import os
import queue
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from pytest_iecbat.config.station import StationFile
from pytest_iecbat.diagnostics import describe, keep_secret, log
from pytest_iecbat.errors import ConfigError
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.operators.notices import Notice, Notices, danger
from pytest_iecbat.procedure.unconfirmed_outputs import danger_text, unconfirmed_outputs

_URGENT = ("trip", "danger")
_ROUTINE = ("prompt", "stop", "warning", "off")
_REMIND_S = 900.0
"""How often `danger` is posted again while an output is not confirmed off."""
_POLL_S = 0.5
_TIMEOUT_S = 10.0
_ATTEMPT_PAUSES_S = (0.0, 5.0, 60.0)
"""The pause before each attempt to post a notice."""
_CLOSE_TIMEOUT_S = 3.0
"""How long `close` waits for the last notices to be posted."""


def webhook_url(file: StationFile) -> str | None:
    """Return the station's checked webhook URL, or None if the station has no webhook.

    No error message quotes the URL, because it may hold a secret.
    """
    url, where = file.station.station.webhook, f"{file.source}: station.webhook"
    if url is None:
        return None
    if url.startswith("env:"):
        name = url.removeprefix("env:")
        if not (url := os.environ.get(name, "").strip()):
            raise ConfigError(f"{where}: the environment variable {name} is not set. Set it.")
    keep_secret(url)
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid or parts.username is not None:
        raise ConfigError(
            f"{where}: give an http:// or https:// URL with no user name in it, or env:NAME."
        )
    return url


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *_: Any) -> None:
        return None


class Webhook:
    """Follows the journal in the evidence `folder`, and posts its notices to `url`.

    The journal is read in a background thread, so a trip is posted even while pytest is busy with a
    test. One thread posts routine notices in order. Each urgent notice gets a thread of its own.
    `campaign`, `station` and `simulated` are stated in every notice.
    """

    def __init__(self, url: str, folder: Path, campaign: str, station: str, simulated: bool):
        self.simulated = simulated
        self._url = url
        self._campaign, self._station = campaign, station
        self._journal = Journal(folder)
        self._notices = Notices(self._journal)
        self._unconfirmed = unconfirmed_outputs(self._journal)
        self._remind_at_s = 0.0
        self._failures: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._routine: queue.SimpleQueue[Notice | None] = queue.SimpleQueue()
        self._closing = threading.Event()
        self._end_message: str | None = None
        self._urgent: list[threading.Thread] = []
        self._threads = [_start(self._follow), _start(self._post_routine_notices)]

    def failures(self) -> Iterator[str]:
        """Yield a message for each failure since the last call."""
        while not self._failures.empty():
            yield self._failures.get()

    def close(self, last_words: str | None) -> None:
        """Post the remaining notices and stop, waiting a few seconds at most.

        If `last_words` is given, it is posted as the text of the event `end`.
        """
        self._end_message = last_words
        self._closing.set()
        if not _join(self._threads, time.monotonic() + _CLOSE_TIMEOUT_S):
            self._failures.put("The webhook was not told of the end: it did not answer in time.")

    def _follow(self) -> None:
        with self._journal:
            closing = False
            while not closing:
                closing = self._closing.wait(_POLL_S)
                try:
                    self._dispatch_new_notices()
                except Exception as error:
                    self._fail(f"The webhook cannot follow the journal: {describe(error)}.", error)
        _join(self._urgent, time.monotonic() + _CLOSE_TIMEOUT_S / 2)
        if self._end_message:
            self._routine.put(Notice("end", self._end_message))
        self._routine.put(None)
        _join(self._urgent, time.monotonic() + _CLOSE_TIMEOUT_S)

    def _dispatch_new_notices(self) -> None:
        notices = list(self._notices.read())
        if any(notice.event in ("danger", "off") for notice in notices):
            self._unconfirmed = unconfirmed_outputs(self._journal, alive=True)
        if not any(notice.event == "danger" for notice in notices):
            due = self._unconfirmed and time.monotonic() >= self._remind_at_s
            notices += [danger(self._unconfirmed)] if due else []
        for notice in notices:
            if notice.event == "danger":
                self._remind_at_s = time.monotonic() + _REMIND_S
            if notice.event in _URGENT:
                self._urgent = [thread for thread in self._urgent if thread.is_alive()]
                self._urgent.append(_start(partial(self._post_with_retries, notice)))
            elif notice.event in _ROUTINE:
                self._routine.put(notice)

    def _post_routine_notices(self) -> None:
        while notice := self._routine.get():
            self._post_with_retries(notice)

    def _post_with_retries(self, notice: Notice) -> None:
        for pause_s in _ATTEMPT_PAUSES_S:
            self._closing.wait(pause_s)
            if not (why := self._post(notice)):
                return
        self._fail(f"The webhook was not told of the {notice.event}: {why}.")

    def _fail(self, text: str, error: Exception | None = None) -> None:
        log.warning("%s", text, exc_info=error)
        self._failures.put(text)

    def _post(self, notice: Notice) -> str | None:
        """Post the notice once. Return the reason for a failure, or None.

        The reason never includes an exception's own text, because that text may quote the URL.
        """
        mark = " (SIMULATED)" if self.simulated else ""
        about = {"campaign": self._campaign, "station": self._station, "simulated": self.simulated}
        text = f"{self._campaign} on {self._station}{mark}, {notice.event}: {notice.text}"
        if (unconfirmed := self._unconfirmed) and notice.event != "danger":
            text += f" {danger_text(unconfirmed)}"
        more = {"text": text, "not_confirmed_off": [str(each.output) for each in unconfirmed]}
        body = json.dumps({**about, **vars(notice), **more}).encode()
        try:
            request = urllib.request.Request(self._url, body, {"Content-Type": "application/json"})
            urllib.request.build_opener(_NoRedirects).open(request, timeout=_TIMEOUT_S).close()
        except urllib.error.HTTPError as error:
            error.close()
            return f"it answered with status {error.code}"
        except Exception as error:
            return type(getattr(error, "reason", error)).__name__
        return None


def _start(work: Callable[[], None]) -> threading.Thread:
    thread = threading.Thread(target=work, name="iecbat-webhook", daemon=True)
    thread.start()
    return thread


def _join(threads: Sequence[threading.Thread], until_s: float) -> bool:
    """Wait for the threads until the monotonic time `until_s`. Return whether they all ended."""
    for thread in threads:
        thread.join(max(0.0, until_s - time.monotonic()))
    return not any(thread.is_alive() for thread in threads)
