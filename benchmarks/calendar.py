"""Calendar time of simulated IEC 61960 campaigns, against a lower bound and against the plan.

The bound uses nothing of the planner: only the steps' durations in the journal, and the number of
channels. It is the greatest of three times that no schedule can beat.

chain   A sample takes its steps one after another.
work    The channels share out all the time for which a sample must be on one.
crowd   Of the longest k * channels + 1 tests that keep their channel throughout, some channel has
        k + 1. Without moves that is every test. With moves it is those that have no rest.

It ignores chambers, changes of temperature and the operator, so the best schedule is no shorter.

Usage: python -m benchmarks calendar [SCENARIO ...]
"""

import asyncio
import sys
import tempfile
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from pytest_iecbat.clock import VirtualClock
from pytest_iecbat.config.campaign import parse_campaign
from pytest_iecbat.config.files import BUNDLED
from pytest_iecbat.config.station import StationFile, load_station, parse_station
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.evidence.recorder import Recorder
from pytest_iecbat.evidence.writer import Writer
from pytest_iecbat.operators.prompt_queue import PromptQueue, SimulatedOperator
from pytest_iecbat.procedure.dry_run import dry_run
from pytest_iecbat.procedure.history import History
from pytest_iecbat.runtime.bench import Bench, open_scheduler
from pytest_iecbat.runtime.engine import Engine
from pytest_iecbat.runtime.instrument_pool import InstrumentPool
from pytest_iecbat.runtime.outputs import Outputs
from pytest_iecbat.scheduling.forecast import forecast
from pytest_iecbat.scheduling.itineraries import plan_itineraries
from pytest_iecbat.scheduling.presence import Presence
from pytest_iecbat.scheduling.reservations import StoreContents
from pytest_iecbat.scheduling.scheduler import Scheduler
from pytest_iecbat.scheduling.store import CONTENTS, MemoryStore
from pytest_iecbat.simulation.laboratory import Laboratory
from pytest_iecbat.simulation.scripted_operator import ScriptedOperator
from pytest_iecbat.standards.plan import Plan
from pytest_iecbat.standards.registry import standard_names
from pytest_iecbat.units import days

T = TypeVar("T")
SCARCE = Path(__file__).parent.parent / "stations" / "sim-scarce.toml"


@dataclass(frozen=True)
class Scenario:
    campaigns: int
    target: float
    moves: bool | None = None
    """None is the ample station `sim`."""
    channels: int = 8

    def station(self) -> StationFile:
        if self.moves is None:
            return load_station("sim")
        text = SCARCE.read_text("utf-8").replace("count = 8", f"count = {self.channels}")
        return parse_station(
            text.replace("moves = true", f"moves = {self.moves}".lower()), "scarce"
        )


SCENARIOS = {
    "ample": Scenario(1, 1.02),
    "scarce": Scenario(1, 1.10, moves=False),
    "scarce-moves": Scenario(1, 1.10, moves=True),
    "two": Scenario(2, 1.10, moves=False),
    "two-moves": Scenario(2, 1.10, moves=True),
    "scarce-6": Scenario(1, 1.10, moves=False, channels=6),
    "two-12": Scenario(2, 1.10, moves=False, channels=12),
    "two-12-moves": Scenario(2, 1.10, moves=True, channels=12),
}


class SharedStore(MemoryStore):
    """Runs on one virtual clock are told of a change, where processes would find it by looking."""

    def __init__(self) -> None:
        super().__init__()
        self.readers: list[Scheduler] = []
        self._stored = b""

    def update(self, change: Callable[[StoreContents, float], T]) -> T:
        result = super().update(change)
        before, self._stored = self._stored, CONTENTS.dump_json(self._contents, by_alias=True)
        self._contents = CONTENTS.validate_json(self._stored)
        if self._stored != before:
            for scheduler in self.readers:
                scheduler.client.post(len)
        return result


def campaign(number: int) -> Plan:
    """The example, with sample names of its own, since all samples are in one simulation."""
    text = (BUNDLED / "portable-cell.toml").read_text("utf-8")
    for group in Plan(parse_campaign(text, "example", standard_names())).groups:
        samples = [f"{number}{name}" for name in group.samples]
        text += f"\n[[groups]]\nstandard = 'iec61960'\nsamples = {samples}\n"
        text += f"clauses = {list(group.clauses)}\n"
    return Plan(parse_campaign(text, "example", standard_names()))


def simulate(plans: list[Plan], file: StationFile, folder: Path) -> list[tuple[str, History]]:
    """Run the campaigns side by side through the real engine. Returns each test, with its sample."""
    clock, store, engines, journals = VirtualClock(days(20_000)), SharedStore(), [], []
    laboratory = Laboratory(file, clock)
    with ExitStack() as stack:
        for number, plan in enumerate(plans):
            writer = stack.enter_context(Writer(folder / str(number), sync=False))
            journals.append(journal := stack.enter_context(Journal(writer.folder)))
            truth, name = plan.campaign.simulation, str(number)
            for case in plan.cases:
                laboratory.world.add_sample(case.sample.id, case.sample.product, truth)
            planned_tests = dry_run((case, History.load(journal, case.id)) for case in plan.cases)
            pool, recorder = (
                InstrumentPool(file, clock, laboratory.connect),
                Recorder(writer, clock),
            )
            outputs = Outputs(pool, recorder.write)
            operator = SimulatedOperator(ScriptedOperator(laboratory.world, truth))
            prompt_queue = PromptQueue(
                recorder, journal, planned_tests, lambda _: asyncio.sleep(0), operator
            )
            store.readers.append(
                scheduler := open_scheduler(
                    name, Presence.here(name, "", "", ""), store, pool, prompt_queue, recorder
                )
            )
            bench = Bench(pool, outputs, scheduler, prompt_queue, recorder, journal)
            engines.append(Engine(bench, plan_itineraries(planned_tests, file)))

        async def run() -> None:
            await asyncio.gather(*(engine.run() for engine in engines))

        clock.run(run())
        return [
            (case.sample.id, History.load(journal, case.id))
            for plan, journal in zip(plans, journals, strict=True)
            for case in plan.cases
        ]


def spent_s(test: History, *kinds: str) -> float:
    return sum(s.result.duration_s for s in test.steps if s.result and s.kind in kinds)


def bounds_s(tests: list[tuple[str, History]], channels: int, moves: bool) -> dict[str, float]:
    powered = ("charge", "discharge", "pulses")
    chains: dict[str, float] = Counter()  # type: ignore[assignment]
    for sample, test in tests:
        chains[sample] += spent_s(test, *powered, "rest")
    wired = powered if moves else (*powered, "rest")
    whole = [spent_s(t, *wired) for _, t in tests if not (moves and spent_s(t, "rest"))]
    whole.sort(reverse=True)
    rounds = range(1, (len(whole) - 1) // channels + 1)
    return {
        "chain": max(chains.values()),
        "work": sum(spent_s(test, *wired) for _, test in tests) / channels,
        "crowd": max((sum(whole[k * channels - k : k * channels + 1]) for k in rounds), default=0),
    }


def measure(name: str, scenario: Scenario) -> None:
    file, plans = scenario.station(), [campaign(n + 1) for n in range(scenario.campaigns)]
    with tempfile.TemporaryDirectory() as folder:
        tests = simulate(plans, file, Path(folder))
    results = [step.result for _, test in tests for step in test.steps if step.result]
    took_s = max(r.end_s for r in results) - min(r.start_s for r in results)
    bounds = bounds_s(tests, len(file.station.single_channels()), bool(scenario.moves))
    which = max(bounds, key=bounds.__getitem__)
    outcomes = [test.outcome for _, test in tests]
    unfinished = sum(not o or o.verdict not in ("pass", "not_applicable") for o in outcomes)
    missed = sum(d.id.startswith(("overrun", "gap")) for o in outcomes if o for d in o.deviations)
    serial_s = sum(spent_s(test, "charge", "discharge", "pulses", "rest") for _, test in tests)
    ratio = took_s / bounds[which]
    met = ratio <= scenario.target and not unfinished and not missed
    print(
        f"{name}: {took_s / days(1):.1f} days, {ratio:.3f} times the bound ({which}, "
        f"{bounds[which] / days(1):.1f} days); target {scenario.target:.2f} "
        f"{'met' if met else 'MISSED'}\n  {serial_s / took_s:.1f} times as fast as one after "
        f"another; {unfinished} of {len(tests)} tests not passed; {missed} overruns or gaps",
        flush=True,
    )
    if scenario.campaigns == 1:
        planned_s = forecast(plans[0].cases, file).duration_s
        error = planned_s / took_s - 1
        print(
            f"  planned {planned_s / days(1):.1f} days, {error:+.1%}; "
            f"target 10 % {'met' if abs(error) <= 0.1 else 'MISSED'}"
        )


def main() -> None:
    for name in sys.argv[1:] or SCENARIOS:
        if name not in SCENARIOS:
            sys.exit(f"There is no scenario '{name}'. Use one of: {', '.join(SCENARIOS)}.")
        measure(name, SCENARIOS[name])
