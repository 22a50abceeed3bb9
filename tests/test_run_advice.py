"""Each piece of advice that `run` gives is followed, and the fault that it names must shrink."""

import math
import re

import numpy as np
import pytest

RUN = "run report=false rmse.enabled=false chains=16"
SAMPLE = "records=1000 horizon=1000 problem="


def measure(name):
    return lambda summary: summary["sampling"].get(name, {"value": math.inf})["value"]


def heat(summary):
    return abs(math.log(measure("temperature")(summary)))


def lost(summary):
    return summary["diverged_chains"] + summary.get("lost_chains", 0)


def risk(summary):
    return summary["excess_risk"]["mean"]


def rejections(summary):
    return 1 - summary["statistics"]["acceptance"]["mean"]


# The run, words of its warning, and the size of its fault.
CASES = {
    "diverged": (f"{SAMPLE}quartic algorithm=sghmc λ=0.2", "diverged", lost),
    "unstable": (f"{SAMPLE}quartic gradient=exact λ=0.2", "step is unstable", lost),
    "unstable, minimising": ("problem=quartic task=optimize β=1e6 init=3 λ=0.3 horizon=100", "step is unstable", lost),
    "a far start": ("problem=quartic algorithm=tusla init=100 λ=0.001 iterations=300", "still coming back", lost),
    "falling": ("problem=gaussian task=optimize algorithm=sgld init=10 β=1e4 iterations=100", "not converged", risk),
    "not mixed": ("problem=gaussian iterations=1000", "not mixed", lambda summary: summary["r_hat"] - 1),
    "a moved minimum": ("problem=newsvendor", "Taming bias keeps", lambda summary: summary["taming_bias"]),
    "the step": (f"{SAMPLE}gaussian algorithm=sgld λ=0.8", "cause is the step", heat),
    "noise": (f"{SAMPLE}quartic λ=0.02 problem.gradient_noise=10", "cause is gradient noise", heat),
    "taming": (f"{SAMPLE}quartic hparams.taming_level=1", "cause is taming", heat),
    "taming that holds a far start": (f"{SAMPLE}quartic hparams.taming_level=1 init=100 λ=0.1", "is taming", heat),
    "taming that holds a long step": (f"{SAMPLE}double_well hparams.taming_level=100 λ=0.16", "are biased", heat),
    "taming alone": (
        f"{SAMPLE}quartic problem.dim=3 algorithm=tbaoab λ=0.1 hparams.taming_level=100",
        "Taming bias: where",
        measure("taming_strength"),
    ),
    "rejections": ("problem=gaussian problem.dim=50 algorithm=mala λ=1 iterations=500", "accepted", rejections),
}


def ways_to_follow(warning, summary):
    step_size = summary["hparams"]["step_size"]
    ways = re.findall(r"Try (.*?)\.(?: docs|$)", warning)
    ways += [f"λ={step_size / 10}"] * ("Lower λ" in warning)
    ways += [f"iterations={100 * summary['iterations']}"] * ("raise iterations" in warning.lower())
    ways += ["init=0"] * ("start nearer" in warning and "accepted" not in warning)
    return ways + ["m=0"] * ("m=0 removes" in warning)


@pytest.mark.parametrize("case", CASES)
def test_following_the_advice_shrinks_the_fault(cli, case):
    line, words, size = CASES[case]
    before = cli(f"{RUN} {line}", code=3 if case == "diverged" else 0).summary
    (warning,) = (each for each in before["warnings"] if words in each)
    ways = ways_to_follow(warning, before)
    assert ways
    for way in ways:
        assert size(cli(f"{RUN} {line} {way}").summary) < size(before) / 2, way


def test_an_unstable_run_is_told_to_lower_the_step_and_nothing_else(cli):
    (warning,) = cli("run problem=quartic gradient=exact λ=0.2 horizon=2000 report=false").summary["warnings"]
    assert warning.endswith("Lower λ.") and "taming_level" not in warning


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_advice_on_generated_runs_never_makes_them_unstable(cli, seed):
    rng = np.random.default_rng(seed)
    line = f"{RUN} {SAMPLE}{rng.choice(['quartic', 'double_well'])} algorithm={rng.choice(['tsghmc', 'tbaoab'])}"
    line += f" λ={rng.choice([0.02, 0.1, 0.16, 0.3])} hparams.taming_level={rng.choice([1, 100, 1e4])}"
    line += f" init={rng.choice([1, 10, 100])} problem.dim={rng.choice([1, 3])}"
    before = cli(line).summary
    for warning in before["warnings"]:
        for way in re.findall(r"Try (.*?)\.$", warning):
            after = cli(f"{line} {way}").summary
            assert lost(after) == 0 and measure("taming_strength")(after) <= 1.2 * max(
                measure("taming_strength")(before), 0.01
            )
