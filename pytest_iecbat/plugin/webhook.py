"""Tells the station's webhook of prompts, trips and the end, from threads that nothing waits for."""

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
from pytest_iecbat.procedure.unconfirmed import danger_text, unconfirmed_outputs

_URGENT = ("trip", "danger")
_ROUTINE = ("prompt", "stop", "warning", "off")
_REMIND_S = 900.0
"""How often `danger` is posted again while an output is not confirmed off."""
_LOOK_S = 0.5
_TIMEOUT_S = 10.0
_PAUSES_S = (0.0, 5.0, 60.0)
"""Before each attempt."""
_FAREWELL_S = 3.0


def webhook_url(file: StationFile) -> str | None:
    """No message quotes it, since it may hold a secret."""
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
        sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        sound = False
    if not sound or parts.username is not None:
        raise ConfigError(
            f"{where}: give an http:// or https:// URL with no user name in it, or env:NAME."
        )
    return url


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *_: Any) -> None:
        return None


class Webhook:
    """It follows the journal itself, so a trip is told even while pytest is busy with a test.

    Routine notices are posted in order by one thread. Each urgent one has a thread of its own.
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
        self._last_words: str | None = None
        self._urgent: list[threading.Thread] = []
        self._threads = [_start(self._follow), _start(self._tell_routine)]

    def failures(self) -> Iterator[str]:
        while not self._failures.empty():
            yield self._failures.get()

    def close(self, last_words: str | None) -> None:
        """With `last_words`, the event `end` is posted."""
        self._last_words = last_words
        self._closing.set()
        if not _join(self._threads, time.monotonic() + _FAREWELL_S):
            self._failures.put("The webhook was not told of the end: it did not answer in time.")

    def _follow(self) -> None:
        with self._journal:
            closing = False
            while not closing:
                closing = self._closing.wait(_LOOK_S)
                try:
                    self._pass_on_news()
                except Exception as error:
                    self._fail(f"The webhook cannot follow the journal: {describe(error)}.", error)
        _join(self._urgent, time.monotonic() + _FAREWELL_S / 2)
        if self._last_words:
            self._routine.put(Notice("end", self._last_words))
        self._routine.put(None)
        _join(self._urgent, time.monotonic() + _FAREWELL_S)

    def _pass_on_news(self) -> None:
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
                self._urgent.append(_start(partial(self._tell, notice)))
            elif notice.event in _ROUTINE:
                self._routine.put(notice)

    def _tell_routine(self) -> None:
        while notice := self._routine.get():
            self._tell(notice)

    def _tell(self, notice: Notice) -> None:
        for pause_s in _PAUSES_S:
            self._closing.wait(pause_s)
            if not (why := self._post(notice)):
                return
        self._fail(f"The webhook was not told of the {notice.event}: {why}.")

    def _fail(self, text: str, error: Exception | None = None) -> None:
        log.warning("%s", text, exc_info=error)
        self._failures.put(text)

    def _post(self, notice: Notice) -> str | None:
        """Why it failed, if it did. An error's own text may quote the URL, so it is not used."""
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
    """Whether they all ended in time."""
    for thread in threads:
        thread.join(max(0.0, until_s - time.monotonic()))
    return not any(thread.is_alive() for thread in threads)
