"""The seconds of a process's first call of `sample`, with its imports and compiling, and of its second."""

import json
import sys
import time

from tests.benchmarks.nuts import model_and_arguments


def seconds_of_a_call(model, arguments):
    began = time.monotonic()
    import tsghmc_cli

    assert tsghmc_cli.sample(model, arguments).status == "ok"
    return time.monotonic() - began


if __name__ == "__main__":
    given = model_and_arguments(*sys.argv[1:])
    print(json.dumps([seconds_of_a_call(*given) for _ in range(2)]))
