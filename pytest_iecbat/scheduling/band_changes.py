"""Decides when a chamber changes its band, and who steps aside if its samples cannot agree."""

from collections.abc import Sequence
from dataclasses import replace

from pytest_iecbat.procedure.room import ROOM, mild
from pytest_iecbat.scheduling.reservations import Claim, Phase
from pytest_iecbat.units import Band


def ask_for(claim: Claim, band: Band, now_s: float) -> None:
    """Stop holding the chamber, and wait for a band."""
    if band not in (claim.holds, claim.wish):
        claim.wish, claim.since_s = band, now_s


def take_turns(residents: Sequence[Claim], now_s: float) -> None:
    """Grant what can be granted in one chamber.

    No sample meets a temperature that it did not ask for, other than a mild one.
    """
    wishers = sorted(
        (claim for claim in residents if claim.wish and not claim.move),
        key=lambda claim: (not claim.inside, not mild(claim.wish or ROOM), claim.since_s),
    )
    # Those with the same wish stand or fall together.
    for first in {(c.inside, c.wish): c for c in wishers}.values():
        # One that stepped aside comes back only when those that it made way for have their band.
        if first.wish and (first.inside or not any(c.wish and c.inside for c in residents)):
            party = _party(first, wishers, residents)
            if party and not in_the_way(party, residents):
                for claim in party:
                    _grant(claim, now_s)
    if first_inside := next((claim for claim in wishers if claim.wish and claim.inside), None):
        _make_way(first_inside, wishers, residents)


def in_the_way(party: Sequence[Claim], residents: Sequence[Claim]) -> list[Claim]:
    """The residents that keep these wishes from being granted."""
    bands = {claim.wish for claim in party if claim.wish}
    harmless, ours = all(map(mild, bands)), set(party)
    due = any(claim.errand.programme[0].slack_s is not None for claim in party)

    def objects(claim: Claim) -> bool:
        if claim.holds:
            return not Band.common([*bands, claim.holds])
        if claim.state == "parked" and not claim.fault and due:
            return False
        if claim.move and claim.wish and Band.common([*bands, claim.wish]):
            return not (due or harmless)
        return claim.inside and not harmless

    return [claim for claim in residents if claim not in ours and objects(claim)]


def _party(first: Claim, wishers: Sequence[Claim], residents: Sequence[Claim]) -> list[Claim]:
    """The first, and those whose wishes go with its own and with the bands that are held."""
    bands, party = {claim.holds for claim in residents if claim.holds}, []
    for claim in [first, *(each for each in wishers if each is not first)]:
        if claim.wish and Band.common([claim.wish, *bands]):
            bands.add(claim.wish)
            party.append(claim)
        elif claim is first:
            break
    return party


def _grant(claim: Claim, now_s: float) -> None:
    band, programme = claim.wish, claim.errand.programme
    assert band
    bands = [phase.band for phase in programme]
    if bands[1:2] == [band]:
        programme = programme[1:]
    elif bands[0] != band:
        programme = (Phase(band, 0.0), *programme)
    claim.errand = replace(claim.errand, programme=programme)
    claim.band, claim.wish, claim.since_s = band, None, now_s


def _make_way(first: Claim, wishers: Sequence[Claim], residents: Sequence[Claim]) -> None:
    """Have the operator take out those who are in the way and would never leave by themselves."""
    if any(claim.move for claim in residents):
        return
    lingering = [c for c in residents if c.holds and c.shelved and c.wants_channel]
    others = [claim for claim in residents if claim not in lingering]
    party = _party(first, wishers, others)
    blocking = in_the_way(party, residents) if party else []
    if all(claim.fault or claim.wish or claim in lingering for claim in blocking):
        for claim in blocking:
            claim.move = "aside"
