"""Random campaigns on random stations, watched from the laboratory's floor.

The checks know only what an operator was told and what a chamber was set to, and no claim.
"""

import asyncio
import random
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scarce import small

from pytest_iecbat import Band, clause, days, hours
from pytest_iecbat.clock import VirtualClock
from pytest_iecbat.config.files import BUNDLED
from pytest_iecbat.config.station import parse_station
from pytest_iecbat.evidence.entries import Label
from pytest_iecbat.procedure.case import Case, Tolerances
from pytest_iecbat.procedure.clause import clause_of
from pytest_iecbat.procedure.dry_run import dry_run
from pytest_iecbat.procedure.history import History
from pytest_iecbat.procedure.sample import Sample
from pytest_iecbat.procedure.steps.rest import Rest
from pytest_iecbat.procedure.steps.settle import Settle
from pytest_iecbat.scheduling.forecast import ForecastRun
from pytest_iecbat.scheduling.itineraries import plan_itineraries
from pytest_iecbat.scheduling.store import CONTENTS, MemoryStore
from pytest_iecbat.standards.plan import Plan

PRODUCT = Plan.load(BUNDLED / "portable-cell.toml").campaign.product
BANDS = [Band(15, 25), Band(20, 30), Band(28, 32), Band(38, 42), Band(39, 45), Band(-22, -18)]
ACTIONS = {
    "charge": lambda channel: channel.charge(),
    "discharge": lambda channel: channel.discharge(1.0),
    "rest": lambda channel: channel.rest(at_least=hours(1), at_most=hours(4)),
    "soak": lambda channel: channel.rest(at_least=hours(16)),
    "store": lambda channel: channel.rest(days(28)),
    "keep": lambda channel: channel.rest(at_least=days(10)),
}
phases = st.tuples(
    st.sampled_from(BANDS), st.lists(st.sampled_from(list(ACTIONS)), min_size=1, max_size=3)
)
procedures = st.lists(phases, min_size=1, max_size=4)
stations = st.builds(small, st.integers(1, 4), st.integers(1, 3), st.booleans(), st.integers(0, 3))


@st.composite
def campaigns(draw):
    """Two campaigns. Each sample has a chain of tests, from a few that they have in common."""
    known = draw(st.lists(procedures, min_size=1, max_size=3))
    chains = st.lists(st.lists(st.sampled_from(known), min_size=1, max_size=2), max_size=5)
    return [draw(chains), draw(chains)]


def case_of(sample, number, procedure):
    @clause(str(number), "Random")
    async def body(channel, chamber):
        for band, actions in procedure:
            async with chamber.holding(band):
                for action in actions:
                    await ACTIONS[action](channel)

    label = Label("custom", str(number), sample, "Random")
    return Case(label, Sample(sample, PRODUCT), clause_of(body), body, Tolerances())


class Laboratory(MemoryStore):
    def __init__(self, text, seed, unruly):
        super().__init__()
        self.file, self.clock = parse_station(text, "station"), VirtualClock(0.0)
        self.random, self.unruly = random.Random(seed), unruly
        self.runs, self.where, self.setpoints, self.asked, self.holding = [], {}, {}, {}, {}
        self.late, self.stored = [], b""

    def update(self, change):
        """As a database would, through the stored form. The runs are told when to look."""
        result = super().update(change)
        before, self.stored = self.stored, CONTENTS.dump_json(self._contents, by_alias=True)
        self._contents = CONTENTS.validate_json(self.stored)
        for run in self.runs if self.stored != before else ():
            run._scheduler.client.post(len)
        return result

    def check(self):
        channels = [channel for _, channel in self.where.values() if channel]
        assert len(channels) == len(set(channels)), "a channel has two samples"
        for name, chamber in self.file.station.chambers.items():
            assert list(self.where.values()).count((name, None)) <= chamber.shelf
        for sample, (chamber, _) in self.where.items():
            setpoint_c = self.setpoints[chamber]
            if sample in self.holding:
                assert setpoint_c in self.holding[sample], f"{sample} lost its band"
            asked = any(setpoint_c in band for band in self.asked.get(sample, ()))
            assert asked or 10 <= setpoint_c <= 35, f"{sample} did not ask for {setpoint_c} °C"

    def run(self, chains_of_each):
        async def one(owner, planned_tests):
            await self.clock.sleep(self.random.choice([0, 0, days(2)]))
            self.runs.append(run := Watched(self, owner))
            assert len((await run.run(plan_itineraries(planned_tests, self.file))).tests) == len(
                planned_tests
            )

        async def both():
            async with asyncio.timeout(days(5_000)), asyncio.TaskGroup() as tasks:
                for owner in surveyed:
                    tasks.create_task(one(owner, surveyed[owner]))

        surveyed = {
            owner: dry_run(
                (case_of(f"{owner}{n}", number, procedure), History(""))
                for n, chain in enumerate(chains)
                for number, procedure in enumerate(chain)
            )
            for owner, chains in zip("XY", chains_of_each, strict=True)
        }
        with asyncio.Runner(loop_factory=self.clock.new_loop) as runner:
            runner.run(both())


class Watched(ForecastRun):
    def __init__(self, laboratory, owner):
        super().__init__(laboratory.file, laboratory.clock, laboratory, owner)
        self.lab, self.ended_s = laboratory, {}
        for name, air in self._airs.items():
            air.set = self.setter(name, air.set)

    def setter(self, chamber, set_air):
        async def set_and_check(temperature_c):
            await set_air(temperature_c)
            self.lab.setpoints[chamber] = temperature_c
            self.lab.check()

        return set_and_check

    async def ask(self, prompt, step=None):
        lab = self.lab
        await lab.clock.sleep(lab.random.choice([0, hours(1), days(2)]) if lab.unruly else 0)
        lab.where.pop(prompt.sample, None)
        if prompt.kind == "load":
            lab.where[prompt.sample] = tuple(prompt.where.values())
        lab.check()

    async def _test(self, planned_test):
        self.lab.asked.setdefault(planned_test.case.sample.id, [])
        if self.lab.unruly and self.lab.random.random() < 0.3:
            broken_at = self.lab.random.randrange(len(planned_test.ahead))
            planned_test = replace(
                planned_test, ahead=[*planned_test.ahead[:broken_at], *planned_test.ahead]
            )
        await super()._test(planned_test)

    async def _step(self, sample, key, each):
        lab, scheduler = self.lab, self._scheduler
        lab.asked[sample] = [*[b for b in lab.asked[sample] if b != each.band][-1:], each.band]
        placement = await scheduler.placement(sample, key, each.step)
        await scheduler.hold(sample, placement, each.band)
        start_s, took_s = lab.clock.now(), each.duration_s
        if each.slack_s is not None and start_s - self.ended_s.get(sample, 0) > each.slack_s + 1:
            lab.late.append((sample, key))
        if not isinstance(each.step, Rest | Settle):
            assert lab.where[sample] == (placement.position.chamber, placement.position.channel)
            assert placement.position.channel
            took_s *= lab.random.uniform(*((0.1, 5) if lab.unruly else (0.9, 1.1)))
        lab.holding[sample] = each.band
        lab.check()
        await lab.clock.sleep(took_s)
        del lab.holding[sample]
        self.ended_s[sample] = lab.clock.now()
        if isinstance(each.step, Settle):
            await scheduler.prepare(sample)
        return start_s, took_s


@pytest.mark.parametrize("unruly", [False, True])
@settings(max_examples=30)
@given(stations, campaigns(), st.integers(0, 1000))
def test_no_double_booking_and_no_deadlock(unruly, station, chains, seed):
    """Unruly: a slow operator, wrong guesses and tests begun again. Else no window is missed."""
    laboratory = Laboratory(station, seed, unruly)
    laboratory.run(chains)
    assert not laboratory._contents.reservations and not laboratory.where
    assert unruly or not laboratory.late
