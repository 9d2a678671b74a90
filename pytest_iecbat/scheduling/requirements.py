"""Finds which positions of a station can serve a test, and explains why the others cannot."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

from pytest_iecbat.config.station import ChamberSpec, ChannelSpec, StationFile
from pytest_iecbat.procedure.case import Tolerances
from pytest_iecbat.procedure.dry_run import PlannedTest
from pytest_iecbat.procedure.room_temperature import ROOM
from pytest_iecbat.scheduling.positions import Position, Positions
from pytest_iecbat.units import Band, minutes, show_duration


@dataclass(frozen=True)
class Requirements:
    """What a single position must offer to serve one or more tests."""

    tolerances: Tolerances
    currents_a: frozenset[float] = frozenset()
    voltages_v: frozenset[float] = frozenset()
    bands: frozenset[Band] = frozenset()
    features: frozenset[str] = frozenset()
    ramp_c_per_min: float = 0.0

    @classmethod
    def of(cls, planned_tests: Iterable[PlannedTest]) -> Self:
        """Combine the demands of the tests' remaining steps, with the strictest tolerances.

        The steps of an `in_turn` test are not known, so the test is assumed to need 0.2 It at the
        nominal voltage, at room temperature.
        """
        currents: set[float] = set()
        voltages: set[float] = set()
        features: set[str] = set()
        bands: set[Band] = set()
        ramp, before, tolerances = 0.0, ROOM, []
        for planned_test in planned_tests:
            sample = planned_test.case.sample
            tolerances.append(planned_test.case.tolerances)
            if planned_test.in_turn:
                currents |= {0.2 * sample.it_a}
                voltages |= {sample.product.nominal_voltage_v}
                bands.add(ROOM)
            for each in planned_test.ahead:
                demand = each.demand
                if not demand.placed:
                    continue
                currents.update(map(abs, demand.currents_a))
                voltages.update(demand.voltages_v)
                features |= demand.features
                bands.add(each.band)
                if demand.ramp_within_s:
                    distance_c = abs(each.band.centre_c - before.centre_c)
                    ramp = max(ramp, minutes(distance_c) / demand.ramp_within_s)
                before = each.band
        strictest = Tolerances(*map(min, zip(*(vars(t).values() for t in tolerances), strict=True)))
        sets = frozenset(currents), frozenset(voltages), frozenset(bands), frozenset(features)
        return cls(strictest, *sets, ramp)


class PositionFinder:
    """Compares requirements with the chambers and channels of one station file."""

    def __init__(self, file: StationFile):
        self._station = file.station
        self._positions = Positions(file.station)
        self.moves = file.station.station.moves
        self._channels = file.station.single_channels()
        self._cache: dict[Requirements, list[Position]] = {}

    def positions(self, requirements: Requirements) -> list[Position]:
        """Return the positions that meet the requirements, least capable first.

        This order leaves the more capable positions for other tests.
        """
        if requirements not in self._cache:
            suitable = [position for position, why_not in self._assess(requirements) if not why_not]
            self._cache[requirements] = sorted(suitable, key=self._capability)
        return self._cache[requirements]

    def why_not(self, requirements: Requirements) -> str:
        """Return a message for the user that says why positions do not meet the requirements."""
        reasons: dict[str, list[str]] = {}
        for _, why_not in self._assess(requirements):
            if why_not and why_not[0] not in (names := reasons.setdefault(why_not[1], [])):
                names.append(why_not[0])
        lines = [
            f"{names[0]}{f' (and {len(names) - 1} more)' if len(names) > 1 else ''} {reason}"
            for reason, names in reasons.items()
        ]
        return " ".join(lines) or "it has no position for a sample. Add a chamber and a channel."

    def _capability(self, position: Position) -> tuple[float, ...]:
        """A sort key that puts a shelf before a channel, and simpler equipment first."""
        chamber = self._station.chambers[position.chamber]
        channel = self._channels.get(position.channel or "")
        extras = len(chamber.fit_for) + len(chamber.attached)
        if not channel:
            return 0, extras, chamber.max_c - chamber.min_c
        top_a = self._station.instruments[channel.instrument].full_scale("current_a")
        return 1, extras, chamber.max_c - chamber.min_c, top_a, len(channel.chambers)

    def _assess(
        self, requirements: Requirements
    ) -> Iterator[tuple[Position, tuple[str, str] | None]]:
        """Yield each candidate position with the result of `lacks` for it."""
        positions = [
            self._positions.at(c, name)
            for name, spec in self._channels.items()
            for c in spec.chambers
        ]
        if not requirements.currents_a:
            positions += [
                self._positions.at(name, None)
                for name, c in self._station.chambers.items()
                if c.shelf
            ]
        for position in positions:
            yield position, self.lacks(position, requirements)

    def lacks(self, position: Position, requirements: Requirements) -> tuple[str, str] | None:
        """Return the channel or chamber that falls short and the reason, or None if both serve."""
        chamber = self._station.chambers[position.chamber]
        channel = self._channels.get(position.channel or "")
        offered = {*chamber.fit_for, *chamber.attached, *(channel.attached if channel else ())}
        if channel and (reason := self._channel_lacks(channel, requirements)):
            return f"channel {position.channel}", reason
        if reason := self._chamber_lacks(chamber, requirements, offered):
            return f"chamber {position.chamber}", reason
        return None

    def _channel_lacks(self, channel: ChannelSpec, requirements: Requirements) -> str | None:
        instrument = self._station.instruments[channel.instrument]
        for quantity, unit, values, allowed in (
            ("current_a", "A", requirements.currents_a, requirements.tolerances.current),
            ("voltage_v", "V", requirements.voltages_v, requirements.tolerances.voltage),
        ):
            for value in sorted(values):
                error = instrument.error_at(quantity, value)
                if not instrument.full_scale(quantity):
                    key = f"instruments.{channel.instrument}.accuracy"
                    return f"declares no range for {quantity}. Add one to {key}."
                if error is None:
                    top = f"{instrument.full_scale(quantity):g} {unit}"
                    return (
                        f"reaches {top}, not {value:g} {unit}. Use a channel with a higher range."
                    )
                if error > allowed * abs(value):
                    return (
                        f"holds {value:g} {unit} to ±{100 * error / abs(value):.3g} %; the test "
                        f"needs ±{100 * allowed:g} %. Use a channel with a lower range."
                    )
        return None

    def _chamber_lacks(
        self, chamber: ChamberSpec, requirements: Requirements, offered: set[str]
    ) -> str | None:
        for band in sorted(requirements.bands, key=lambda band: band.low_c):
            nearest_c = max(chamber.min_c, min(chamber.max_c, band.centre_c))
            if abs(nearest_c - band.centre_c) > (band.high_c - band.low_c) / 4:
                return (
                    f"holds {chamber.min_c:g} °C to {chamber.max_c:g} °C, not {band}. "
                    "Wire a channel to a chamber that does."
                )
        instrument, allowed_c = (
            self._station.instruments[chamber.instrument],
            requirements.tolerances.temperature_c,
        )
        errors_c = [
            instrument.error_at("temperature_c", b.centre_c) or 0.0 for b in requirements.bands
        ]
        if max(errors_c, default=0.0) > allowed_c:
            return (
                f"measures to ±{max(errors_c):.3g} °C; the test needs ±{allowed_c:g} °C. "
                "Use a more accurate thermometer."
            )
        if requirements.ramp_c_per_min > chamber.ramp_c_per_min:
            return (
                f"takes {show_duration(minutes(10 / chamber.ramp_c_per_min))} for 10 °C; the test "
                f"needs {requirements.ramp_c_per_min:.2g} °C a minute. Use a faster chamber."
            )
        if missing := requirements.features - offered:
            return f"is not marked for '{min(missing)}'. See fit_for and attached in its table."
        return None
