"""A step of a user's JAX or NumPyro model, beside the built-in problem and the same step in a JAX `scan`."""

import functools
import json
import tempfile
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np

from tests import plain
from tests.benchmarks.engine import ROUNDS, SECONDS, Ours
from tests.benchmarks.peers import FORMS, Peers
from tests.benchmarks.tables import spread, table
from tsghmc_cli.compiled.translator import schedule
from tsghmc_cli.problems import forget_problems

HERE = Path(__file__).parent
RNG = np.random.default_rng(0)
IQ = RNG.normal(100, 15, 434)  # made up, at the size of posteriordb's kidiq
DATA = {
    "eight_schools": {"J": 8, "y": [28, 8, -3, 7, -1, 1, 18, 12], "sigma": [15, 10, 16, 11, 9, 11, 10, 18]},
    "kidiq": {"mom_iq": IQ.tolist(), "kid_score": RNG.normal(26 + 0.6 * IQ, 18).tolist()},
}
TABLES = {"cvar": plain.danish()[:, 3:], "network": RNG.standard_normal((1000, 9))}
BATCHES = {"quartic": 1, "cvar": 1, "network": 32}
BUILT_IN = {"quartic": ["problem=quartic", "problem.dim=10"], "cvar": ["problem=cvar"]}
SETTINGS = ["λ=1e-4", "r=0.5", "m=0", "β=1"]
CHAINS = {"cvar": 100}  # as in the paper. The others have 32
STARTS = {"kidiq": "[26,0.6,2.9]"}  # near its posterior


def settings_of(name):
    return [*SETTINGS, f"chains={CHAINS.get(name, 32)}", f"init={STARTS.get(name, 0.5)}"]


@dataclass(frozen=True)
class InJax:
    """Makes the peer's form of a model, in the peer's own process."""

    name: str

    def __call__(self):
        import jax

        from tests.benchmarks import jax_models

        if self.name in DATA:
            gradient = jax.vmap(jax.grad(self._potential()), 1, 1)
            return plain.Plain(0, lambda xp, theta, draw, square: gradient(theta))
        rows = jax.numpy.asarray(TABLES.get(self.name, np.zeros((0, 1))))
        loss = getattr(jax_models, self.name)
        gradient = jax.vmap(jax.grad(lambda theta, drawn: loss(theta, rows[drawn] if len(rows) else None)), 1, 1)
        return plain.Plain(
            0, lambda xp, theta, draw, square: gradient(theta, draw), rows=len(rows), batch=BATCHES[self.name]
        )

    def _potential(self):
        import jax
        from jax.flatten_util import ravel_pytree
        from numpyro.infer.util import initialize_model

        from tests.benchmarks import posterior_models

        arguments = {key: np.array(value) if np.ndim(value) else value for key, value in DATA[self.name].items()}
        found = initialize_model(jax.random.key(0), getattr(posterior_models, self.name), model_kwargs=arguments)
        _, unravel = ravel_pytree(found.param_info.z)
        return lambda z: found.potential_fn(unravel(z))


def words_for(name, folder):
    words = [f"problem.params.name={name}", *settings_of(name)]
    if name in DATA:
        Path(folder, f"{name}.json").write_text(json.dumps(DATA[name]))
        return [
            "problem=numpyro",
            f"problem.file={HERE / 'posterior_models.py'}",
            f"problem.data={folder}/{name}.json",
            *words,
        ]
    if name in TABLES:
        np.savetxt(Path(folder, f"{name}.csv"), TABLES[name], "%.6f", ",")
        words += [f"problem.data={folder}/{name}.csv", f"problem.batch_size={BATCHES[name]}"]
    return ["problem=custom", f"problem.file={HERE / 'jax_models.py'}", *words]


def row_of(name, ours, peers):
    built_in = Ours(*BUILT_IN[name], *settings_of(name)) if name in BUILT_IN else None
    by_scan = functools.partial(peers.seconds_a_step, InJax(name), ours.job.settings.hparams, ours.job.starts().T)
    forms = [form for form in FORMS["JAX"] if name != "network" or form.unroll == 1]
    best = min(forms, key=lambda form: min(by_scan(form, 0.08) for _ in range(2)))
    own, scan, inbuilt = np.transpose(
        [
            [ours.seconds_a_step(2), by_scan(best, SECONDS), built_in.seconds_a_step(2) if built_in else np.nan]
            for _ in range(ROUNDS)
        ]
    )
    way = "through XLA" if ours.job.target.calls_python(exact=False) else "in the engine"
    return [f"`{name}`", way, spread(1e9 * own), spread(own / inbuilt) if built_in else "", spread(scan / own)]


def main(names=()):
    rows = []
    with tempfile.TemporaryDirectory() as folder, Peers() as peers:
        for name in names or ["quartic", "cvar", *DATA, "network"]:
            rows.append(row_of(name, Ours(*words_for(name, folder)), peers))
        if "network" in rows[-1][0]:
            forget_problems()
            with mock.patch.object(schedule, "_MOST_NODES", 0):  # as if it were too large to translate
                rows.append(row_of("network", Ours(*words_for("network", folder)), peers))
    header = ["model", "it runs", "ns a chain step", "× the built-in problem's time", "speed over the `scan`"]
    table(f"Users' models, on two threads, in {ROUNDS} rounds", header, rows)
