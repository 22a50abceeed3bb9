"""Fills each `auto` of a composed configuration from the presets of its problem and its algorithm."""

from collections.abc import Collection
from typing import Any

from tsghmc_cli.results.plan import assign
from tsghmc_cli.settings.schema import flatten

AUTO = "auto"
STEP = "hparams.step_size"


def _positive(value: Any) -> bool:
    return type(value) in (int, float) and 0 < value < float("inf")


def fill(config: dict[str, Any], given: Collection[str], purpose: str, swept_steps: list[Any]) -> None:
    """`given` holds the keys that the user set. `swept_steps` is empty unless the sweep is over the step size."""
    by_problem, name = config["problem"].pop("presets", None) or {}, config["algorithm"].get("name")
    layers = [
        config.pop("fallback", {}),
        {"gradient": config["algorithm"].get("gradient", "stochastic")},
        by_problem.get("all", {}),
        config["algorithm"].pop("presets", None) or {},
        *(values for names, values in by_problem.items() if name in str(names).split(",")),
    ]
    preset: dict[str, Any] = {}
    for layer in layers:
        preset |= flatten(layer)
    for key, value in flatten(by_problem.get(purpose, {})).items():
        if key not in given:
            assign(config, key, value)
    if "problem.eta" in given and config["problem"].get("ordering_cost") == 0 and "problem.ordering_cost" not in given:
        config["problem"]["ordering_cost"] = config["problem"]["eta"]  # under `solve`, A = ηI
    flat = flatten(config)
    automatic = [key for key in preset if flat.get(key) == AUTO]
    for key in automatic:
        assign(config, key, preset[key])
    for length in ("iterations", "horizon", "budget"):
        if length in given and config.get(length):  # it replaces a length that came from a file
            config |= {other: None for other in ("horizon", "budget") if other not in given}
    if isinstance(config.get("rmse"), dict) and isinstance(config.get("hparams"), dict):
        _fit_ladder(config["rmse"], config["hparams"], automatic, swept_steps)


def _fit_ladder(rmse: dict[str, Any], hparams: dict[str, Any], automatic: list[str], swept_steps: list[Any]) -> None:
    if "rmse.enabled" in automatic and hparams.get("schedule") != "constant":
        rmse["enabled"] = False
    if _positive(rmse.get("step_sizes")):
        rmse["step_sizes"] = [rmse["step_sizes"]]
    ladder = rmse.get("step_sizes")
    if "rmse.step_sizes" in automatic and swept_steps:
        rmse["step_sizes"], ladder = [hparams.get("step_size")], swept_steps
    if "rmse.reference_step" in automatic and isinstance(ladder, list):
        fifths = [float(f"{step / 5:.12g}") for step in ladder if _positive(step)]
        rmse["reference_step"] = min([rmse["reference_step"], *fifths])
