"""Benchmarks print Markdown, so that their tables go into docs/performance.md as they are."""

import numpy as np


def spread(values):
    median, least, most = (f"{x:,.0f}" if x >= 100 else f"{x:.3g}" for x in np.quantile(values, [0.5, 0, 1]))
    return f"{median} ({least} to {most})"


def table(title, header, rows):
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows)]
    print(title + "\n\n" + "\n".join(lines) + "\n", flush=True)
