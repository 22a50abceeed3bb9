"""`tsghmc runs`: a table of the results below a folder."""

import os
from pathlib import Path

from tsghmc_cli.cli.invocation import Invocation
from tsghmc_cli.messages import BadInput, number
from tsghmc_cli.report.page import Grid
from tsghmc_cli.results.listing import list_results


def runs(invocation: Invocation) -> str:
    words = invocation.arguments.words
    filters = [word for word in words if "=" in word and not Path(word).is_dir()]
    folder, *others = [word for word in words if word not in filters] or ["outputs"]
    if others:
        raise BadInput(f"runs takes one folder, and then filters of the form KEY=VALUE. {others[0]} is neither.")
    rows = [
        [
            os.path.join(folder, os.path.relpath(row["folder"], Path(folder).expanduser())).removesuffix("/."),
            f"{row['date']:%Y-%m-%d %H:%M}",
            row["status"],
            f"{row['measure']} {number(row['value'])}" if row["measure"] else number(None),
            row["note"] or row["command"],
        ]
        for row in list_results(folder, filters)
    ]
    title = f"{len(rows):,} {'result' if len(rows) == 1 else 'results'} in {folder}"
    return Grid(title, ["folder", "date", "status", "main measure", "command"] * bool(rows), rows).text()
