"""Tells the station's webhook of prompts, trips and the end, from a thread that nothing waits for."""

import json
import os
import queue
import threading
import urllib.error
import urllib.request
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from pytest_iecbat.bench.operators.notices import Notice, Notices
from pytest_iecbat.config.station import StationFile
from pytest_iecbat.errors import ConfigError
from pytest_iecbat.evidence.journal import Journal

_EVENTS = ("prompt", "trip", "stop", "danger")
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
    """It follows the journal itself, so a trip is told even while pytest is busy with a test."""

    def __init__(self, url: str, folder: Path, about: Mapping[str, Any]):
        self._url = url
        self._about = about
        self._journal = Journal(folder)
        self._notices = Notices(self._journal)
        self._failures: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._closing = threading.Event()
        self._last_words = ""
        self._thread = threading.Thread(target=self._serve, name="iecbat-webhook", daemon=True)
        self._thread.start()

    def failures(self) -> Iterator[str]:
        while not self._failures.empty():
            yield self._failures.get()

    def close(self, last_words: str) -> None:
        self._last_words = last_words
        self._closing.set()
        self._thread.join(_FAREWELL_S)
        if self._thread.is_alive():
            self._failures.put("The webhook was not told of the end: it did not answer in time.")

    def _serve(self) -> None:
        with self._journal:
            closing = False
            while not closing:
                closing = self._closing.wait(_LOOK_S)
                for notice in self._notices.read():
                    if notice.event in _EVENTS:
                        self._tell(notice)
        self._tell(Notice("end", self._last_words))

    def _tell(self, notice: Notice) -> None:
        for pause_s in _PAUSES_S:
            self._closing.wait(pause_s)
            if not (why := self._post(notice)):
                return
        self._failures.put(f"The webhook was not told of the {notice.event}: {why}.")

    def _post(self, notice: Notice) -> str | None:
        """Why it failed, if it did. An error's own text may quote the URL, so it is not used."""
        about = self._about
        mark = " (SIMULATED)" if about["simulated"] else ""
        text = f"{about['campaign']} on {about['station']}{mark}, {notice.event}: {notice.text}"
        body = json.dumps({**about, **vars(notice), "text": text}).encode()
        try:
            request = urllib.request.Request(self._url, body, {"Content-Type": "application/json"})
            urllib.request.build_opener(_NoRedirects).open(request, timeout=_TIMEOUT_S).close()
        except urllib.error.HTTPError as error:
            error.close()
            return f"it answered with status {error.code}"
        except Exception as error:
            return type(getattr(error, "reason", error)).__name__
        return None
