"""`tsghmc predict`: new rows scored by a `solve` result, in a new folder."""

from pathlib import Path

import numpy as np

from tsghmc_cli.cli.invocation import Invocation
from tsghmc_cli.experiments import predict as predicting
from tsghmc_cli.experiments.reporting import Outcome, publish
from tsghmc_cli.messages import BadInput, announcing
from tsghmc_cli.results.files import write_config
from tsghmc_cli.results.folder import new_folder, refuse_if_taken
from tsghmc_cli.results.result import Result
from tsghmc_cli.results.summary import JobSummary, Kind
from tsghmc_cli.storage import file_sha256


def predict(invocation: Invocation) -> Outcome:
    words = invocation.arguments.words
    outs = [word.removeprefix("out=") for word in words if word.startswith("out=") and not Path(word).exists()]
    paths = [Path(word).expanduser().absolute() for word in words if word.removeprefix("out=") not in outs]
    if len(paths) != 2:
        raise BadInput(
            "predict takes the folder of a solve and a file of new rows: `tsghmc predict DIR FILE [out=DIR]`."
        )
    folder, file = paths
    if not file.is_file():
        raise BadInput(f"There is no file {file}. Give the folder of the solve first, and then the new rows.")
    out = str(Path(outs[-1]).expanduser()) if outs else None
    if out:
        refuse_if_taken(Path(out), "predict")
    fitted = Result(folder)
    with np.errstate(all="ignore"), announcing(f"Scoring {file}."):
        answer = predicting.predict(fitted, str(file))
    digest = file_sha256(file)
    summary = JobSummary(
        kind=Kind.PREDICT,
        problem=fitted.job_summary.problem,
        data_sha256=digest,
        inputs={str(file): digest},
        command=invocation.arguments.typed,
    )
    with new_folder(out, "predict") as destination:
        write_config(destination, {"fit": str(folder), "rows": str(file)})
        answer.write(destination, summary)
        return publish(destination, True, invocation.show)
