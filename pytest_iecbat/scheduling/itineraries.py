"""Cuts each sample's chain of tests into visits, between which it holds no position."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from pytest_iecbat.config.station import StationFile
from pytest_iecbat.errors import StationError
from pytest_iecbat.procedure.dry_run import Job
from pytest_iecbat.procedure.verdict import holds_up
from pytest_iecbat.scheduling.bookings import Stay, legs, purpose_of
from pytest_iecbat.scheduling.requirements import Fitter, Needs, Place


@dataclass(frozen=True, eq=False)
class Visit:
    sample: str
    jobs: tuple[Job, ...]
    stays: tuple[Stay, ...]
    """None if these tests need no position, and several if no one position serves them."""
    later: tuple["Visit", ...] = ()

    @cached_property
    def places(self) -> Sequence[Place]:
        """Every position that it may use."""
        if len(self.stays) == 1:
            return self.stays[0].places
        return list(dict.fromkeys(place for stay in self.stays for place in stay.places))


def plan_visits(jobs: Iterable[Job], file: StationFile) -> list[list[Visit]]:
    """Each sample's visits. Raises `StationError` with every test that cannot be run here."""
    fitter = Fitter(file)
    chains: dict[str, list[Job]] = {}
    for job in jobs:
        chains.setdefault(job.case.sample.id, []).append(job)
    problems: dict[str, None] = {}
    for chain in chains.values():
        for job in chain:
            if job.outcome and holds_up(job.case, job.outcome, job.history):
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
    parts = _parts(job, fitter, fitter.moves)
    if not (unfit := next((part for part in parts if not _fits([part], fitter)), None)):
        return None
    reason = fitter.why_not(Needs.of([unfit]))
    if all(_fits([part], fitter) for part in _parts(job, fitter, moves=True)):
        return f"{reason} Or set station.moves = true, if an operator can move the sample."
    return reason


def _fits(jobs: Sequence[Job], fitter: Fitter) -> bool:
    placed = [job for job in jobs if job.placed]
    return not placed or bool(fitter.places(Needs.of(placed)))


def _parts(job: Job, fitter: Fitter, moves: bool) -> list[Job]:
    """A test in as few pieces as the station allows, with lesser equipment only if it must be."""
    lesser = [replace(e, demand=d) if (d := e.demand.fallback) else e for e in job.ahead]
    parts: list[Job] = []
    for whole in (job, replace(job, ahead=lesser)):
        if _fits([whole], fitter):
            return [whole]
        parts = []
        for leg in legs(whole, moves):
            joined = replace(leg, ahead=[*parts[-1].ahead, *leg.ahead]) if parts else None
            if joined and _fits([joined], fitter):
                parts[-1] = joined
            else:
                parts.append(leg)
        if all(_fits([part], fitter) for part in parts):
            break
    return parts


def _split(chain: list[Job], fitter: Fitter) -> list[Visit]:
    """A sample stays where it is for as long as that position serves."""
    groups: list[tuple[list[Job], list[list[Job]]]] = [([], [])]
    for job in chain:
        jobs, stays = groups[-1]
        parts = [part for part in _parts(job, fitter, fitter.moves) if part.placed]
        goes_on = bool(stays and parts) and _goes_on(stays[-1], parts[0], fitter)
        # Whoever waits for a turn from pytest must hold nothing that the test in turn needs.
        if jobs and not job.outcome and not goes_on and (stays or job.in_turn):
            groups.append((jobs := [], stays := []))
        jobs.append(job)
        if goes_on:
            stays[-1].append(parts.pop(0))
        stays += [[part] for part in parts]
    total_s, start_s = sum(job.duration_s for job in chain), 0.0
    visits = []
    for jobs, stays in groups:
        planned = []
        for parts in stays:
            places = fitter.places(Needs.of(parts))
            # What a test in turn will ask for is not known, so it gets the most capable position.
            places = places[::-1] if parts[0].in_turn else places
            planned.append(Stay(tuple(parts), places, start_s, total_s - start_s, fitter.moves))
            start_s += sum(part.duration_s for part in parts)
        visits.append(Visit(chain[0].case.sample.id, tuple(jobs), tuple(planned)))
    return [replace(visit, later=tuple(visits[n:])) for n, visit in enumerate(visits, 1)]


def _goes_on(stay: Sequence[Job], part: Job, fitter: Fitter) -> bool:
    if part.in_turn or stay[-1].in_turn or purpose_of(stay) != purpose_of([part]):
        return False
    return _fits([*stay, part], fitter)
