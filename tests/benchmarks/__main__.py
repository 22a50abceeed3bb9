"""python -m tests.benchmarks [PART [ARGUMENT…]], where a part is a module here that has a `main`."""

import importlib
import sys

if __name__ == "__main__":
    for part in sys.argv[1:2] or ["engine", "models", "commands", "reading", "allocation"]:
        importlib.import_module(f"tests.benchmarks.{part}").main(*filter(None, [sys.argv[2:]]))
