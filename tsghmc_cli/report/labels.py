"""How reports write algorithms, settings, measures and uncertain numbers."""

import math
from pathlib import PurePath
from typing import Any

from tsghmc_cli.inference.measures.slopes import Slope
from tsghmc_cli.messages import number, to_error
from tsghmc_cli.report import look
from tsghmc_cli.results.summary import Estimate

MEASURE_NAMES = {
    "excess_risk": "final excess risk",
    "w2": "W₂ to the target",
    "moment_error": "moment error",
    "held_out_error": "held-out error",
}
RMSE_MEANING = (
    "The RMSE compares a scheme with its own fine-step limit. A lower one does not mean closer to the target, "
    "since the taming bias is in both runs."
)

_LADDER_NAMES = {"rmse": "RMSE", "weak_error": "weak error"}
_ALGORITHM_NAMES = {
    "adam": "Adam",
    "clipped_sghmc": "clipped SGHMC",
    "hmc": "HMC",
    "klmc": "KLMC",
    "lmc": "LMC",
    "mala": "MALA",
    "mtula": "mTULA",
    "psgld": "pSGLD",
    "sghmc": "SGHMC",
    "sgld": "SGLD",
    "sgnht": "SGNHT",
    "ssav": "SSAV",
    "tbaoab": "tBAOAB",
    "theopoula": "THεO POULA",
    "tklmc": "tKLMC",
    "tobabo": "tOBABO",
    "tse": "tSE",
    "tsghmc": "tSGHMC",
    "tsghmc_paper": "tSGHMC (paper)",
    "tubu": "tUBU",
    "tusla": "TUSLA",
}
_SYMBOLS = {"step_size": "λ", "gamma": "γ", "beta": "β", "taming_level": "L"}
_AXIS_NAMES = {
    "init": "start",
    "problem.dim": "dimension",
    "problem.batch_size": "batch size",
    "hparams.step_size": "step size λ",
    "hparams.gamma": "friction γ",
    "hparams.beta": "inverse temperature β",
    "hparams.taming_level": "taming level L",
}
_KEYS_WHOSE_VALUES_ARE_NAMES = ("problem", "variant", "experiment")


def algorithm_name(name: str) -> str:
    """As the literature spells it. A user's own algorithm keeps its name."""
    return look.label_for(name) or _ALGORITHM_NAMES.get(name, name)


def short_name(key: str) -> str:
    """Such as λ for hparams.step_size."""
    short = key.removeprefix("hparams.").removeprefix("algorithm.params.").replace("algorithm.gradient", "gradient")
    return _SYMBOLS.get(short, short)


def key_name(key: str) -> str:
    """The user's label for a setting, or else its short name."""
    return look.label_for(key, short_name(key), key.rpartition(".")[2]) or short_name(key)


def measure_name(measure: str) -> str:
    return look.label_for(measure) or (MEASURE_NAMES | _LADDER_NAMES)[measure]


def value_name(value: Any) -> str:
    """A swept value. A file may be labelled by its name alone."""
    return look.label_for(value, number(value), PurePath(str(value)).name) or number(value)


def cell_name(key: str, value: Any) -> str:
    """A swept value, in a table whose header names its key."""
    return algorithm_name(value) if key == "algorithm" and value else value_name(value)


def problem_name(name: str) -> str:
    return look.label_for(name, *name.split()[::-1]) or name


def axis_name(key: str) -> str:
    """A setting's name on the axis of a figure, such as "step size λ"."""
    return _AXIS_NAMES.get(key, short_name(key)) if key_name(key) == short_name(key) else key_name(key)


def settings_label(settings: dict[str, Any]) -> str:
    """Such as "TUSLA, λ = 0.01". A setting that is None is left out."""
    return ", ".join(_setting_label(key, value) for key, value in settings.items() if value is not None)


def _setting_label(key: str, value: Any) -> str:
    if key == "algorithm":
        return algorithm_name(value)
    is_named_by_the_user = isinstance(value, str) and value_name(value) != value
    if key in _KEYS_WHOSE_VALUES_ARE_NAMES or is_named_by_the_user:
        return value_name(value)
    return f"{key_name(key)} = {value_name(value)}"


def slope_with_interval(slope: Estimate) -> str:
    """Such as "0.98 (0.91 to 1.05)", with the digits that the interval supports, but at most three decimals."""
    if math.isnan(slope.low):
        return number(slope.value, 2)
    half_width = (slope.high - slope.low) / 2
    decimals = min(3, max(1, -math.floor(math.log10(max(half_width / 3, 1e-3)))))
    value, low, high = (f"{each:z.{decimals}f}".replace("-", "−") for each in (slope.value, slope.low, slope.high))
    return f"{value} ({low} to {high})"


def slope_text(slope: Slope) -> str:
    if math.isnan(slope.value):
        return "no slope"
    return f"slope {slope_with_interval(slope)}" + ", bends" * slope.bends


def with_interval(estimate: Estimate, digits: int = 3) -> str:
    """Such as "0.5 (0.48 to 0.52)", or the value alone if it has no interval."""
    value = number(estimate.value, digits)
    if math.isnan(estimate.low):
        return value
    return f"{value} ({number(estimate.low, digits)} to {number(estimate.high, digits)})"


def with_error(value: float, standard_error: float) -> str:
    """Such as "0.500 ± 0.012", or the value alone if its standard error is NaN."""
    if math.isnan(standard_error):
        return number(value)
    return f"{to_error(value, standard_error, digits=2)} ± {to_error(standard_error, standard_error, digits=2)}"
