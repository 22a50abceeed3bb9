"""What taming adds to the networks, at step sizes that stay fixed. It also draws outputs/network_tamings.png."""

import numpy as np

from tests.benchmarks.networks import FIRST_SPLITS, splits
from tests.benchmarks.sizes import IS_TINY, sized
from tests.benchmarks.tables import table
from tests.helpers import ROOT
from tsghmc_cli.inference.runner import ChainRunner, ignoring_numerical_warnings
from tsghmc_cli.machine import one_blas_thread
from tsghmc_cli.problems.network import Design, fitting
from tsghmc_cli.problems.network.sampling import Recipe
from tsghmc_cli.progress import talking
from tsghmc_cli.report import layout, style

TAMINGS = {"none": "no taming", "tsghmc": "the paper's", "clip": "clipping"}
STEP_SIZES = sized([0.005, 0.01, 0.02, 0.04, 0.08], [0.01])
DESIGN = Design(hidden=[32, 32], prior_scale=None, temperature=1.0, precision="single")


def log_density(recipe, x, y, new, actual):
    """NaN if a chain diverged."""
    examples = fitting.Examples(x, y, 0, np.ones(len(y)))
    with talking() as shown, one_blas_thread(), ignoring_numerical_warnings():
        shown.is_shown = False
        fit = fitting.fit(examples, DESIGN, ChainRunner(8, sized(20_000, 200), 0, None, shown), recipe)
        return np.nan if fit.draws.lost_chains else fit.networks.distribution(new).log_density(actual).mean()


def main(words):
    tables = splits(words[0])
    figure, panels = layout.panels(columns=len(tables), width=3.4, height=3.0)
    rows = []
    for axes, (name, each) in zip(panels, tables.items(), strict=True):
        for (taming, label), colour in zip(TAMINGS.items(), (style.GREY, style.VERMILION, style.BLUE), strict=True):
            recipes = [Recipe(step_size, taming, cools=False) for step_size in STEP_SIZES]
            means = [np.mean([log_density(recipe, *split) for split in each[:FIRST_SPLITS]]) for recipe in recipes]
            rows.append([f"`{name}`", label, *("diverged" if np.isnan(x) else f"{x:.2f}" for x in means)])
            axes.semilogx(STEP_SIZES, means, "o-", color=colour, label=label)
        axes.set(title=name, xlabel="step size λ")
        axes.set_xticks(STEP_SIZES, map(str, STEP_SIZES))
        axes.minorticks_off()
    panels[0].set_ylabel("test log density")
    panels[0].legend()
    if not IS_TINY:
        figure.savefig(ROOT / "outputs/network_tamings.png", dpi=110)
    table("Mean test log density on the first splits", ["table", "taming", *STEP_SIZES], rows)
