"""Runs the benchmarks named on the command line, or all of them."""

import pkgutil
import sys
from importlib import import_module
from pathlib import Path

names = [m.name for m in pkgutil.iter_modules([str(Path(__file__).parent)]) if m.name[0] != "_"]
chosen, sys.argv[1:] = sys.argv[1:2] or names, sys.argv[2:]
for name in chosen:
    if name not in names:
        sys.exit(f"There is no benchmark '{name}'. Use one of: {', '.join(names)}.")
    print(f"\n== {name}", flush=True)
    import_module(f"benchmarks.{name}").main()
