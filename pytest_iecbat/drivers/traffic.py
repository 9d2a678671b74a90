"""Logs each request on a link and its reply, when the traffic log is on."""

import time
from typing import Any

from pytest_iecbat.diagnostics import describe, traffic_log


def with_traffic_log(link: Any, instrument: str) -> Any:
    """The link itself while the traffic log is off, so that a normal run pays nothing."""
    return _LoggedLink(link, instrument) if traffic_log.handlers else link


class _LoggedLink:
    def __init__(self, link: Any, instrument: str):
        self._link = link
        self._instrument = instrument

    def __getattr__(self, name: str) -> Any:
        send = getattr(self._link, name)
        if not callable(send):
            return send

        def logged(*arguments: Any, **keywords: Any) -> Any:
            request = f"{self._instrument} {name}({', '.join(map(repr, arguments))})"
            began_s = time.monotonic()
            try:
                reply = send(*arguments, **keywords)
            except Exception as error:
                traffic_log.debug("%s failed: %s", request, describe(error))
                raise
            traffic_log.debug(
                "%s -> %r, %.1f ms", request, reply, 1000 * (time.monotonic() - began_s)
            )
            return reply

        return logged
