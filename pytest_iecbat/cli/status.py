"""`iecbat status` shows where a campaign stands."""

import json
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.operators.status import StatusReader
from pytest_iecbat.report.findings import SIMULATED
from pytest_iecbat.report.status_text import sample_table, show_counts, show_run


def command(
    evidence: Annotated[Path, typer.Argument(help="The evidence folder.")],
    as_json: Annotated[bool, typer.Option("--json", help="For scripts.")] = False,
) -> None:
    """Show each sample's step, reading, progress and expected end, and the prompts that wait."""
    with Journal(evidence) as journal:
        status = StatusReader(journal).read()
    if as_json:
        print(json.dumps(status.body(), indent=2))
        return
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200

    def say(text: str, style: str = "") -> None:
        console.print(text, style=style, soft_wrap=True)

    where = f" on station {status.station}" if status.station else ""
    say(f"Campaign {status.campaign}{where}", "bold")
    if status.simulated:
        say(SIMULATED, "yellow")
    say(f"{show_run(status)}. Tests: {show_counts(status.counts)}.\n")
    console.print(sample_table(status.samples, console.width, wrap=True))
    for alarm in status.alarms:
        say(f"\n{alarm.event.upper()}: {alarm.text}", "bold red")
    if status.prompts:
        say(f"\nWaiting for the operator. Answer with: iecbat answer {evidence}", "bold yellow")
        say("\n".join(line for group in status.prompts for line in group.lines()))
