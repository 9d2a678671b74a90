"""What text instruments share: settings that are read back, and numbers in replies."""

import re
from contextlib import suppress

from pytest_iecbat.drivers.base import Identity, confirm
from pytest_iecbat.drivers.links import TextLink
from pytest_iecbat.errors import InstrumentError, LinkError, SensorError

_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)[VAWs]?")
_SWITCH = {"1": "ON", "+1": "ON", "0": "OFF", "+0": "OFF"}
OVERFLOW = 9.9e37


def number_in(text: str) -> float | None:
    """Blanks may stand anywhere in it, and a unit's letter after it. "mA" is no number."""
    found = _NUMBER.fullmatch("".join(text.split()))
    return float(found[1]) if found else None


def unexpected(link: TextLink, command: str, reply: str) -> LinkError:
    """It may be the answer to something else, so the link starts afresh."""
    link.close()
    return LinkError(f"'{command}' was answered with {reply!r}")


class Scpi:
    def __init__(self, link: TextLink):
        self.link = link

    def identity(self, *models: str) -> Identity:
        """Raises unless the model's name has one of `models` in it, if any are given."""
        maker, model, serial, *_ = map(str.strip, f"{self.link.query('*IDN?')},,".split(","))
        if models and not any(name in model for name in models):
            raise InstrumentError(f"it is a '{maker} {model}', not a {' or '.join(models)}")
        return Identity(f"{maker} {model}".strip(), serial)

    def numbers(self, query: str, count: int) -> list[float]:
        reply = self.link.query(query)
        fields = [number_in(field) for field in reply.split(",")]
        values = [field for field in fields if field is not None]
        if not len(values) == len(fields) == count:
            raise unexpected(self.link, query, reply)
        if any(abs(value) >= OVERFLOW for value in values):
            raise SensorError(f"'{query}' reads over range")
        return values

    def number(self, query: str) -> float:
        return self.numbers(query, 1)[0]

    def word(self, query: str) -> str:
        reply = self.link.query(query).strip().strip("\"'").upper()
        return _SWITCH.get(reply, reply)

    def is_on(self, query: str) -> bool:
        if (state := self.word(query)) not in ("ON", "OFF"):
            raise unexpected(self.link, query, state)
        return state == "ON"

    def set(
        self, header: str, value: float | str, resolution: float = 0.0, channel: str = ""
    ) -> None:
        """Write once and read back, in two messages: in one, the reply can be stale."""
        text = value if isinstance(value, str) else f"{value:.7g}"
        self.link.write(f"{header} {text},{channel}" if channel else f"{header} {text}")
        query = f"{header}? {channel}".strip()
        if not isinstance(value, str):
            confirm(header, value, self.number(query), resolution + 1e-5 * abs(value))
            return
        wanted, got = value.strip("\"'").upper(), self.word(query)
        # An instrument may answer with a keyword's short form, or its long one.
        if not (got.startswith(wanted) or (len(got) >= 3 and wanted.startswith(got))):
            raise InstrumentError(f"{header} was set to {value} but reads back as {got!r}")

    def switch_off(self, header: str, channel: str = "") -> None:
        """If the link breaks, only a query on a new one can tell whether it went off."""
        with suppress(LinkError):
            self.set(header, "OFF", channel=channel)
            return
        if self.is_on(f"{header}? {channel}".strip()):
            raise InstrumentError(f"{header} is still on")
