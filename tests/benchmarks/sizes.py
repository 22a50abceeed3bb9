"""`make test-bench` runs every benchmark at a tiny size, which shows that it works and measures nothing."""

import os

IS_TINY = bool(os.environ.get("TINY_BENCHMARKS"))


def sized(full, tiny):
    return tiny if IS_TINY else full
