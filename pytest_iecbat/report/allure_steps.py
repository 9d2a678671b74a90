"""A test's procedure as Allure steps, at the times when it happened."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from pytest_iecbat.evidence.outcome import Measurement
from pytest_iecbat.procedure.history import RecordedStep
from pytest_iecbat.report.findings import Finding
from pytest_iecbat.units import show_duration, show_time

Node = dict[str, Any]
_FOLD = 50
_RANK = ("passed", "skipped", "unknown", "failed", "broken")


def procedure(finding: Finding, start_s: float) -> list[Node]:
    steps, outcome = finding.history.steps, finding.outcome
    blamed = outcome.faulty_step
    after: dict[int, list[Measurement]] = {}
    for measurement in outcome.measurements:
        after.setdefault(measurement.step, []).append(measurement)
    nodes = [_measurement(each, start_s) for each in after.get(0, ())]
    for in_cycles, run in groupby(steps, lambda step: step.cycle > 0):
        stretch = list(run)
        if in_cycles:
            nodes.extend(_cycles(stretch, blamed))
        for step in stretch:
            if not in_cycles:
                nodes.append(_step(step, blamed))
            end_s = step.result.end_s if step.result else step.at_s
            nodes.extend(_measurement(each, end_s) for each in after.get(step.key.step, ()))
    return nodes


def _node(name: str, status: str, start_s: float, end_s: float, **more: Any) -> Node:
    times = {"start": round(start_s * 1000), "stop": round(end_s * 1000)}
    return {"name": name, "status": status, "stage": "finished", **times, **more}


def _group(name: str, nodes: list[Node]) -> Node:
    status = max((node["status"] for node in nodes), key=_RANK.index)
    return _node(name, status, nodes[0]["start"] / 1000, nodes[-1]["stop"] / 1000, steps=nodes)


def _measurement(measurement: Measurement, at_s: float) -> Node:
    return _node(f"Result: {measurement!r}", "passed" if measurement else "failed", at_s, at_s)


def _cycles(steps: Sequence[RecordedStep], blamed: int) -> list[Node]:
    """One line for each cycle, in folds. Only the first, and any that went wrong, show steps."""
    cycles: list[tuple[int, Node]] = []
    for number, run in groupby(steps, lambda step: step.cycle):
        own = list(run)
        found = [s.result for s in own if s.asked.measures_capacity and s.result]
        done = [result for result in found if result.ended == "done"]
        name = f"Cycle {number}" + (f": {done[-1].capacity_ah:.4g} Ah" if done else "")
        sound = all(s.result and s.result.ended == "done" and s.key.step != blamed for s in own)
        if sound and cycles and own[-1].result:
            cycles.append((number, _node(name, "passed", own[0].at_s, own[-1].result.end_s)))
        else:
            cycles.append((number, _group(name, [_step(step, blamed) for step in own])))
    if len(cycles) <= 5:
        return [node for _, node in cycles]
    folds = [cycles[start : start + _FOLD] for start in range(0, len(cycles), _FOLD)]
    return [_group(f"Cycles {f[0][0]} to {f[-1][0]}", [node for _, node in f]) for f in folds]


def _step(step: RecordedStep, blamed: int) -> Node:
    name, result = step.title, step.result
    if not result:
        return _node(f"{name} (not finished)", "unknown", step.at_s, step.at_s)
    status = {"done": "passed", "void": "skipped", "fault": "broken"}[result.ended]
    facts = [{"name": key, "value": value} for key, value in _facts(step)]
    name += "" if result.ended == "done" else f" ({result.ended}: {result.why})"
    if step.asked.passes_charge and result.ended == "done":
        name += f": {result.capacity_ah:.4g} Ah"
    status = "broken" if step.key.step == blamed else status
    return _node(name, status, result.start_s, result.end_s, parameters=facts)


def _facts(step: RecordedStep) -> Iterator[tuple[str, str]]:
    assert step.result
    result, asked = step.result, step.asked
    lasted = f", for {show_duration(result.duration_s)}" if result.duration_s >= 1 else ""
    yield f"Step {step.key.step} of the journal", f"from {show_time(result.start_s)}{lasted}"
    yield from asked.facts(result)
    if (seen := result.summary.ambient_c) and (band := asked.band):
        required = f"required: {band.low_c:g} °C to {band.high_c:g} °C"
        yield "Ambient", f"{seen.low:.1f} °C to {seen.high:.1f} °C ({required})"
    for name, words in (("Answered by", result.answered_by), ("Instrument", result.instrument)):
        if words:
            yield name, words
    for field in asked.fields_asked:
        if field.type == "str" and field.name in result.answers:
            yield field.label, result.answers[field.name]
