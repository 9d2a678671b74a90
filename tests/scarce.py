"""Small stations, and what their journals say of positions."""

import tomllib

import tomli_w
from support import ROOT, merged

from pytest_iecbat.evidence.journal import Journal

SCARCE = tomllib.loads((ROOT / "stations" / "sim-scarce.toml").read_text("utf-8"))


def small(channel_count=2, chamber_count=1, moves=False, shelf=4, **changes):
    """The text of a station whose channels all reach all its chambers."""
    names = [f"chamber{n + 1}" for n in range(chamber_count)]
    chambers = {
        name: SCARCE["chambers"]["chamber1"] | {"instrument": f"f4t-{n}", "shelf": shelf}
        for n, name in enumerate(names, 1)
    }
    controllers = {c["instrument"]: SCARCE["instruments"]["f4t-1"] for c in chambers.values()}
    station = {
        "station": {"name": "small", "max_poll_s": 7200, "moves": moves},
        "simulation": {"link": "memory"},
        "instruments": {"cycler": SCARCE["instruments"]["cycler"], **controllers},
        "chambers": chambers,
        "channels": {"ch": {"instrument": "cycler", "count": channel_count, "chambers": names}},
    }
    return tomli_w.dumps(merged(station, changes))


def journaled(evidence, kind):
    with Journal(evidence) as journal:
        return list(journal.entries(kind))


def moves_of(evidence, sample):
    """Where the operator was told to put a sample, in order. None is out."""
    prompts = [each.body for each in journaled(evidence, "prompt")]
    return [
        tuple(prompt["where"].values()) if prompt["kind"] == "load" else None
        for prompt in prompts
        if prompt["sample"] == sample and prompt["kind"] in ("load", "unload")
    ]


def span(evidence, test):
    """From the start of a test's first step to the end of its last."""
    results = [each.body for each in journaled(evidence, "result") if each.key.test.endswith(test)]
    return results[0]["start_s"], results[-1]["end_s"]


def overlap(one, other):
    return one[0] < other[1] and other[0] < one[1]
