"""Gives positions ids by which different station files can tell that they mean the same thing."""

import re
import socket

from pytest_iecbat.config.station import Port, Station
from pytest_iecbat.scheduling.requirements import Place
from pytest_iecbat.scheduling.reservations import Seat

_ON_A_NETWORK = re.compile(r"(?:(?:rtu\+)?tcp://|tcpip\d*::)(?!localhost\b|127\.|\[::1\])(.+)")


class Seats:
    def __init__(self, station: Station):
        self._station = station
        self.channels = station.single_channels()
        self._chamber_ids = {n: self._id(spec) for n, spec in station.chambers.items()}
        self._channel_ids = {n: self._id(spec) for n, spec in self.channels.items()}

    def __contains__(self, place: Place) -> bool:
        return place.chamber in self._chamber_ids and place.channel in (None, *self.channels)

    def __getitem__(self, place: Place) -> Seat:
        chamber, channel = place
        channel_id = self._channel_ids[channel] if channel else None
        shelf = self._station.chambers[chamber].shelf
        return Seat(chamber, channel, self._chamber_ids[chamber], channel_id, shelf)

    def _id(self, port: Port) -> str:
        """A network address means the same on every PC. Any other belongs to this one."""
        address = self._station.instruments[port.instrument].address.strip().lower()
        if found := _ON_A_NETWORK.match(address):
            return f"{found[1]}#{port.number}"
        local = address or f"{self._station.station.name}/{port.instrument}"
        return f"{socket.gethostname()} {local}#{port.number}"


def place_of(seat: Seat) -> Place:
    return Place(seat.chamber, seat.channel)
