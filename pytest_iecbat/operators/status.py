"""Works out a campaign's status from a few indexed look-ups in its journal. No test is replayed."""

import math
import time
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from pytest_iecbat.config.files import parse_toml
from pytest_iecbat.errors import EvidenceError
from pytest_iecbat.evidence import inbox
from pytest_iecbat.evidence.entries import (
    CampaignCopy,
    GuardianActed,
    Label,
    OutputId,
    RunBegun,
    RunEnded,
    SampleWaits,
    StationCopy,
    StepBegun,
)
from pytest_iecbat.evidence.journal import Entry, Journal, Key
from pytest_iecbat.evidence.outcome import Outcome, StepResult
from pytest_iecbat.evidence.readings import DTYPE
from pytest_iecbat.operators.notices import ALARMS, Notice, alarms, danger
from pytest_iecbat.operators.prompt_groups import PromptGroup, open_groups
from pytest_iecbat.operators.prompts import PromptHistory
from pytest_iecbat.procedure import campaign_record
from pytest_iecbat.procedure.steps.kinds import step_in
from pytest_iecbat.procedure.unconfirmed_outputs import unconfirmed_outputs

_MOST_WARNINGS = 5


@dataclass
class SampleStatus:
    """The status of one sample. The field names are keys in the status JSON."""

    sample: str
    state: str = "idle"
    """running, operator (a prompt waits), waiting (for equipment), idle, or done."""
    test: str | None = None
    """The current test: normally the first test that has not ended, or else the last test."""
    title: str = ""
    step: str = ""
    """What the sample is doing, or what the sample is waiting for."""
    step_number: int = 0
    cycle: int = 0
    chamber: str | None = None
    channel: str | None = None
    reading: dict[str, float | None] = field(default_factory=dict)
    progress: float = 0.0
    """The estimated fraction of the sample's test time that is done, from 0 to 1."""
    expected_end_s: float | None = None
    """When the sample's selected tests will end, if they need not wait for a person or equipment."""
    verdicts: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Status:
    """The status of a campaign at one moment. The field names are keys in the status JSON."""

    campaign: str
    station: str
    simulated: bool
    alive: bool
    """Whether a run is writing the evidence."""
    start_s: float
    now_s: float
    """The time on the bench's clock. On a simulated station, the time of the latest record."""
    chambers: list[str]
    samples: list[SampleStatus]
    prompts: list[PromptGroup]
    alarms: list[Notice]
    """The alarms of the latest run. A notice of outputs that are not confirmed off comes first."""

    @property
    def counts(self) -> Counter[str]:
        """The number of tests with each verdict."""
        return Counter(verdict for sample in self.samples for verdict in sample.verdicts.values())

    @property
    def expected_end_s(self) -> float | None:
        return max((s.expected_end_s for s in self.samples if s.expected_end_s), default=None)

    def body(self) -> dict[str, Any]:
        """Return the status as data for JSON."""
        return {
            "format": 1,
            **vars(self),
            "expected_end_s": self.expected_end_s,
            "samples": [vars(sample) for sample in self.samples],
            "prompts": [group.body() for group in self.prompts],
            "alarms": [vars(notice) for notice in self.alarms],
        }


class StatusReader:
    """Reads a campaign's status from its journal.

    Keep the same board for repeated reads, because it remembers what cannot have changed.
    """

    def __init__(self, journal: Journal):
        self._journal = journal
        self._prompts = PromptHistory(journal)
        self._run: Entry[RunBegun] | None = None

    def read(self, alive: bool | None = None) -> Status:
        """Return the present status. Raise `EvidenceError` if no run has begun.

        `alive` says whether a run is alive. If it is None, the evidence folder's lock decides.
        """
        journal = self._journal
        alive = inbox.is_attended(journal.folder) if alive is None else alive
        run = self._follow_runs()
        prompts = open_groups(journal, self._prompts, alive)
        waits = {
            entry.body.sample: entry.body.why for entry in journal.read(SampleWaits, after=run.seq)
        }
        asked = {prompt.sample: prompt.text for group in prompts for prompt in group.prompts}
        samples = [self._sample(name, labels) for name, labels in self._chains.items()]
        now_s = max([journal.head()[1], *(s.reading.get("time_s") or 0.0 for s in samples)])
        if alive and not self._simulated:
            now_s = max(now_s, time.time())
        for sample in samples:
            if sample.sample in asked:
                sample.state, sample.step = "operator", asked[sample.sample]
            elif alive and sample.state != "done" and waits.get(sample.sample):
                sample.state, sample.step = "waiting", waits[sample.sample]
            elif not alive and sample.state == "running":
                sample.state = "idle"
            self._estimate_progress(sample, run, now_s, alive)
        return Status(
            *self._names, self._simulated, alive, self._start_s, now_s,
            self._chambers, samples, prompts, self._alarms(run, alive),
        )  # fmt: skip

    def _alarms(self, run: Entry[RunBegun], alive: bool) -> list[Notice]:
        entries = list(self._journal.read(*ALARMS, RunEnded, after=run.seq))
        found = [notice for entry in entries for notice in alarms(entry.body)]
        warnings = [notice for notice in found if notice.event == "warning"]
        found = [notice for notice in found if notice.event != "warning"] + warnings[
            -_MOST_WARNINGS:
        ]
        off = set() if alive else self._switched_off_by_guardian()
        unconfirmed = unconfirmed_outputs(self._journal, alive=alive)
        if outputs := [e for e in unconfirmed if e.output not in off or e.stray_current]:
            found.insert(0, danger(outputs))
        if (
            not alive
            and run.body.selected
            and not any(isinstance(e.body, RunEnded) for e in entries)
        ):
            text = "The last run was cut off. Check that every output is off, then run it again."
            found.append(Notice("danger", text))
        return found

    def _switched_off_by_guardian(self) -> set[OutputId]:
        """Read the guardian's reports, which wait in the inbox until a run takes them."""
        return {
            output
            for sent in inbox.sent(self._journal.folder, GuardianActed)
            for output in sent.off
        }

    def _follow_runs(self) -> Entry[RunBegun]:
        """Take in the runs that have begun since the last read, and return the latest run."""
        journal = self._journal
        new = list(journal.read(RunBegun, after=self._run.seq if self._run else 0))
        if new:
            if not self._run:
                self._start_s = new[0].at_s
                self._simulated = new[0].body.simulated
                self._full_duration_s: dict[str, float] = {}
            for run in new:
                for test, left_s in run.body.selected.items():
                    self._full_duration_s[test] = max(self._full_duration_s.get(test, 0.0), left_s)
            self._run = new[-1]
            self._read_files()
        if not self._run:
            raise EvidenceError(f"{journal.folder}: no run has begun here. Run pytest first.")
        return self._run

    def _read_files(self) -> None:
        copies = (
            campaign_record.copy_of(self._journal, kind) for kind in (CampaignCopy, StationCopy)
        )
        campaign, station = (parse_toml(copy[1], copy[0]) if copy else {} for copy in copies)
        self._names: tuple[str, str] = (
            campaign.get("campaign", {}).get("id", ""),
            station.get("station", {}).get("name", ""),
        )
        self._chambers = list(station.get("chambers", ()))
        self._chains: dict[str, list[Label]] = {}
        for label in campaign_record.planned_labels(self._journal):
            if label.id in self._full_duration_s or self._journal.last(Outcome, label.id):
                self._full_duration_s.setdefault(label.id, 0.0)
                self._chains.setdefault(label.sample, []).append(label)

    def _sample(self, name: str, labels: list[Label]) -> SampleStatus:
        assert self._run
        journal, steps, verdicts = self._journal, {}, dict[str, str]()
        for test in (label.id for label in labels):
            attempt = journal.attempt_of(test)
            steps[test], outcome = (
                journal.last_step(test, attempt),
                journal.outcome_of(test, attempt),
            )
            verdicts[test] = outcome.body.verdict if outcome else "pending"
        left = [label for label in labels if verdicts[label.id] == "pending"]
        selected = [label for label in left if label.id in self._run.body.selected]
        begun = [label for label in selected if steps[label.id]]
        label = (begun[-1:] or selected or left or labels[-1:])[0]
        status = SampleStatus(name, "idle" if left else "done", label.id, label.heading)
        status.verdicts = verdicts
        if left and (step := steps[label.id]):
            status.state = (
                "running" if selected and not journal.at_step(StepResult, step.key) else "idle"
            )
            status.step, status.cycle = step.body.title, step.body.cycle
            status.step_number = step.key.step
            before = step.key._replace(step=step.key.step - 1)
            status.reading = self._reading(step.key) or self._reading(before)
        if (move := self._prompts.latest.get((name, ""))) and not (
            move.answer and move.kind == "unload"
        ):
            status.chamber, status.channel = map(move.where.get, ("chamber", "channel"))
        return status

    def _reading(self, key: Key) -> dict[str, float | None]:
        if (found := self._journal.last_reading(key)) is None:
            return {}
        row = zip(DTYPE.names or (), found[0].item(), strict=True)
        return {name: round(x, 5) if math.isfinite(x) else None for name, x in row}

    def _estimate_progress(
        self, sample: SampleStatus, run: Entry[RunBegun], now_s: float, alive: bool
    ) -> None:
        """Set the sample's progress and expected end, from the durations estimated as each run
        began.
        """
        selected = run.body.selected
        left_s = {
            test: selected.get(test, self._full_duration_s[test])
            for test, verdict in sample.verdicts.items()
            if verdict == "pending"
        }
        if sample.test in left_s and sample.test in selected:
            spent_s = self._spent_s(sample.test, run, now_s)
            left_s[sample.test] = max(0.0, left_s[sample.test] - spent_s)
        whole_s = sum(self._full_duration_s[test] for test in sample.verdicts)
        done = 1 - sum(left_s.values()) / whole_s if whole_s else 0.0
        sample.progress = round(min(done, 0.99), 4) if left_s else 1.0
        if alive and left_s and sample.state != "idle":
            sample.expected_end_s = now_s + sum(s for t, s in left_s.items() if t in selected)

    def _spent_s(self, test: str, run: Entry[RunBegun], now_s: float) -> float:
        """Return the time spent on the test since the run began, without waits for the operator."""
        if not (first := self._journal.first_step_after(test, run.seq)):
            return 0.0
        since_s, begun = first[0], self._journal.at_step(StepBegun, first[1])
        if begun and step_in(begun.body).goes_on_between_runs:
            # The estimate for a resumed step covers the whole step. A rest goes on while no run is
            # alive, so its time counts from when the step first began.
            since_s = begun.at_s
        for prompt in self._prompts.all.values():
            ended_s = prompt.answered_s or now_s
            current = prompt.answer or self._prompts.latest.get(prompt.lane) is prompt
            if prompt.key.test == test and current:
                since_s += max(0.0, ended_s - max(prompt.at_s, first[0]))
        return max(0.0, now_s - since_s)
