"""Evidence that several tests begin from is made once, and copied."""

import shutil
import tempfile
from pathlib import Path

_KEPT = tempfile.TemporaryDirectory()


def prepared(lab, prepare):
    """The lab as `prepare(lab)` leaves it."""
    kept = Path(_KEPT.name) / f"{prepare.__module__}.{prepare.__name__}"
    if kept.exists():
        shutil.copytree(kept, lab.folder, dirs_exist_ok=True)
    else:
        prepare(lab)
        shutil.copytree(lab.folder, kept, ignore=shutil.ignore_patterns("home"))
    return lab
