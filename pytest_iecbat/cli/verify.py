"""`iecbat verify` checks evidence and its seal."""

from pathlib import Path
from typing import Annotated

import typer

from pytest_iecbat.audit import archive, keys
from pytest_iecbat.audit.verify import verify
from pytest_iecbat.report.findings import SIMULATED

_MOST_SHOWN = 40


def command(
    evidence: Annotated[Path, typer.Argument(help="An evidence folder, or its archive.")],
    key: Annotated[
        Path | None,
        typer.Option("--key", "--public-key", help="The laboratory's public key, got from it."),
    ] = None,
) -> None:
    """Check the chain and the seal, recompute every result, and compare. It needs no station."""
    trusted = keys.public_key(key) if key else None
    with archive.opened(evidence) as folder:
        found = verify(folder, trusted)
    if found.findings and found.findings.simulated:
        print(SIMULATED)
    if found.problems:
        print("NOT VERIFIED:")
        for problem in found.problems[:_MOST_SHOWN]:
            print(f"- {problem}")
        if (more := len(found.problems) - _MOST_SHOWN) > 0:
            print(f"- and {more} more")
        raise typer.Exit(1)
    assert found.findings
    for standard in found.findings.standards.values():
        print(f"{standard.title}: {standard.conclusion.verdict}")
    for limit in found.limits:
        print(f"Note: {limit}")
    for notice in found.findings.notices:
        print(f"Notice: {notice}")
    for test in found.not_recomputed:
        print(f"Not recomputed, so its verdict is the journal's: {test}")
    if found.sealed and found.not_recomputed:
        vouched = "" if trusted else ", which nobody has vouched for"
        print(
            f"The seal and the chain are sound: signed by the key {keys.fingerprint(found.sealed.key)}"
            f"{vouched}. This build could not recompute every verdict."
        )
    elif not found.sealed:
        print("Consistent but unsigned: whoever had the folder could have rewritten all of it.")
    elif trusted:
        print(f"Verified: consistent, and signed by the key {keys.fingerprint(trusted)}.")
    else:
        print(
            f"Consistent, and sealed by a key that nobody has vouched for "
            f"({keys.fingerprint(found.sealed.key)}). Give the laboratory's public key with --key."
        )
