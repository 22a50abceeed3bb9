"""python -m tests.benchmarks [engine [PROBLEM…] | release [PROBLEM…] | commands | allocation | posteriors CLONE]"""

import importlib
import sys

if __name__ == "__main__":
    for part in sys.argv[1:2] or ["engine", "commands", "allocation"]:
        importlib.import_module(f"tests.benchmarks.{part}").main(*filter(None, [sys.argv[2:]]))
