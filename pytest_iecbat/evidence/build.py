"""Identifies the exact build of this package, so that a verifier knows whether to expect the same
bytes.
"""

import hashlib
from functools import cache
from pathlib import Path

from pytest_iecbat.version import __version__


def build_id() -> str:
    """Return the package's version together with a hash of the package's files."""
    return f"{__version__}+{_digest()}"


@cache
def _digest() -> str:
    digest = hashlib.sha256()
    root = Path(__file__).parent.parent
    for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("*.*")):
        if (
            "__pycache__" not in name
            and not name.startswith("bundled/")
            and (root / name).is_file()
        ):
            digest.update((root / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]
