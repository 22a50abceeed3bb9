"""Fills each `auto` of a composed configuration from the presets of its problem and its algorithm."""

import math
from collections.abc import Collection
from typing import Any

from tsghmc_cli.settings import assign, flatten

AUTO = "auto"


def fill(config: dict[str, Any], given: Collection[str], purpose: str, swept_steps: list[Any]) -> None:
    """`given` holds the keys that the user set. `swept_steps` is empty unless the sweep is over the step size."""
    of_problem = config["problem"].pop("presets", None) or {}
    preset = _merged_presets(config, of_problem)
    for key, value in flatten(of_problem.get(purpose, {})).items():
        if key not in given:
            assign(config, key, value)
    _let_the_problem_follow_up(config["problem"], given)

    automatic = [key for key, value in flatten(config).items() if value == AUTO]
    for key in automatic:
        if key in preset or key.startswith("hparams."):
            assign(config, key, preset.get(key))  # null leaves a component's constant at its own default
    _keep_one_length(config, given)
    if isinstance(config.get("rmse"), dict) and isinstance(config.get("hparams"), dict):
        _fit_ladder(config["rmse"], config["hparams"], automatic, swept_steps)
        is_the_papers = "rmse.step_sizes" in automatic and not swept_steps and config.get("gradient") == "stochastic"
        if "rmse.exact_horizon" in automatic and not is_the_papers:
            config["rmse"]["exact_horizon"] = True


def _merged_presets(config: dict[str, Any], of_problem: dict[str, Any]) -> dict[str, Any]:
    """By dotted name. The presets are taken out of the configuration."""
    algorithm = config["algorithm"]

    def for_algorithm(name: str | None) -> list[dict[str, Any]]:
        return [values for names, values in of_problem.items() if name in str(names).split(",")]

    own_presets = algorithm.pop("presets", None) or {}
    weakest_first = [
        config.pop("fallback", {}),
        {"gradient": algorithm.get("gradient", "stochastic")},
        of_problem.get("all", {}),
        *(values for ancestor in algorithm.pop("inherits", []) for values in for_algorithm(ancestor)),
        own_presets,
        *for_algorithm(algorithm.get("name")),
    ]
    if_preconditioned = config.pop("preconditioned", {})
    if config.get("precondition", "none") != "none":
        weakest_first += [if_preconditioned, own_presets]
    merged: dict[str, Any] = {}
    for layer in weakest_first:
        merged |= flatten(layer)
    return merged


def _let_the_problem_follow_up(values: dict[str, Any], given: Collection[str]) -> None:
    own_keys = [key.removeprefix("problem.") for key in given if key.startswith("problem.")]
    if not own_keys:
        return
    from tsghmc_cli.problems import problem_class  # slow to import, and tab completion does not need it

    problem_class(str(values.get("name", "custom"))).follow_up(values, own_keys)


def _keep_one_length(config: dict[str, Any], given: Collection[str]) -> None:
    """A length that the user gives replaces one that came from a file."""
    if any(key in given and config.get(key) for key in ("iterations", "horizon", "budget")):
        config |= {key: None for key in ("horizon", "budget") if key not in given}


def _fit_ladder(rmse: dict[str, Any], hparams: dict[str, Any], automatic: list[str], swept_steps: list[Any]) -> None:
    if "rmse.enabled" in automatic and hparams.get("schedule") != "constant":
        rmse["enabled"] = False
    if _is_positive(rmse.get("step_sizes")):
        rmse["step_sizes"] = [rmse["step_sizes"]]
    whole_ladder = rmse.get("step_sizes")
    if "rmse.step_sizes" in automatic and swept_steps:  # each job is then one rung
        rmse["step_sizes"] = [hparams.get("step_size")]
        whole_ladder = swept_steps
    if "rmse.reference_step" in automatic and isinstance(whole_ladder, list):
        fifths = [float(f"{step / 5:.12g}") for step in whole_ladder if _is_positive(step)]
        rmse["reference_step"] = min([rmse["reference_step"], *fifths])


def _is_positive(value: Any) -> bool:
    return type(value) in (int, float) and 0 < value < math.inf
