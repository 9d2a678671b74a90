"""Plans, conclusions from given outcomes, and runs that are stopped part of the way."""

import tomli_w
from support import bundled, merged

from pytest_iecbat.config.campaign import parse_campaign
from pytest_iecbat.evidence.outcome import Outcome
from pytest_iecbat.procedure.history import History
from pytest_iecbat.report.findings import Finding
from pytest_iecbat.runtime.engine import Engine
from pytest_iecbat.standards.plan import Plan
from pytest_iecbat.standards.registry import standard_names


def plan(base, /, **changes):
    text = tomli_w.dumps(merged(bundled(base), changes))
    return Plan(parse_campaign(text, "campaign.toml", standard_names()))


def exempt(case):
    return case.clause.exempt and case.clause.exempt(case.sample)


def applicable(planned):
    return {case.label.clause for case in planned.cases if not exempt(case)}


def conclude(planned, outcomes):
    """Every test passes but those named, as "clause" or "clause sample". A pending one has begun."""
    findings = []
    for case in planned.cases:
        label = case.label
        usual = outcomes.get(label.clause, Outcome("not_applicable" if exempt(case) else "pass"))
        outcome = outcomes.get(f"{label.clause} {label.sample}", usual)
        steps = [] if outcome.reason == "Not started." else [None]
        findings.append(Finding(label, outcome, History(label.id, steps=steps)))
    (standard,) = planned.standards.values()
    return standard.conclude(findings)


def stop_runs(monkeypatch, after_days):
    """Each of the next runs is stopped after so many days of bench time."""
    original = Engine.__init__

    def with_timer(engine, bench, chains, services):
        async def timer():
            if after_days:
                await bench.pool.clock.sleep(86400 * after_days.pop(0))
                engine.stop("Test engineer", "A power cut")

        original(engine, bench, chains, [*services, timer])

    monkeypatch.setattr(Engine, "__init__", with_timer)
