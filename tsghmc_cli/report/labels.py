"""How reports write algorithms, settings, measures and uncertain numbers."""

import math
from typing import Any

from tsghmc_cli.messages import number, to_error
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
STEP_SIZE_AXIS = "step size λ"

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
    "hparams.step_size": STEP_SIZE_AXIS,
    "hparams.gamma": "friction γ",
    "hparams.beta": "inverse temperature β",
    "hparams.taming_level": "taming level L",
}
_KEYS_WHOSE_VALUES_ARE_NAMES = ("problem", "variant", "experiment")


def algorithm_name(name: str) -> str:
    """As the literature spells it. A user's own algorithm keeps its name."""
    return _ALGORITHM_NAMES.get(name, name)


def key_name(key: str) -> str:
    """A setting's short name, such as λ for hparams.step_size."""
    short = key.removeprefix("hparams.").removeprefix("algorithm.params.").replace("algorithm.gradient", "gradient")
    return _SYMBOLS.get(short, short)


def axis_name(key: str) -> str:
    """A setting's name on the axis of a figure, such as "step size λ"."""
    return _AXIS_NAMES.get(key, key_name(key))


def settings_label(settings: dict[str, Any]) -> str:
    """Such as "TUSLA, λ = 0.01". A setting that is None is left out."""
    return ", ".join(_setting_label(key, value) for key, value in settings.items() if value is not None)


def _setting_label(key: str, value: Any) -> str:
    if key == "algorithm":
        return algorithm_name(value)
    if key in _KEYS_WHOSE_VALUES_ARE_NAMES:
        return str(value)
    return f"{key_name(key)} = {number(value)}"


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
