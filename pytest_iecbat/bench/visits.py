"""Cuts each sample's chain of tests into visits: stretches that it spends in one position."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from pytest_iecbat.bench.claims import Phase
from pytest_iecbat.bench.execute import holds_up
from pytest_iecbat.bench.fit import Fitter, Needs, Place
from pytest_iecbat.bench.survey import ROOM, Job
from pytest_iecbat.config.station import StationFile
from pytest_iecbat.errors import StationError


@dataclass(frozen=True)
class Visit:
    sample: str
    jobs: tuple[Job, ...]
    places: Sequence[Place]
    """Those that fit; none if these tests need no position."""
    programme: tuple[Phase, ...]
    remaining_s: float
    """Of the sample's whole chain, from here on."""


def plan_visits(jobs: Iterable[Job], file: StationFile) -> list[list[Visit]]:
    """Each sample's visits. Raises `StationError` with every test that cannot be run here."""
    fitter = Fitter(file)
    chains: dict[str, list[Job]] = {}
    for job in jobs:
        chains.setdefault(job.case.sample.id, []).append(job)
    problems: dict[str, None] = {}
    for chain in chains.values():
        for job in chain:
            if job.outcome and holds_up(job.case, job.outcome):
                break
            if problem := obstacle(job, fitter):
                label = job.case.label
                problems[
                    f"{file.source} cannot run {label.standard} {label.heading}: {problem}"
                ] = None
    if problems:
        raise StationError("\n".join(problems))
    return [_split(chain, fitter) for chain in chains.values()]


def obstacle(job: Job, fitter: Fitter) -> str | None:
    """Why a test cannot be run on the fitter's station, if it cannot."""
    for step in dict.fromkeys(each.step for each in job.ahead):
        if refusal := step.refusal(job.case.sample):
            return f"'{step.title()}' is refused: {refusal}. Check [product.limits]."
    if job.placed and not fitter.places(needs := Needs.of([job])):
        return fitter.why_not(needs)
    return None


def _split(chain: list[Job], fitter: Fitter) -> list[Visit]:
    stretches: list[list[Job]] = [[]]
    for job in chain:
        stretch = stretches[-1]
        if any(each.placed for each in stretch) and not (
            job.outcome or (job.placed and fitter.places(Needs.of([*stretch, job])))
        ):
            stretches.append(stretch := [])
        stretch.append(job)
    visits, remaining_s = [], sum(job.duration_s for job in chain)
    for stretch in stretches:
        placed = [job for job in stretch if job.placed]
        places = fitter.places(Needs.of(placed)) if placed else []
        sample = stretch[0].case.sample.id
        visits.append(Visit(sample, tuple(stretch), places, _programme(placed), remaining_s))
        remaining_s -= sum(job.duration_s for job in stretch)
    return visits


def _programme(jobs: Sequence[Job]) -> tuple[Phase, ...]:
    if any(job.in_turn for job in jobs):
        return (Phase(ROOM, 0.0, alone=True),)
    phases: list[Phase] = []
    for each in (each for job in jobs for each in job.ahead if each.demand.placed):
        earlier_s = phases.pop().duration_s if phases and phases[-1].band == each.band else 0.0
        phases.append(Phase(each.band, earlier_s + each.duration_s))
    return tuple(phases)
