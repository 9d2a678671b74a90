"""Defines positions, with ids that are the same in every station file that uses the equipment."""

import re
import socket
from dataclasses import dataclass
from typing import Annotated

from pytest_iecbat.config.station import Port, Station
from pytest_iecbat.stored import stored_as

_ON_A_NETWORK = re.compile(r"(?:(?:rtu\+)?tcp://|tcpip\d*::)(?!localhost\b|127\.|\[::1\])(.+)")


@dataclass(frozen=True)
class Position:
    """A channel in a chamber, or a chamber's shelf.

    The names come from one station file. The ids are the same on every PC that shares the
    equipment.
    """

    chamber: Annotated[str, stored_as("chamber")]
    channel: Annotated[str | None, stored_as("channel")]
    """The channel's name, or None for the shelf."""
    chamber_id: Annotated[str, stored_as("chamber_id")]
    channel_id: Annotated[str | None, stored_as("channel_id")]
    shelf: Annotated[int, stored_as("shelf")]
    """How many samples the chamber's shelf takes."""

    def __str__(self) -> str:
        return f"{self.chamber}, " + (f"channel {self.channel}" if self.channel else "on the shelf")


class Positions:
    """Every position of one station file."""

    def __init__(self, station: Station):
        self._station = station
        self.channels = station.single_channels()
        self._chamber_ids = {n: self._id(spec) for n, spec in station.chambers.items()}
        self._channel_ids = {n: self._id(spec) for n, spec in self.channels.items()}

    def __contains__(self, position: Position) -> bool:
        return position.chamber in self._chamber_ids and position.channel in (None, *self.channels)

    def at(self, chamber: str, channel: str | None) -> Position:
        """The position with these names. A `channel` of None is the chamber's shelf."""
        channel_id = self._channel_ids[channel] if channel else None
        shelf = self._station.chambers[chamber].shelf
        return Position(chamber, channel, self._chamber_ids[chamber], channel_id, shelf)

    def _id(self, port: Port) -> str:
        """Return the id of a chamber or channel, made from its instrument's address.

        A network address means the same on every PC. Any other address is local, so its id includes
        this PC's host name.
        """
        address = self._station.instruments[port.instrument].address.strip().lower()
        if found := _ON_A_NETWORK.match(address):
            return f"{found[1]}#{port.number}"
        local = address or f"{self._station.station.name}/{port.instrument}"
        return f"{socket.gethostname()} {local}#{port.number}"
