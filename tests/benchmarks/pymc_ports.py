"""`sample` beside nutpie on the PyMC ports of posteriordb: from a model in memory to an ESS of 2,000.

Each contender has a process of its own, which has already sampled another model. They take turns.
"""

import json
import math
import multiprocessing
import os
import re
import tempfile
import time
import warnings
import zipfile
from pathlib import Path

import numpy as np

import tsghmc_cli
from tests.benchmarks.tables import spread, table
from tsghmc_cli.inference.measures.posterior import posterior_table
from tsghmc_cli.models.sites import entry_names

ESS = 2000
MOST_SECONDS = 60


def posteriors_of(clone):
    """One for each port, with reference draws if any has them."""
    database = Path(clone, "posterior_database")
    found = [json.loads(path.read_text()) for path in sorted(database.glob("posteriors/*.json"))]
    found.sort(key=lambda each: not each.get("reference_posterior_name"))
    ports = sorted(path.stem for path in database.glob("models/pymc/*.py"))
    return {port: next(each for each in found if each["model_name"] == port) for port in ports}


def unzipped(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read(archive.namelist()[0]))


def model_of(clone, posterior):
    import pymc as pm
    import pytensor.tensor as pt

    database = Path(clone, "posterior_database")
    namespace = {"pm": pm, "pt": pt, "np": np}
    exec((database / f"models/pymc/{posterior['model_name']}.py").read_text(), namespace)
    return namespace["make_model"](unzipped(database / f"data/data/{posterior['data_name']}.json.zip"))


def small_model():
    """It has two modes, so that all of our engine is loaded."""
    import pymc as pm

    with pm.Model() as model:
        pm.Normal("y", pm.Normal("level", 0, 5) ** 2, pm.HalfNormal("noise"), observed=[8.5, 9.0, 9.5])
    return model


def ours(model):
    began = time.perf_counter()
    fit = tsghmc_cli.sample(model, ess=ESS, progress=False)
    found = {"seconds": time.perf_counter() - began, "status": fit.status, "backend": fit.backend}
    return found | {"moments": {row.parameter: (row.mean, row.sd) for row in fit.posterior.itertuples()}}


def nutpies(model):
    """Two chains of 1,000 draws, whose time after the warm-up is scaled to the ESS. Only free variables count."""
    import nutpie

    began = time.perf_counter()
    compiled = nutpie.compile_pymc_model(model)
    compiling = time.perf_counter() - began
    best = {"seconds": math.inf}
    for mode in ("diag", "low_rank"):
        patience = min(best["seconds"] - compiling, (MOST_SECONDS - compiling) / 2)
        began = time.perf_counter()
        sampler = nutpie.sample(compiled, chains=2, seed=0, adaptation=mode, progress_bar=False, blocking=False)
        try:
            trace = sampler.wait(timeout=max(patience, 0.1))
        except TimeoutError:
            sampler.cancel()
            continue
        seconds = time.perf_counter() - began
        draws = {rv.name: trace["posterior"][rv.name].values for rv in model.free_RVs}
        names = entry_names({name: each.shape[2:] for name, each in draws.items()})
        summary = posterior_table(np.dstack([each.reshape(2, 1000, -1) for each in draws.values()]), names)
        ess = np.nanmin(summary["ess_bulk"])
        warming, drawing = (float(trace[group]["n_steps"].sum()) for group in ("warmup_sample_stats", "sample_stats"))
        total = compiling + seconds * (warming + drawing * ESS / ess) / (warming + drawing)
        if total < best["seconds"]:
            moments = dict(zip(names, zip(summary["mean"], summary["sd"], strict=True), strict=True))
            best = {"seconds": total, "ess": ess, "moments": moments}
    return best if "ess" in best else {"status": "stopped"}


def warm_up(contender):
    warnings.simplefilter("ignore")
    contender(small_model())
    if contender is ours:
        tsghmc_cli.sample_density(lambda x: -x * x, 0.0, progress=False)


def attempt(contender, clone, posterior):
    try:
        model = model_of(clone, posterior)
    except Exception:
        return {"status": "PyMC cannot build it"}
    with tempfile.TemporaryDirectory() as cache:  # or a model would find the code of an earlier one of its shape
        os.environ["TSGHMC_CACHE"] = cache
        try:
            return contender(model)
        except Exception as error:
            return {"status": "refused" if isinstance(error, ValueError) else "failed"}


class Contender:
    def __init__(self, function):
        self.function = function
        self.pool = None

    def __call__(self, clone, posterior):
        if not self.pool:
            self.pool = multiprocessing.get_context("spawn").Pool(1)
            self.pool.apply(warm_up, [self.function])
        try:
            return self.pool.apply_async(attempt, [self.function, clone, posterior]).get(MOST_SECONDS + 5)
        except multiprocessing.TimeoutError:
            self.pool.terminate()
            self.pool = None
            return {"status": "stopped"}


def largest_error(result, clone, posterior):
    """Of a mean, in the reference's sds, over the parameters that the port names as Stan does."""
    name = posterior.get("reference_posterior_name")
    path = Path(clone, f"posterior_database/reference_posteriors/draws/draws/{name}.json.zip")
    if not path.exists() or "moments" not in result:
        return math.nan
    chains = unzipped(path)
    errors = []
    for key in chains[0]:
        draws = np.ravel([chain[key] for chain in chains])
        own_name = re.sub(r"\d+(?=[\],])", lambda index: str(int(index[0]) - 1), key)
        if own_name in result["moments"]:
            errors.append(abs(result["moments"][own_name][0] - draws.mean()) / draws.std())
    return max(errors, default=math.nan)


def shown(value, form):
    return "" if value is None or math.isnan(value) else format(value, form)


def main(words):
    clone, *names = words
    contenders = [Contender(ours), Contender(nutpies)]
    rows, ratios = [], []
    for name, posterior in posteriors_of(clone).items():
        if names and name not in names:
            continue
        own, theirs = (each(clone, posterior) for each in contenders)
        # A failure of ours counts as endlessly slow, and one of nutpie's as if it had ended at the limit.
        ratios.append(theirs.get("seconds", MOST_SECONDS) / own["seconds"] if own["status"] == "ok" else 0.0)
        errors = " / ".join(shown(largest_error(each, clone, posterior), ".2f") for each in (own, theirs))
        row = [f"`{name}`", own["status"], own.get("backend", ""), shown(own.get("seconds"), ".2f")]
        row += [theirs.get("status") or shown(theirs["seconds"], ".2f"), shown(theirs.get("ess"), ",.0f")]
        rows.append([*row, f"{ratios[-1]:.1f}", errors.strip(" /")])
        print(*rows[-1], sep="  ", flush=True)
    heads = ["port", "status", "backend", "our seconds", "nutpie's", "its ESS", "ratio", "error: ours / nutpie's"]
    table("Seconds to an ESS of 2,000, compiling included", heads, rows)
    passed, compiled = (sum(word in row for row in rows) for word in ("ok", "compiled"))
    print(f"Of {len(rows)} ports, {passed} are ok and {compiled} ran compiled. The ratio is {spread(ratios)}.\n")
