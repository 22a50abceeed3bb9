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
    settings = [word for word in words if word.startswith(("out=", "sites=", "quantiles=")) and not Path(word).exists()]
    values = dict(word.split("=", 1) for word in settings)
    paths = [Path(word).expanduser().absolute() for word in words if word not in settings]
    if len(paths) != 2:
        raise BadInput(
            "predict takes a solve's folder and a file of new rows: "
            "`tsghmc predict DIR FILE [sites=NAME] [quantiles=[0.1,0.9]] [out=DIR]`."
        )
    folder, file = paths
    if not file.is_file():
        raise BadInput(f"There is no file {file}. Give the folder of the solve first, and then the new rows.")
    out = str(Path(values["out"]).expanduser()) if "out" in values else None
    options = {
        key: [item.strip(" '\"") for item in values[key].strip("[]").split(",") if item]
        for key in predicting.MEANINGS
        if key in values
    }
    if out:
        refuse_if_taken(Path(out), "predict")
    fitted = Result(folder)
    with np.errstate(all="ignore"), announcing(f"Scoring {file}."):
        answer = predicting.predict(fitted, str(file), options)
    digest = file_sha256(file)
    summary = JobSummary(
        kind=Kind.PREDICT,
        problem=fitted.job_summary.problem,
        data_sha256=digest,
        inputs={str(file): digest},
        command=invocation.arguments.typed,
    )
    with new_folder(out, "predict") as destination:
        write_config(destination, {"fit": str(folder), "rows": str(file), **options})
        answer.write(destination, summary)
        return publish(destination, True, invocation.show)
